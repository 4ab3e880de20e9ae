"""A NETCONF session: one request at a time, each with a deadline."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from supertune_common.errors import PermanentError, RetryableError
from supertune_common.login_guard import LoginAttempt
from supertune_drivers._decoding import PayloadError
from supertune_drivers._netconf.elements import Element, in_base, operation
from supertune_drivers._netconf.login_rpc import login_request
from supertune_drivers._netconf.transport.framing import FramingError
from supertune_drivers._netconf.transport.recorded import record_answer, record_request
from supertune_drivers._netconf.transport.replies import Refusal, local_name, outcome, own_outcome
from supertune_drivers._netconf.transport.ssh import Connection, Route, reason
from supertune_drivers._netconf.transport.wire import Wire

__all__ = ["MONITORING", "NetconfSession", "Refusal", "SessionLostError"]

MONITORING = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"
# Older servers put "xml:ns:" in these.
_STANDARD = re.compile(
    r"urn:ietf:params:(?:xml:ns:)?netconf:(base:1\.[01]|capability:[\w-]+:[0-9.]+)"
)
_GOODBYE_S = 1.0


class SessionLostError(RetryableError):
    """The session ended with a request unanswered, which the device may still have obeyed."""


class NetconfSession:
    """One session, used by one thread. Only `cut` may be called from another."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._connection = Connection(route)
        self._wire: Wire | None = None
        self._standard: set[str] = set()
        # All of the device's hello, with their parameters.
        self.capabilities: list[str] = []
        self.id = ""
        self.answered_at = 0.0

    def open(self) -> None:
        """Connect, say hello and log in. The caller closes the session if this fails."""
        route = self._route
        with route.account.guard.attempt() as attempt:
            self._wire = wire = self._connection.open(attempt)
            self.capabilities = wire.capabilities
            if route.recorder:
                route.recorder.add("received", "<hello>", text="\n".join(wire.capabilities))
            found = (_STANDARD.fullmatch(uri.partition("?")[0]) for uri in wire.capabilities)
            self._standard = {match[1] for match in found if match}
            if not self._standard & {"base:1.0", "base:1.1"}:
                raise PermanentError("it speaks neither NETCONF 1.0 nor 1.1; check `port`")
            if not wire.session_id:
                # RFC 6241 (8.1) ends such a session, and without a <close-session>.
                raise PermanentError(
                    "its hello has no session-id, so it is no server; check `port`"
                )
            self.id = wire.session_id
            if route.login_rpc:
                self._log_in(route.login_rpc, attempt)
        route.has_answered = True

    def _log_in(self, template: str, attempt: LoginAttempt) -> None:
        login = self._route.account.login(attempt.secrets)
        request = login_request(template, login.username, login.password)
        try:
            self._connection.wait(attempt.take_turn())
        except (TimeoutError, EOFError):
            raise RetryableError("other logins of this user are still under way") from None

        def hidden(text: str) -> str:
            """A device may quote the request."""
            return text.replace(login.password, "***") if login.password else text

        try:
            answer = self._ask(request, own_outcome)  # never recorded
        except SessionLostError as error:
            raise attempt.refused(
                f"{hidden(str(error))}; check `login_rpc`", is_certain=False
            ) from None
        if not isinstance(answer, Refusal):
            attempt.accepted()
        elif answer.is_busy:
            raise RetryableError(f"it is too busy for a login ({hidden(str(answer))})")
        else:
            raise attempt.refused(
                f"it refused the login RPC of {login.username!r} ({hidden(str(answer))}); "
                "check `username`, the password and `login_rpc`"
            )

    @property
    def is_alive(self) -> bool:
        return self._wire is not None and not self._wire.ended_by and not self._connection.was_cut

    @property
    def is_monitored(self) -> bool:
        """Whether the device lists its sessions and locks (RFC 6022)."""
        return any(uri.partition("?")[0] == MONITORING for uri in self.capabilities)

    def offers(self, capability: str) -> bool:
        """Whether it is advertised: `candidate` in any version, or `validate:1.1` in that one."""
        return any(f"{name}:".startswith(f"capability:{capability}:") for name in self._standard)

    def ask(
        self, request: Element, *, timeout_s: float | None = None, droppable: bool = False
    ) -> Element | Refusal:
        """Send one request, and return the reply's <data> (empty for <ok/>) or its first error.

        A reply that cannot be read ends the session or, if `droppable`, is a PayloadError.
        """
        # A platform's own RPC has its output where the protocol's have <data>.
        is_own = droppable and request.tag != in_base(local_name(request))
        read = own_outcome if is_own else outcome
        if (recorder := self._route.recorder) is None:
            return self._ask(request, read, timeout_s, droppable=droppable)
        record_request(recorder, request)
        record = partial(record_answer, recorder, request, is_private=self._route.is_private)
        try:
            answer = self._ask(request, read, timeout_s, droppable=droppable)
        except (SessionLostError, PayloadError) as error:
            record(error)
            raise
        record(answer)
        return answer

    def _ask(
        self,
        request: Element,
        read: Callable[[Element], Element | Refusal],
        timeout_s: float | None = None,
        *,
        droppable: bool = False,
    ) -> Element | Refusal:
        assert self._wire is not None
        try:
            if self._connection.was_cut:
                raise EOFError
            reply = self._wire.calls.ask(request, timeout_s or self._route.settings.timeout_s)
            self.answered_at = time.monotonic()
            return read(reply)
        except (OSError, EOFError, FramingError, PayloadError) as error:
            if droppable and isinstance(error, PayloadError):
                raise
            self.cut()
            name = local_name(request)
            raise SessionLostError(f"no usable reply to <{name}> ({reason(error)})") from None

    def cut(self) -> None:
        self._connection.cut()

    def close(self) -> None:
        """End the session, which frees its locks and undoes its unconfirmed commit."""
        if self.is_alive and self.id:
            with suppress(SessionLostError):
                self.ask(operation("close-session"), timeout_s=_GOODBYE_S)
        self.cut()
        self._connection.close()
