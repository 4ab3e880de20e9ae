"""Answers one shelf's RPCs."""

from collections import deque
from collections.abc import Callable, Iterator

from supertune_common.errors import RetryableError
from supertune_sim._lab.netconf import messages
from supertune_sim._lab.netconf.content import apply_filter, data_element, edited_frequencies
from supertune_sim._lab.netconf.datastores import Commit, Datastores
from supertune_sim._lab.netconf.messages import (
    BASE,
    Element,
    RpcReplyError,
    child,
    child_text,
    local_name,
    required,
)
from supertune_sim._lab.netconf.monitoring import MONITORING, netconf_state
from supertune_sim._lab.options import NetconfOptions
from supertune_sim._lab.tree import MODULES, Leaves, Path, Tree, Uint64, namespace

_DEFAULT_CONFIRM_TIMEOUT_S = 600
_REMEMBERED_RPCS = 1000


class Operations:
    """The base protocol, and the capabilities that the options turn on."""

    def __init__(
        self, tree: Tree, options: NetconfOptions, end_session: Callable[[int], bool]
    ) -> None:
        self._tree = tree
        self._options = options
        self._end_session = end_session
        self.datastores = Datastores(tree.shelf)
        # When each open session began.
        self.login_times: dict[int, str] = {}
        # The names of the latest RPCs, for tests.
        self.log: deque[str] = deque(maxlen=_REMEMBERED_RPCS)

    def capabilities(self) -> Iterator[str]:
        options = self._options
        yield from (f"urn:ietf:params:netconf:base:{version}" for version in options.bases)
        confirmed = options.candidate and options.confirmed_commit
        optional = {
            "writable-running:1.0": options.writable_running,
            "candidate:1.0": options.candidate,
            "confirmed-commit:1.0": confirmed,
            "confirmed-commit:1.1": confirmed,
            "rollback-on-error:1.0": True,
            "validate:1.1": True,
        }
        yield from (f"urn:ietf:params:netconf:capability:{n}" for n, on in optional.items() if on)
        yield from (f"{namespace(module)}?module=openconfig-{module}" for module in MODULES)
        yield f"{MONITORING}?module=ietf-netconf-monitoring&revision=2010-10-04"

    async def answer(self, session: int, rpc: Element) -> Element:
        """The content of the reply to an `<rpc>`."""
        if rpc.tag != f"{{{BASE}}}rpc" or len(rpc) != 1:
            raise RpcReplyError("unknown-element", "expected an <rpc> of one operation", "rpc")
        if rpc.get("message-id") is None:
            text = "an <rpc> needs a message-id"
            raise RpcReplyError(
                "missing-attribute", text, "rpc", bad_attribute="message-id", bad_element="rpc"
            )
        request = rpc[0]
        name = request.tag.removeprefix(f"{{{BASE}}}")
        self.log.append(name)
        if name in ("get", "get-config"):
            return await self._get(request)
        try:
            await self._act(session, name, request)
        except RetryableError as error:
            raise RpcReplyError("resource-denied", str(error)) from None
        return messages.element("ok")

    async def _act(self, session: int, name: str, request: Element) -> None:
        stores, options = self.datastores, self._options
        match name:
            case "edit-config":
                await self._edit(session, request)
            case "lock":
                stores.lock(session, self._datastore(request, "target"))
            case "unlock":
                stores.unlock(session, self._datastore(request, "target"))
            case "validate":
                self._validate(request)
            case "commit" if options.candidate:
                await stores.commit(session, self._commit(request))
            case "discard-changes" if options.candidate:
                stores.discard_changes(session)
            case "cancel-commit" if options.candidate and options.confirmed_commit:
                stores.cancel_commit(session, child_text(request, "persist-id"))
            case "close-session":
                stores.end_session(session)
            case "kill-session":
                victim = _number(request, "session-id")
                if victim == session or not self._end_session(victim):
                    raise RpcReplyError("invalid-value", f"session {victim} cannot be killed")
            case _:
                raise RpcReplyError("operation-not-supported", f"{name} is not supported")

    async def _get(self, request: Element) -> Element:
        with_state = local_name(request) == "get"
        source = "running" if with_state else self._datastore(request, "source")
        subtree = child(request, "filter")
        asked = set() if subtree is None else {local_name(node) for node in subtree.iter()}
        # A poll for telemetry, or for sessions, is no read-back.
        if not with_state or not asked & {"state", "netconf-state"}:
            await self._tree.shelf.read()
        pending_mhz = self.datastores.pending_mhz if source == "candidate" else {}
        containers: list[tuple[Path, Leaves]] = []
        for container in self._tree.containers():
            path = container.path
            if (with_state or container.is_config) and (subtree is None or path[0].name in asked):
                leaves = container.read()
                if "frequency" in leaves and (key := path[1].key) and key[1] in pending_mhz:
                    leaves = {"frequency": Uint64(pending_mhz[key[1]])}
                containers.append((path, leaves))
        data = data_element(containers)
        if with_state and (subtree is None or "netconf-state" in asked):
            names = ("running", "candidate") if self._options.candidate else ("running",)
            locks = {name: self.datastores.locks.get(name) for name in names}
            data.append(netconf_state(self.login_times, locks))
        if subtree is not None:
            apply_filter(data, subtree)
        return data

    async def _edit(self, session: int, request: Element) -> None:
        target = self._datastore(request, "target")
        if target == "running" and not self._options.writable_running:
            raise RpcReplyError("operation-not-supported", "running is not writable; use candidate")
        operation = child_text(request, "default-operation") or "merge"
        asked_mhz = edited_frequencies(self._tree.shelf, required(request, "config"), operation)
        if child_text(request, "test-option") != "test-only":
            await self.datastores.edit(session, target, asked_mhz)

    def _validate(self, request: Element) -> None:
        # A datastore is always valid: each edit was tested as it came.
        if (config := child(required(request, "source"), "config")) is not None:
            edited_frequencies(self._tree.shelf, config, "merge")
        else:
            self._datastore(request, "source")

    def _commit(self, request: Element) -> Commit:
        if len(request) and not self._options.confirmed_commit:
            raise RpcReplyError("operation-not-supported", "confirmed commit is not supported")
        timed = child(request, "confirm-timeout") is not None
        return Commit(
            confirmed=child(request, "confirmed") is not None,
            timeout_s=_number(request, "confirm-timeout") if timed else _DEFAULT_CONFIRM_TIMEOUT_S,
            persist=child_text(request, "persist"),
            persist_id=child_text(request, "persist-id"),
        )

    def _datastore(self, request: Element, parameter: str) -> str:
        names = [local_name(node) for node in required(request, parameter)]
        if names == ["running"] or (names == ["candidate"] and self._options.candidate):
            return names[0]
        raise RpcReplyError("invalid-value", f"there is no datastore called {' '.join(names)!r}")


def _number(request: Element, name: str) -> int:
    text = (required(request, name).text or "").strip()
    if not (text.isascii() and text.isdigit() and len(text) <= 10 and 0 < int(text) < 2**32):
        raise RpcReplyError(
            "invalid-value", f"{name} must be a whole number from 1", bad_element=name
        )
    return int(text)
