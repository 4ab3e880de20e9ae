"""Answers one shelf's RPCs."""

from collections import deque
from collections.abc import Callable, Iterator

from supertune_common.errors import RetryableError
from supertune_sim._lab.netconf import messages
from supertune_sim._lab.netconf.content import ReplyData, edited_settings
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
from supertune_sim._lab.netconf.monitoring import (
    NAMESPACES,
    module_capabilities,
    modules_state,
    netconf_state,
)
from supertune_sim._lab.options import NetconfOptions
from supertune_sim._lab.tree import Tree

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
        self.datastores = Datastores(tree.shelf, tree.lasers)
        # When each open session began.
        self.login_times: dict[int, str] = {}
        # The names of the latest RPCs, for tests.
        self.log: deque[str] = deque(maxlen=_REMEMBERED_RPCS)
        self._namespaces = tree.platform.namespaces | NAMESPACES
        names: dict[bool, set[str]] = {True: set(), False: {"netconf-state", "modules-state"}}
        for container in tree.fixed:
            names[container.is_config].update(step.name for step in container.path)
        self._state_names = names[False] - names[True]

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
        yield from self._tree.platform.capabilities
        yield from module_capabilities(self._tree.platform)

    async def answer(self, session: int, rpc: Element) -> Element:
        """The content of the reply to an `<rpc>`."""
        if rpc.tag != f"{{{BASE}}}rpc" or len(rpc) != 1:
            raise RpcReplyError("unknown-element", "expected an <rpc> of one operation", "rpc")
        if rpc.get("message-id") is None:
            text = "an <rpc> needs a message-id"
            raise RpcReplyError(
                "missing-attribute", text, "rpc", bad_attribute="message-id", bad_element="rpc"
            )
        request, platform = rpc[0], self._tree.platform
        if platform.refuses_base_prefix and any(node.prefix for node in rpc.iter(f"{{{BASE}}}*")):
            text = "NETCONF's own elements must have no prefix"
            raise RpcReplyError("unknown-namespace", text, "rpc", bad_element="rpc")
        name = request.tag.removeprefix(f"{{{BASE}}}")
        self.log.append(name)
        if name in ("get", "get-config"):
            return await self._get(request)
        if platform.rpc and local_name(request) == platform.rpc[0]:
            return self._call(request, platform.rpc[1])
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
        if subtree is None and self._tree.platform.needs_filter:
            raise RpcReplyError("operation-failed", "the reply would be too big; use a filter")
        asked = set() if subtree is None else {local_name(node) for node in subtree.iter()}
        # A poll for telemetry, or for sessions, is no read-back.
        if not with_state or not asked & self._state_names:
            await self._tree.shelf.read()
        pending = self.datastores.pending if source == "candidate" else {}
        containers = [
            (each.path, each.read(pending))
            for each in self._tree.containers()
            if (with_state or each.is_config) and (subtree is None or each.path[0].name in asked)
        ]
        if with_state and (subtree is None or "netconf-state" in asked):
            names = ("running", "candidate") if self._options.candidate else ("running",)
            locks = {name: self.datastores.locks.get(name) for name in names}
            containers += netconf_state(self.login_times, locks)
        if with_state and (subtree is None or "modules-state" in asked):
            containers += modules_state(self._tree.platform)
        data = ReplyData(containers, self._namespaces)
        if subtree is not None:
            data.apply_filter(subtree)
        return data.root

    def _call(self, request: Element, parameter: str) -> Element:
        """Answer the platform's own RPC, for one port or all."""
        if unknown := {local_name(node) for node in request} - {parameter}:
            name = min(unknown)
            raise RpcReplyError("unknown-element", f"{name} is no parameter", bad_element=name)
        port = request.findtext(f"{{*}}{parameter}")
        if port is not None and port not in self._tree.shelf.channels:
            raise RpcReplyError("invalid-value", f"device {port} not found")
        output = [
            (each.path, each.read({}))
            for each in self._tree.rpc_output
            if port in (None, each.receiver)
        ]
        return next(iter(ReplyData(output, self._namespaces).root), messages.element("ok"))

    async def _edit(self, session: int, request: Element) -> None:
        target = self._datastore(request, "target")
        if target == "running" and not self._options.writable_running:
            raise RpcReplyError("operation-not-supported", "running is not writable; use candidate")
        operation = child_text(request, "default-operation") or "merge"
        pending = self.datastores.pending if target == "candidate" else {}
        changes = edited_settings(self._tree, required(request, "config"), operation, pending)
        if child_text(request, "test-option") != "test-only":
            await self.datastores.edit(session, target, changes)

    def _validate(self, request: Element) -> None:
        # A datastore is always valid: each edit was tested as it came.
        if (config := child(required(request, "source"), "config")) is not None:
            edited_settings(self._tree, config, "merge", {})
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
