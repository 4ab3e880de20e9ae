"""Makes moves: the way back first, then each edit in a safe order, then its read-back."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from supertune._control.gate import Gate
from supertune._control.lone_undo import lasting_edits
from supertune._control.recovery import describe_change, somebody_changed
from supertune._control.retune import plan_retune
from supertune._control.states import Move
from supertune._control.write_order import plan_edits
from supertune._model.group import Setpoints
from supertune._model.parts import devices_near
from supertune._model.reasons import Cause
from supertune._model.records import Edit
from supertune._run.laser_set import LaserSet
from supertune._run.move_errors import IgnoredError, NotAppliedError, StoppedError, UndoneError
from supertune._run.patience import ROLLBACK, patiently
from supertune._run.ports import Ports
from supertune._run.positions import Positions
from supertune._run.recorder import RunRecorder
from supertune._run.rounding import RoundedError, advice, rounding_grids
from supertune._run.sessions import register_sessions
from supertune._run.undo import may_reverse, undo_or_write
from supertune._store.claim import Claim, JournalError
from supertune_common.errors import (
    ForeignChangeError,
    OutcomeUnknownError,
    PermanentError,
    RetryableError,
    SupertuneError,
)
from supertune_common.port import Port
from supertune_drivers import Write

Look = Callable[[], Awaitable[None]]

# A move that has taken longer reads every laser again, since no lock spans two devices.
_FRESH_S = 0.5


class Mover:
    """The only code that writes to a laser. It lives for one run."""

    def __init__(
        self,
        laser_set: LaserSet,
        gate: Gate,
        claim: Claim,
        recorder: RunRecorder,
        check_permit: Callable[[], None],
        *,
        at: Setpoints,
        inherited: Sequence[tuple[int, ...]] = (),
        began: Setpoints | None = None,
    ) -> None:
        """`inherited` is where an unfinished run may yet put each setting, until we write to it.

        `check_permit` is for outward writes. The way back needs only the claim.
        """
        self._laser_set, self._claim, self._recorder = laser_set, claim, recorder
        self._group, self._check_permit = gate.group, check_permit
        self._ports = Ports(laser_set, claim)
        # That of the last move, which also holds for undoing it.
        self.gate = gate
        stored = claim.state.of(gate.group) if inherited else ()
        unseen = [one.unseen if one else {} for one in stored]
        self._positions = Positions(at, gate.home, inherited, unseen)
        # Why no outward write may begin, and why a forced rollback may not go on.
        self.stop: Cause | None = None
        self.recall: Cause | None = None
        # Where a forced rollback began, for as long as it can be recalled.
        self.began = began
        # When each write was sent, and when it was answered.
        self.write_times: list[float] = []
        self._unconfirmed_from: Setpoints | None = None
        # Once somebody else's change is seen, `at` holds it, and so nothing more may be written.
        self._foreign: ForeignChangeError | None = None
        self._read_at = -math.inf

    @property
    def at(self) -> Setpoints:
        return self._positions.at

    @property
    def home(self) -> Setpoints:
        return self.gate.home

    @property
    def has_written(self) -> bool:
        return bool(self.write_times)

    @property
    def is_certain(self) -> bool:
        return not self._positions.doubtful

    def doubts(self) -> str:
        ports, settings = self._laser_set.ports, self._group.settings
        return "; ".join(
            f"{ports[i]} is at {settings[i].show(self.at[i]).split()[0]} or {settings[i].show(new)}"
            for i, new in self._positions.doubtful.items()
        )

    async def move(self, move: Move, undo_after_s: float, look: Look) -> None:
        """Go one step. A move that fails half way is undone, unless it is itself the way back.

        Around each outward edit, `look` may raise to stop it there.
        """
        target, phase = move.setpoints, move.phase
        if target == self.at and phase != ROLLBACK:
            return
        self.gate = move.gate
        if phase == ROLLBACK and target == self._unconfirmed_from:
            # No device that is slow to answer may hold up the undoing of a move on the others.
            await self._compare(phase, dict(enumerate(self.at)))
        else:
            await self.verify(phase)
        start = self.at
        await self._record(move)
        if phase == ROLLBACK:
            # From here, undoing the last outward move would lead away from home.
            self._unconfirmed_from = None
            if not self._positions.survives_undos(self.gate, target):
                await patiently(self.keep, ROLLBACK, ROLLBACK)
            await self._write_all(target, phase, None)
            await self.stay_home()
            return
        try:
            # Out of service an undo is one more outage, so the only way back is the one home.
            in_service = self._group.is_in_service
            self._unconfirmed_from = start if in_service else None
            await self._write_all(target, phase, undo_after_s if in_service else None, look)
            await look()
        except (RetryableError, PermanentError, OutcomeUnknownError):
            with suppress(SupertuneError):
                await self.retreat()
            raise

    def reversal(self) -> Move | None:
        """The step that takes back the move in hand, if there is one and the gate allows it."""
        start = self._unconfirmed_from
        if start and start != self.at and may_reverse(self.gate, self.at, start):
            return Move(start, ROLLBACK, self.gate)
        return None

    async def record_position(self) -> None:
        """Store values that nobody planned, or a later look would take them for a person's."""
        await self._record(Move(self.at, ROLLBACK, self.gate))

    async def retreat(self) -> None:
        """Undo the move in hand. Its start is on record already, so this needs no journal."""
        start, self._unconfirmed_from = self._unconfirmed_from, None
        if start and (target := self._positions.retreat(self.gate, start)):
            await self._write_all(target, ROLLBACK, None)

    async def keep(self, phase: str = "confirm") -> None:
        """Keep the last move, and make sure that what was measured is what we had set."""
        await self._laser_set.keep(self._positions.may_be_undone, self._claim.check)
        await self.verify(phase)
        self._unconfirmed_from, self._positions.may_be_undone = None, set()

    async def stay_home(self) -> None:
        """A laser that an unconfirmed move brought home needs no write, but would be undone."""
        if self.at == self.home and self._positions.may_be_undone:
            await patiently(self.keep, ROLLBACK, ROLLBACK)

    async def verify(self, phase: str) -> None:
        """Read every setting, and raise unless each is where we left it."""
        # A device with nothing to undo must not block the way back on the others.
        settled = {
            i: value
            for i, value in enumerate(self.at)
            if phase == ROLLBACK
            and value == self.home[i]
            and i not in self._positions.may_be_undone
        }
        await self._compare(phase, settled)

    async def _look_again(self, phase: str, changes: Iterable[int]) -> None:
        """Before an edit. A device that does not answer is for its own edit to find."""
        if self.is_certain and asyncio.get_running_loop().time() - self._read_at > _FRESH_S:
            await self._compare(phase, dict(enumerate(self.at)), devices_near(self._group, changes))

    async def _compare(
        self, phase: str, assumed: dict[int, int], only: set[str] | None = None
    ) -> None:
        began, now = asyncio.get_running_loop().time(), self._recorder.now()
        found = await patiently(self._laser_set.read, phase, assumed, only)
        self._read_at = began if only is None else self._read_at
        is_ours = self._is_ours(found)
        if found != (expected := self._positions.note_read(found, assumed, now)):
            # Once the claim is lost, a surprise is its new owner's work, and nobody's fault.
            self._claim.check()
            self._unconfirmed_from = None
            if not is_ours:
                self._foreign = ForeignChangeError(somebody_changed(self._group, found, expected))
            change = describe_change(self._group, found, expected)
            raise self._foreign or UndoneError(
                f"a device went back to an earlier setpoint: {change}"
            )
        if self._foreign:
            raise self._foreign

    def _is_ours(self, at: Setpoints) -> bool:
        return all(value in self._positions.possible(i, self.home) for i, value in enumerate(at))

    async def _record(self, move: Move) -> None:
        target, phase = move.setpoints, move.phase
        self._check_right(phase)
        self._check(self.at, target)
        await register_sessions(self._laser_set, self._claim)
        # A recall meanwhile has turned the record round, and this move must not turn it back.
        self._check_right(phase)
        now = self._recorder.now()
        lasers = self._positions.records(self._claim.state, self.gate, target, self.began, now)
        changes: dict[str, Any] = {"lasers": lasers, "unfinished_run": self._recorder.summary.id}
        if not self._group.is_in_service:
            changes["out_of_service_run"] = self._recorder.summary.id
        if phase != ROLLBACK:
            changes["ties"] = move.ties
        try:
            await self._claim.update(**changes)
        except JournalError:
            # Home is on disk from the first move, so a lone agent may still walk there.
            if phase != ROLLBACK or self._claim.is_shared:
                raise
            # If it is stranded on the way, it must still know these values for its own.
            self._claim.remember(**changes)

    def _check_right(self, phase: str) -> None:
        """Any thread may call it: a driver does, at the last moment before it commits."""
        if cause := self.recall if phase == ROLLBACK else self.stop:
            raise StoppedError(cause)
        if phase == ROLLBACK:
            self._claim.check()
        else:
            self._check_permit()

    def _check(self, now: Setpoints, then: Setpoints) -> None:
        if self._foreign:
            raise self._foreign
        self.gate.check(now, then)

    async def _write_all(
        self, target: Setpoints, phase: str, undo_after_s: float | None, look: Look | None = None
    ) -> None:
        lasting = lasting_edits(self.gate, self.at, target) if undo_after_s else []
        lowered = {k for indexes in lasting for k in indexes}
        start = tuple(target[k] if k in lowered else value for k, value in enumerate(self.at))
        edits = plan_edits(self._group, start, target, self._laser_set.absent)
        if not self._group.is_in_service:
            edits = plan_retune(self.gate, start, target)
        for indexes in (*lasting, *edits):
            changes = {i: target[i] for i in indexes}
            if look:
                await look()
            ports = [self._laser_set.ports[i] for i in indexes if i < len(self._group.lasers)]
            async with self._ports.disabled(ports, phase, partial(self._check_right, phase)):
                await self._edit(changes, phase, None if indexes in lasting else undo_after_s, look)

    async def _edit(
        self, changes: dict[int, int], phase: str, undo_after_s: float | None, look: Look | None
    ) -> None:
        """One entry in the journal and the log, however often a busy device is tried."""
        self._check_right(phase)
        self._check(self.at, tuple(changes.get(i, value) for i, value in enumerate(self.at)))
        before_mhz, before_dbm = self._laser_set.by_channel({i: self.at[i] for i in changes})
        after_mhz, after_dbm = self._laser_set.by_channel(changes)
        device = self._laser_set.ports[next(iter(changes))].device
        edit = Edit(
            at=self._recorder.now(),
            phase=phase,
            device=device,
            before_mhz=before_mhz,
            after_mhz=after_mhz,
            disabled=[
                channel for channel in after_mhz if Port(device, channel) in self._ports.ours
            ],
            before_dbm=before_dbm,
            after_dbm=after_dbm,
        )
        number = None
        try:
            number = await self._recorder.intend(edit)
        except JournalError:
            if phase != ROLLBACK:
                raise
        ending: dict[str, object] = {"status": "applied"}
        setbacks: list[RetryableError] = []

        async def attempt() -> None:
            if setbacks:
                note = f"at try {len(setbacks) + 1}; before that, {setbacks[-1]}"
                ending.update(at=self._recorder.now(), note=note)
                if look:
                    await look()
            await self._look_again(phase, changes)
            try:
                await self._send(edit, changes, undo_after_s)
            except RetryableError as error:
                setbacks.append(error)
                raise

        try:
            await patiently(attempt, phase)
        except SupertuneError as error:
            status = "ignored" if isinstance(error, IgnoredError) else "failed"
            tries = f" (tried {len(setbacks)} times)" if error in setbacks[1:] else ""
            ending.update(status=status if self.is_certain else "unknown", note=f"{error}{tries}")
            raise
        except asyncio.CancelledError:
            ending.update(status="unknown", note="the agent stopped before it knew")
            raise
        finally:
            await self._recorder.wrote(number, edit.model_copy(update=ending))

    async def _send(self, edit: Edit, changes: dict[int, int], undo_after_s: float | None) -> None:
        tuner, lost = self._laser_set.tuners[edit.device], None
        check = partial(self._check_right, edit.phase)
        check()
        comment = f"supertune {self._recorder.summary.id}: {edit.phase}"
        powers = edit.after_dbm, edit.before_dbm or None
        write = Write(edit.after_mhz, edit.before_mhz, undo_after_s, check, comment, *powers)
        positions = self._positions
        may_undo = edit.phase == ROLLBACK and positions.may_be_undone.issuperset(changes)
        sent_at = asyncio.get_running_loop().time()
        try:
            await undo_or_write(tuner, write, may_undo=may_undo)
            positions.note_accepted(changes)
        except OutcomeUnknownError as error:
            lost = error
        except SupertuneError as error:
            self._claim.check()
            if isinstance(error, ForeignChangeError):
                # A driver cannot always tell a person's change from its device undoing a commit.
                await self.verify(ROLLBACK)
            raise
        except Exception as error:
            lost = OutcomeUnknownError(f"{edit.device}: its driver failed ({type(error).__name__})")
        self.write_times += sent_at, asyncio.get_running_loop().time()
        positions.doubtful.update(changes)
        positions.may_be_undone.update(changes)
        try:
            found = await patiently(self._laser_set.read_some, ROLLBACK, list(changes))
        except SupertuneError as error:
            raise OutcomeUnknownError(f"a write could not be read back ({error})") from error
        self._take_in(changes, found, lost)
        if undo_after_s is None:
            positions.may_be_undone.difference_update(changes)

    def _take_in(
        self, changes: dict[int, int], found: dict[int, int], lost: OutcomeUnknownError | None
    ) -> None:
        before = self.at
        wanted, at = (
            tuple(one.get(i, v) for i, v in enumerate(before)) for one in (changes, found)
        )
        is_ours, grids = self._is_ours(at), rounding_grids(self.gate, before, changes, at)
        # A grid coarser than a step has no way back, and fits too many changes by hand.
        is_fine = all(grids[i] <= self.gate.max_steps[i] for i in changes if i in grids)
        is_rounded = bool(grids) and is_fine and at != before
        self._positions.note_read_back(changes, at, is_rounded)
        if at == wanted:
            return
        self._claim.check()
        if is_rounded:
            raise RoundedError(self.gate, wanted, at, grids)
        change = describe_change(self._group, at, wanted)
        cure = f"; if it rounds, {advice(self._group, grids)}" if grids else ""
        if not is_ours:
            self._foreign = ForeignChangeError(
                f"after our write {change}: somebody else changed it, "
                f"or the device's resolution is not as configured{cure}"
            )
            raise self._foreign
        if lost:
            raise NotAppliedError(f"{lost}; read back, {change}")
        raise IgnoredError(f"the device accepted a write but ignored it: {change}{cure}")
