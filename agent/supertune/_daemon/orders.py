"""What a person can ask of a superchannel, and how it is carried out."""

import asyncio
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from supertune._control.destination import Destination
from supertune._daemon.schedule import PERSON
from supertune._daemon.supervisor import Supervisor
from supertune._model.group import PER_DB
from supertune._model.reasons import Cause, Reason
from supertune._model.records import Origin
from supertune._model.state import Hold
from supertune._run.controller import RunController
from supertune_common.errors import InputError, RetryableError, SupertuneError
from supertune_common.port import Port

Text = Annotated[str, Field(max_length=500)]


class NotFoundError(InputError):
    """No superchannel or run has that name."""


class Order(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    actor: Text = Field("api", description="Who asks, for the journal.")
    reason: Text = Field("", description="Why, for the journal.")

    async def carry_out(self, supervisor: Supervisor) -> str:
        """Do it, or start it, and say what happened. An UnsafeError says why not."""
        raise NotImplementedError


class TriggerOrder(Order):
    """Start a run now, whatever the cool-down and the maintenance windows."""

    async def carry_out(self, supervisor: Supervisor) -> str:
        supervisor.retry_logins()
        is_new = supervisor.trigger(Origin(trigger=PERSON, actor=self.actor, detail=self.reason))
        return "a run is starting" if is_new else "a run is in progress already"


class AlertOrder(Order):
    """An outside alert. It obeys the cool-down, the maintenance windows and a pause."""

    async def carry_out(self, supervisor: Supervisor) -> str:
        is_new = supervisor.trigger(Origin(trigger="webhook", actor=self.actor, detail=self.reason))
        return "taken" if is_new else "covered by a recent, current or waiting run"


class AbortOrder(Order):
    """End the run in progress, and walk back."""

    async def carry_out(self, supervisor: Supervisor) -> str:
        text = f"aborted by {self.actor}{f' ({self.reason})' if self.reason else ''}"
        if not supervisor.recall(Cause(Reason.REQUESTED, text)):
            return "no run is in progress"
        # It holds all the same, and the supervisor stores it when it can.
        with suppress(SupertuneError):
            await supervisor.controller.flush()
        await supervisor.controller.notice("abort", self.reason or "no reason given", self.actor)
        return "the run is being walked back"


class PauseOrder(Order):
    """Start no run, and walk back the one in progress. Observing goes on."""

    duration_s: float | None = Field(None, gt=0, lt=1e9, description="By default until resumed.")

    async def carry_out(self, supervisor: Supervisor) -> str:
        await supervisor.pause(hold := self.hold(supervisor.controller))
        return self.receipt(hold)

    @staticmethod
    def receipt(hold: Hold) -> str:
        return "paused" if hold.until else "paused until it is resumed"

    def hold(self, controller: RunController) -> Hold:
        now = controller.setup.now()
        until = now + self.duration_s if self.duration_s else None
        reason = self.reason or "no reason given"
        return Hold(author=self.actor, reason=reason, since=now, until=until)


class PauseAllOrder(PauseOrder):
    """The same for every superchannel. It shortens no pause, which had a reason of its own."""

    def hold(self, controller: RunController) -> Hold:
        holds = filter(None, (controller.pause, super().hold(controller)))
        return max(holds, key=lambda hold: hold.until or math.inf)


class ResumeOrder(Order):
    """End a pause or a stop, and accept any setting that somebody else has set."""

    async def carry_out(self, supervisor: Supervisor) -> str:
        supervisor.retry_logins()
        return await supervisor.resume(self.actor)


class RollbackOrder(Order):
    """Walk the lasers to an earlier configuration, or to the plan."""

    to: Literal["before", "after", "plan"] = Field(
        "before", description="Where `run` started, where it ended, or the plan."
    )
    run: Text | None = Field(None, description="By default, the last run that improved.")
    force: bool = Field(False, description="Do not measure on the way, and ignore the floors.")

    @model_validator(mode="after")
    def _one_destination(self) -> Self:
        if self.to == "plan" and self.run:
            raise ValueError("give a run or the plan, not both")
        return self

    async def carry_out(self, supervisor: Supervisor) -> str:
        destination, where = await asyncio.to_thread(self.destination, supervisor.controller)
        supervisor.retry_logins()
        supervisor.roll_back(destination, self.origin(where), force=self.force)
        return f"rolling back to {where}"

    def origin(self, where: str) -> Origin:
        detail = f"to {where}{f': {self.reason}' if self.reason else ''}"
        return Origin(trigger=PERSON, actor=self.actor, detail=detail)

    def destination(self, controller: RunController) -> tuple[Destination, str]:
        """The scored signals' settings, and a name for them. It blocks on the journal."""
        journal, name, group = controller.journal, controller.setup.name, controller.setup.group
        if self.to == "plan":
            plan = Destination(group.planned_mhz[: group.scored], _planned_dbm(controller))
            return plan, "the plan"
        gains = (run.id for run in journal.runs(name, 1000) if run.outcome == "improved")
        run_id = self.run or next(gains, None)
        if run_id is None:
            raise NotFoundError("no run has changed these lasers; name a run, or the plan")
        record = journal.run(run_id)
        ours, theirs = group.scored_ports, record.group.scored_ports if record else []
        # A run may have been on a part of the group, or from before it was formed or dissolved.
        is_regrouped = record and (record.group.is_network or group.is_network)
        has_our_lasers = theirs == ours or (is_regrouped and not set(ours).isdisjoint(theirs))
        if record is None or not (has_our_lasers or record.superchannel == name):
            raise NotFoundError(f"{name} has no run {run_id!r}; see `supertune history`")
        if record.result is None or (self.to == "after" and record.result.stranded):
            raise InputError(f"run {run_id} did not end on a confirmed configuration; pick another")
        snapshot = record.result.before if self.to == "before" else record.result.after
        known = _confirmed(controller) | dict(zip(theirs, snapshot.frequencies_mhz, strict=True))
        if not has_our_lasers or not known.keys() >= set(ours):
            raise InputError(f"run {run_id} had other lasers than the configuration has now")
        powers_dbm = dict(zip(theirs, snapshot.powers_dbm or (), strict=False))
        destination = Destination([known[port] for port in ours], [*map(powers_dbm.get, ours)])
        what = "settings" if powers_dbm else "frequencies"
        return destination, f"the {what} {self.to} run {run_id}"


def _confirmed(controller: RunController) -> dict[Port, int]:
    """Where the lasers that a run did not tune are to stay."""
    ports = (laser.port for laser in controller.setup.group.lasers)
    seen = dict(zip(ports, controller.setpoints or (), strict=False))
    return seen | {port: one.confirmed for port, one in controller.claim.state.frequencies.items()}


def all_done(answers: Mapping[str, str | SupertuneError]) -> dict[str, str]:
    """The receipts of an order for every group. If any failed, an error that names those."""
    failed = [f"{name}: {why}" for name, why in answers.items() if isinstance(why, Exception)]
    if failed:
        count = f"done for {len(answers) - len(failed)} of {len(answers)}, but not for these"
        raise RetryableError("\n".join([f"{count}:", *failed]))
    return {name: str(text) for name, text in answers.items()}


def _planned_dbm(controller: RunController) -> list[float | None]:
    """A power that the file does not plan goes back to what its operator set, if that is known."""
    group = controller.setup.group
    own = {port: one.own for port, one in controller.claim.state.powers.items()}
    plans = (
        one.power.plan if one.power and one.power.is_planned else own.get(one.port)
        for one in group.lasers[: group.scored]
    )
    return [None if plan is None else plan / PER_DB for plan in plans]
