"""Runs the trial: a baseline, one step out, and the step back."""

from contextlib import suppress
from dataclasses import dataclass, replace

import structlog

from supertune._commissioning.power_effect import PowerResponse, power_effect
from supertune._commissioning.power_step import PowerStep
from supertune._commissioning.recorder import SampleRecorder, trial_timing
from supertune._commissioning.response import StepResponse, responses
from supertune._commissioning.step import TrialStep
from supertune._commissioning.verdict import Advice, Judgement, advise, judge
from supertune._control.machine import Machine
from supertune._control.recovery import ReturnHome, what_next
from supertune._control.states import Command, Event, Finish, Started, WalkBack
from supertune._model.group import Setpoints
from supertune._model.reasons import Cause, Reason
from supertune._model.records import Origin, RunRecord
from supertune._model.result import Outcome, Result
from supertune._run.controller import RunController
from supertune._run.harm import Harm
from supertune._run.mover import Mover
from supertune._run.pace import Pace
from supertune._run.run import Run
from supertune._store.claim import JournalError, LeaseLostError
from supertune_common.errors import SupertuneError, UnsafeError

_log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class TrialResult:
    step: TrialStep
    judgement: Judgement
    advice: Advice
    responses: list[StepResponse]
    # Whether the laser is known to be where it started, and all receivers to have a signal.
    is_home: bool
    signal_is_back: bool | None
    record: RunRecord
    effect: PowerResponse | None = None


class _ThereAndBack(Machine):
    """The machine of every run, recalled as soon as it arrives: whatever it found, it returns."""

    _turned = False

    def handle(self, event: Event, elapsed_s: float) -> Command:
        command = super().handle(event, elapsed_s)
        if self._turned or not isinstance(command, Finish):
            return command
        result, self._turned = command.result, True
        if result.outcome is not Outcome.RESTORED:
            return command
        cause = Cause(Reason.ARRIVED, "the step was measured")
        return super().handle(WalkBack(self.at, self.home, cause), elapsed_s)


class Trial:
    """The only writer that needs neither `mode: live` nor `hitless`, but a person's consent."""

    def __init__(self, controller: RunController, *, of_power: bool = False) -> None:
        self._controller = controller
        self._stop: Cause | None = None
        self._has_consent = False
        controller.setup.lift_bars()
        self.timing = trial_timing(
            controller.setup.timing, controller.setup.receivers, of_power=of_power
        )

    @property
    def least_duration_s(self) -> float:
        return 3 * self.timing.window_s + 2 * self.timing.settle_s

    async def home(self) -> Setpoints:
        """Where the lasers are, or will be once an unfinished run is walked back. Only reads."""
        controller = self._controller
        controller.check_pause()
        at = await controller.locate()
        step = what_next(controller.claim.state, controller.setup.group, None, at)
        return step.home if isinstance(step, ReturnHome) else at

    def abort(self, cause: Cause) -> None:
        """Go back now, or never set out."""
        self._stop = cause
        self._controller.abort(cause)

    async def run(self, step: TrialStep, origin: Origin) -> TrialResult:
        """Call it only with consent to this step. It raises where the trial could not begin."""
        controller = self._controller
        self._has_consent = True
        recovery = await self._walk_back_unfinished()
        if recovery and controller.claim.state.unfinished_run:
            raise UnsafeError(f"an earlier run could not be walked back. {recovery.explanation}")
        await controller.setup.receivers.require_contact()
        at = await controller.locate()
        if at != step.home:
            raise UnsafeError("the lasers have moved since the step was chosen; try again")
        findings = await self._step(step, origin, at)
        if not findings.is_home:
            # A device that refused the way back once may well take it now.
            with suppress(SupertuneError):
                await self._walk_back_unfinished()
                findings = replace(findings, is_home=await controller.locate() == at)
        return findings

    def _check_permit(self) -> None:
        if not self._has_consent:
            raise UnsafeError("nobody has agreed to this trial")
        self._controller.claim.check()

    async def _walk_back_unfinished(self) -> RunRecord | None:
        setup = self._controller.setup
        self._check_permit()
        refusal, setup.refusal = setup.refusal, None
        try:
            return await self._controller.recover()
        finally:
            setup.refusal = refusal

    async def _step(self, step: TrialStep, origin: Origin, at: Setpoints) -> TrialResult:
        controller, setup = self._controller, self._controller.setup
        rules, claim = setup.rules, controller.claim
        confirmed = claim.state.lasers
        recorder = controller.new_recorder("commission", origin)
        await recorder.begin()
        gate = rules.gate.starting_at(at)
        mover = Mover(setup.laser_set, gate, claim, recorder, self._check_permit, at=at)
        samples = SampleRecorder(setup.receivers, self.timing, lambda: mover.at == at)
        machine = _ThereAndBack(rules, setup.optimizer(None))
        harm = Harm(claim, recorder)
        run = Run(machine, mover, samples, recorder, Pace(rest_s=0.0), harm.note)
        controller.run = run
        if self._stop:
            run.abort(self._stop)
        try:
            result = await run.complete(Started(step.home, step.away))
        finally:
            controller.run = None
        if not result.stranded:
            try:
                await claim.update(lasers=confirmed, unfinished_run=None)
            except (JournalError, LeaseLostError) as error:
                _log.error("the end of the trial was not recorded", why=str(error))

        figures, back = responses(samples), samples.back
        cut_short = self._cut_short(result, samples)
        effect = power_effect(step, samples, figures) if isinstance(step, PowerStep) else None
        judgement = judge(step, figures, recorder.record().writes, cut_short, effect)
        settled = all(stage and stage.measurement.settled for stage in (samples.away, back))
        retold = _retold(result, step, judgement, cut_short is None)
        return TrialResult(
            step,
            judgement,
            advise(step, judgement, figures, settled),
            figures,
            is_home=not result.stranded,
            signal_is_back=None if back is None else back.measurement.fault is None,
            record=await controller.end(recorder, retold, harm),
            effect=effect,
        )

    def _cut_short(self, result: Result, samples: SampleRecorder) -> str | None:
        if result.outcome is Outcome.ABORTED:
            return result.explanation
        cause = samples.back.measurement.fault if samples.back else self._stop
        if samples.back and not cause:
            return None
        return f"After the step back: {cause.text if cause else 'nothing was measured'}."


def _retold(result: Result, step: TrialStep, judgement: Judgement, is_whole: bool) -> Result:
    """The run as the journal keeps it: from home, and with the verdict for its explanation."""
    home_mhz = list(step.home[: len(result.before.snr_db)])
    result = replace(result, before=replace(result.before, frequencies_mhz=home_mhz))
    if is_whole:
        result = replace(result, outcome=Outcome.UNCHANGED, reason=judgement.verdict)
    elif result.outcome is not Outcome.ABORTED:
        result = replace(result, outcome=Outcome.ABORTED, reason=Reason.INTERRUPTED)
    text = judgement.explanation
    if result.stranded and result.explanation not in text:
        text = f"{text} {result.explanation}"
    return replace(result, explanation=text)
