"""The session to one device: opened on first use, and replaced when it is found dead."""

from collections.abc import Callable
from typing import TypeVar

import structlog

from supertune_drivers._netconf.elements import Element, operation
from supertune_drivers._netconf.settings import NetconfSettings
from supertune_drivers._netconf.transport.session import NetconfSession, Refusal, SessionLostError
from supertune_drivers._netconf.transport.ssh import Route
from supertune_drivers._netconf.worker import Checkpoint

_log = structlog.get_logger(__name__)

T = TypeVar("T")


class Requests:
    """The operations of RFC 6241 on one session, each behind a job's checkpoint."""

    def __init__(self, session: NetconfSession, checkpoint: Checkpoint = lambda: None) -> None:
        self.session = session
        self._checkpoint = checkpoint

    def ask(self, name: str, *parameters: Element) -> Element | Refusal:
        self._checkpoint()
        return self.session.ask(operation(name, *parameters))

    def refusal(self, name: str, *parameters: Element) -> Refusal | None:
        """Run an operation that returns no data."""
        answer = self.ask(name, *parameters)
        return answer if isinstance(answer, Refusal) else None

    def get(self, subtree: Element) -> Element | Refusal:
        """Ask for state. A reply that cannot be read is a PayloadError."""
        self._checkpoint()
        return self.session.ask(operation("get", subtree), droppable=True)

    def call(self, rpc: Element) -> Element | Refusal:
        """Run a platform's own RPC that only reads. It fails as `get` does."""
        self._checkpoint()
        return self.session.ask(rpc, droppable=True)

    def get_config(self, datastore: str, *subtree: Element, cure: str) -> Element:
        answer = self.ask("get-config", operation("source", operation(datastore)), *subtree)
        if isinstance(answer, Refusal):
            raise answer.error(f"show its {datastore} configuration", cure, may_pass=True)
        return answer


def target(datastore: str) -> Element:
    return operation("target", operation(datastore))


class Link:
    """Used by the worker alone, but for `cut`."""

    def __init__(self, name: str, settings: NetconfSettings) -> None:
        self.name = name
        self.route = Route(name, settings)
        self._session: NetconfSession | None = None

    def repeatable(self, checkpoint: Checkpoint, job: Callable[[Requests], T]) -> T:
        """Run a job that changes nothing, and once more if an old session turns out dead."""
        if self._session is not None and self._session.is_alive:
            try:
                return job(Requests(self._session, checkpoint))
            except SessionLostError as error:
                _log.info("replacing a dead NETCONF session", device=self.name, why=str(error))
        self.drop()
        checkpoint()
        self._session = session = NetconfSession(self.route)
        try:
            session.open()
        except BaseException:
            self.drop()
            raise
        _log.debug("NETCONF session opened", device=self.name, session_id=session.id)
        return job(Requests(session, checkpoint))

    @property
    def open_session(self) -> NetconfSession | None:
        return self._session if self._session and self._session.is_alive else None

    def drop_if_dead(self) -> None:
        if self._session is not None and not self._session.is_alive:
            self.drop()

    def drop(self) -> None:
        if self._session is not None:
            self._session.close()
            self._session = None

    def cut(self) -> None:
        if session := self._session:
            session.cut()
