"""What a server says of itself: its sessions and locks (RFC 6022), and its modules (RFC 7895)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from supertune_sim._lab.credentials import HOST, USERNAME
from supertune_sim._lab.nodes import Leaves, Path, path_of
from supertune_sim._lab.platforms.description import Platform

_MONITORING, _LIBRARY = "ietf-netconf-monitoring", "ietf-yang-library"
NAMESPACES = {name: f"urn:ietf:params:xml:ns:yang:{name}" for name in (_MONITORING, _LIBRARY)}

_Containers = Iterator[tuple[Path, Leaves]]


@dataclass(frozen=True)
class Lock:
    session: int
    since: str


def timestamp() -> str:
    """To the second, as devices give it."""
    return datetime.now(UTC).isoformat(timespec="seconds")


def module_capabilities(platform: Platform) -> Iterator[str]:
    """The hello has the modules of YANG 1, and points to the library for the others."""
    for name, namespace, revision, version, deviations in platform.modules:
        if version == "1":
            deviated = f"&deviations={deviations}" if deviations else ""
            yield f"{namespace}?module={name}&revision={revision}{deviated}"
    yield f"{NAMESPACES[_MONITORING]}?module={_MONITORING}&revision=2010-10-04"
    if _has_library(platform):
        yield f"{NAMESPACES[_LIBRARY]}?module={_LIBRARY}&revision=2016-06-21"
        library = "urn:ietf:params:netconf:capability:yang-library:1.0"
        yield f"{library}?revision=2016-06-21&module-set-id={platform.name}"


def modules_state(platform: Platform) -> _Containers:
    if _has_library(platform):
        yield path_of(f"{_LIBRARY}:modules-state"), {"module-set-id": platform.name}
        for name, namespace, revision, _, _ in platform.modules:
            path = path_of(f"{_LIBRARY}:modules-state/module[name={name}][revision={revision}]")
            yield path, {"namespace": namespace, "conformance-type": "implement"}


def netconf_state(login_times: Mapping[int, str], locks: Mapping[str, Lock | None]) -> _Containers:
    """`locks` has an entry for each datastore."""
    state = f"{_MONITORING}:netconf-state"
    for name, lock in locks.items():
        datastore = f"{state}/datastores/datastore[name={name}]"
        yield path_of(datastore), {}
        if lock:
            held: Leaves = {"locked-by-session": lock.session, "locked-time": lock.since}
            yield path_of(f"{datastore}/locks/global-lock"), held
    for number, since in login_times.items():
        login = {"username": USERNAME, "source-host": HOST, "login-time": since}
        path = path_of(f"{state}/sessions/session[session-id={number}]")
        yield path, {"transport": "netconf-ssh", **login}


def _has_library(platform: Platform) -> bool:
    return any(module.version == "1.1" for module in platform.modules)
