"""A session's locks, and what may be done under them."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field

from supertune_common.errors import PermanentError, RetryableError
from supertune_drivers._laser_settings import SettingKey, Values
from supertune_drivers._netconf.candidate import difference, holds_only
from supertune_drivers._netconf.commits import Committer
from supertune_drivers._netconf.elements import Element, operation
from supertune_drivers._netconf.link import Requests, target
from supertune_drivers._netconf.settings import NetconfSettings
from supertune_drivers._netconf.transport.session import NetconfSession, Refusal, SessionLostError
from supertune_drivers._netconf.view import ConfigurationView
from supertune_drivers._profiles import Steps


@dataclass
class Staged:
    """What we may have left in the candidate. It outlives sessions, because a device may keep a
    lost session's edit, and that one is ours to discard.
    """

    values: dict[SettingKey, float] = field(default_factory=dict)
    switches: set[Steps] = field(default_factory=set)


class Transaction:
    """From the first lock to the last unlock. A confirmed commit keeps it open."""

    def __init__(
        self,
        session: NetconfSession,
        settings: NetconfSettings,
        view: ConfigurationView,
        committer: Committer,
        staged: Staged,
    ) -> None:
        self.session = session
        self.datastore = _datastore(session, settings)
        self.can_undo = (
            self.datastore == "candidate"
            and settings.confirmed_commit
            and session.offers("confirmed-commit")
        )
        self._settings, self._view, self._committer = settings, view, committer
        self._staged = staged
        self._locked: list[str] = []
        # Whether `release` ends the session too.
        self.is_last = False

    def secure(self, requests: Requests) -> Element | None:
        """Take the locks not yet held, and make sure that the candidate is clean.

        Returns the running configuration, as far as it is shown, if that had to be read.
        """
        if not self._locked:
            # Even with a candidate: this lock is denied during another's confirmed commit,
            # which our commit would confirm (RFC 6241, 7.5).
            self._lock(requests, "running")
        if self.datastore == "running":
            return None
        running = None
        if self._settings.compare_candidate:
            running = self._view.read(requests, "running")
        if "candidate" not in self._locked:
            # Look first: some servers lock a dirty candidate, and unlocking would then
            # discard what is in it (RFC 6241, 8.3.5.2).
            self._check_candidate(requests, running)
            self._lock(requests, "candidate")
        self._check_candidate(requests, running)
        return running

    def _lock(self, requests: Requests, datastore: str) -> None:
        refusal = requests.refusal("lock", target(datastore))
        if refusal is None:
            self._locked.append(datastore)
        elif self._locked and refusal.holder in (self.session.id, ""):
            self._unlock_running()  # one lock may guard both datastores
            self._lock(requests, datastore)
        elif refusal.is_busy or datastore == self.datastore:
            cure = "check `datastore` and this user's rights"
            raise refusal.error(f"lock its {datastore} configuration", cure, may_pass=True)

    def _check_candidate(self, requests: Requests, running: Element | None) -> None:
        if running is None:
            return
        candidate = self._view.read(requests, "candidate")
        if (where := difference(running, candidate)) is None:
            return
        profile, ours = self._settings.model, self._staged
        if not holds_only(profile, running, candidate, ours.values, ours.switches):
            raise RetryableError(
                f"its candidate configuration holds somebody else's uncommitted changes, at "
                f"{where}; have them committed or discarded"
            )
        if refusal := requests.refusal("discard-changes"):
            raise refusal.error("discard an edit that our last session left behind")

    def edit(
        self,
        requests: Requests,
        config: Element,
        values: Values,
        switches: Collection[Steps] = (),
    ) -> Refusal | None:
        options = []
        if self.datastore == "candidate":
            self._staged.values.update(values)
            self._staged.switches.update(switches)
        elif self.session.offers("rollback-on-error"):
            options.append(operation("error-option", text="rollback-on-error"))
        return requests.refusal("edit-config", target(self.datastore), *options, config)

    def commit(
        self, requests: Requests, comment: str, timeout_s: int | None = None
    ) -> Refusal | None:
        """With `timeout_s`, a confirmed commit."""
        if timeout_s is not None:
            # netconfd, for one, cannot undo a commit while running is locked. No other session
            # can lock running during a confirmed commit, and the candidate stays ours.
            self._unlock_running()
        return self._committer.commit(requests, comment, timeout_s)

    def cancel(self, requests: Requests) -> bool:
        """Whether the device says that it has undone our confirmed commit."""
        can_cancel = self.session.offers("confirmed-commit:1.1")
        return can_cancel and requests.refusal("cancel-commit") is None

    def save(self, requests: Requests) -> None:
        """Under the lock, since that is denied while somebody's confirmed commit waits."""
        self._lock(requests, "running")
        source = operation("source", operation("running"))
        if refusal := requests.refusal("copy-config", target("startup"), source):
            cure = "let this user run <copy-config>, or set `save_to_startup: false`"
            raise refusal.error("save its configuration", cure)

    def _unlock_running(self) -> None:
        if "running" in self._locked:
            self._locked.remove("running")
            self._tidy("unlock", target("running"))
        if not self.session.is_alive:
            raise RetryableError("the session ended before the commit was sent")

    def discard(self) -> None:
        """Take our failed edit out of the candidate, even for a job that was cancelled."""
        if self.datastore == "candidate":
            self._tidy("discard-changes")

    def release(self) -> None:
        """Unlock, even for a job that was cancelled."""
        had_candidate = "candidate" in self._locked
        while self._locked:
            self._tidy("unlock", target(self._locked.pop()))
        if had_candidate and self.session.is_alive:
            self._staged.values.clear()
            self._staged.switches.clear()
        if self.is_last:
            self.session.close()

    def _tidy(self, name: str, *parameters: Element) -> None:
        """If the device will not do it, ending the session has the same effect."""
        with suppress(SessionLostError):
            if self.session.is_alive and Requests(self.session).refusal(name, *parameters):
                self.session.close()


def _datastore(session: NetconfSession, settings: NetconfSettings) -> str:
    if settings.datastore != "auto":
        return settings.datastore
    if session.offers("candidate"):
        return "candidate"
    if session.offers("writable-running"):
        return "running"
    raise PermanentError(
        "it advertises no datastore that can be written; if it has one all the same, set "
        "`datastore` to candidate or running"
    )
