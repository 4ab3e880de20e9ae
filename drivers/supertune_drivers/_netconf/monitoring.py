"""Tells sessions apart, by the device's own list of them (RFC 6022).

A session's number alone will not do: after a restart the device gives it to somebody else.
"""

from supertune_drivers._netconf.elements import Element, child, leaf_text, operation
from supertune_drivers._netconf.link import Requests
from supertune_drivers._netconf.transport.session import MONITORING, NetconfSession, Refusal

# Some servers answer in a wrong namespace, or in none.
_ANY_NAMESPACE = {"": "*"}


class Monitor:
    """Used by the worker alone."""

    def __init__(self) -> None:
        self._known: tuple[NetconfSession, str | None] | None = None

    def identify(self, requests: Requests) -> str | None:
        """Our own session. The device is asked once for each."""
        session = requests.session
        if self._known is None or self._known[0] is not session:
            state = _state(requests) if session.is_monitored else None
            if isinstance(state, Refusal) and state.is_busy:
                return None
            listed = {} if state is None or isinstance(state, Refusal) else _sessions(state)
            self._known = session, listed.get(session.id)
        return self._known[1]


def end_lock_holder(requests: Requests, identity: str) -> bool:
    """Kill that session if it holds a lock. A restart in between would end ours as well."""
    if not requests.session.is_monitored:
        return False
    if (number := _lock_holder(requests, identity)) is None:
        return False
    refusal = requests.refusal("kill-session", operation("session-id", text=number))
    # It may have ended by itself just then.
    if refusal and _lock_holder(requests, identity):
        raise refusal.error(f"end session {number}", "let this user run <kill-session>")
    return refusal is None


def _lock_holder(requests: Requests, identity: str) -> str | None:
    state = _state(requests)
    if isinstance(state, Refusal):
        raise state.error("list its sessions", "let this user read /netconf-state")
    holders = state.iterfind(".//global-lock/locked-by-session", _ANY_NAMESPACE)
    others = {leaf_text(holder) for holder in holders} - {requests.session.id}
    sessions = _sessions(state)
    return next((number for number in others if sessions.get(number) == identity), None)


def _state(requests: Requests) -> Element | Refusal:
    subtree = operation("filter", type="subtree")
    state = child(subtree, f"{{{MONITORING}}}netconf-state")
    child(state, "datastores")
    child(state, "sessions")
    return requests.ask("get", subtree)


def _sessions(state: Element) -> dict[str, str]:
    """The identity of each that has one, by its number."""
    found = {}
    for entry in state.iterfind("netconf-state/sessions/session", _ANY_NAMESPACE):
        number, user, host, since = (
            leaf_text(entry.find(name, _ANY_NAMESPACE))
            for name in ("session-id", "username", "source-host", "login-time")
        )
        if number and user and since:
            found[number] = f"session {number} of {user!r} from {host or 'unknown'} since {since}"
    return found
