"""Turns the figures of a trial into an answer, and into settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from supertune._commissioning.power_effect import PowerResponse
from supertune._commissioning.power_step import PowerStep
from supertune._commissioning.response import REAL_SIGMAS, StepResponse
from supertune._commissioning.step import DEFAULT_STEP_MHZ, TrialStep
from supertune._model.records import Edit
from supertune._run.averaging import MIN_SAMPLES

# A change is absent under this many standard errors.
_ABSENT_SIGMAS = 3.5
# A plan alone does not prove that a move must show, since an equaliser makes up for much. One
# that is also this far under the best subchannel is paying for it, and a step changes what it pays.
_SQUEEZED_DB = 2.0
# The least that the default step then does to some SNR.
_EXPECTED_CHANGE_DB = 0.05
# `window` is sized to average the noise down to this.
_WANTED_ERROR_DB = 0.025
_MOST_SAMPLES = 30
_SETTLE_MARGIN = 1.5


class Verdict(StrEnum):
    HITLESS = "hitless"
    DROPS_SIGNAL = "drops_signal"
    IGNORES_WRITE = "ignores_write"
    LIGHT_DID_NOT_MOVE = "light_did_not_move"
    NO_LASTING_EFFECT = "no_lasting_effect"
    INCONCLUSIVE = "inconclusive"


@dataclass(frozen=True)
class Advice:
    """Values for the configuration. None where the trial gives no grounds for one."""

    hitless: bool | None = None
    settle_s: float | None = None
    window_s: float | None = None
    hitless_power: bool | None = None
    power_range_db: float | None = None


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    explanation: str
    light_moved: bool | None = None


def judge(
    step: TrialStep,
    responses: Sequence[StepResponse],
    writes: Sequence[Edit],
    cut_short: str | None,
    effect: PowerResponse | None = None,
) -> Judgement:
    """Harm that was seen counts even in a trial that was cut short. Its absence does not."""
    of_power = isinstance(step, PowerStep)
    has_moved = any(edit.status in ("applied", "unknown") for edit in writes)
    hits = (_hit(responses[i]) for i in step.receivers if responses)
    if has_moved and (hit := next(filter(None, hits), None)):
        what = "change of power" if of_power else "retune"
        return Judgement(Verdict.DROPS_SIGNAL, f"The {what} is not hitless: {hit}.")
    if ignored := next((edit for edit in writes if edit.status == "ignored"), None):
        key, what = ("power_resolution", "power") if of_power else ("resolution", "frequency")
        text = (
            f"{ignored.device} answered ok to a write, and kept the old setpoint. Check its "
            f"`{key}`, and that it takes a new {what} while the channel is in service."
        )
        return Judgement(Verdict.IGNORES_WRITE, text, None if has_moved else False)
    if cut_short:
        return Judgement(Verdict.INCONCLUSIVE, f"The trial was cut short. {cut_short}")
    if effect and effect.lasted is False:
        return _without_effect(responses[step.index], effect)
    moved, evidence = (
        _power_followed(responses[step.index], effect)
        if of_power
        else _light_moved(step, responses)
    )
    if moved is False:
        text = f"The setpoint changed and read back, but the light did not follow: {evidence}."
        return Judgement(Verdict.LIGHT_DID_NOT_MOVE, text, False)
    if doubt := _doubt(step, responses):
        return Judgement(Verdict.INCONCLUSIVE, f"Cannot tell: {doubt}.", moved)
    if moved is None:
        text = f"No hit was seen, but neither was the light seen to move: {evidence}."
        return Judgement(Verdict.INCONCLUSIVE, text)
    text = (
        f"The light {'followed' if of_power else 'moved'}: {evidence}. There was no loss of signal "
        "and no uncorrectable block, on the way out or back."
    )
    return Judgement(Verdict.HITLESS, text, True)


def advise(
    step: TrialStep, judgement: Judgement, responses: Sequence[StepResponse], settled: bool
) -> Advice:
    verdict = judgement.verdict
    hitless = None if verdict is Verdict.INCONCLUSIVE else verdict is Verdict.HITLESS
    if verdict is Verdict.NO_LASTING_EFFECT:
        return Advice(power_range_db=0.0)
    word = Advice(hitless_power=hitless) if isinstance(step, PowerStep) else Advice(hitless)
    if not responses:
        return word
    period_s = max(response.period_s for response in responses)
    noise_db = max(response.noise_db for response in responses)
    count = min(max(math.ceil((noise_db / _WANTED_ERROR_DB) ** 2), MIN_SAMPLES), _MOST_SAMPLES)
    settling = settling_s(responses) if judgement.light_moved and settled else None
    settle_s = None if settling is None else _round_up(max(_SETTLE_MARGIN * settling, period_s))
    return replace(word, settle_s=settle_s, window_s=_round_up(count * period_s))


def settling_s(responses: Sequence[StepResponse]) -> float | None:
    return max((r.settling_s for r in responses if r.settling_s is not None), default=None)


def _hit(response: StepResponse) -> str | None:
    harms = ["lost the signal"] if response.lost_signal else []
    if response.uncorrectable_blocks and not response.uncorrectable_blocks_before:
        harms.append(f"counted {response.uncorrectable_blocks} uncorrectable blocks")
    return f"{response.receiver} {' and '.join(harms)}" if harms else None


def _doubt(step: TrialStep, responses: Sequence[StepResponse]) -> str | None:
    """Why a trial that saw no hit at the laser's own receiver still proves nothing."""
    for response in responses:
        if hit := _hit(response):
            return f"{hit}, though its laser was not moved; find out why before trying again"
        if response.uncorrectable_blocks_before:
            return f"{response.receiver} was counting uncorrectable blocks before the move"
    own = responses[step.index]
    if own.samples_without_data:
        return f"{own.receiver} had no data for a while, which may have been a hit; try again"
    if own.uncorrectable_blocks is None:
        return (
            f"no loss of signal was seen, but {own.receiver} reports no uncorrectable blocks, so a "
            "hit between two samples would go unseen; try again while you watch the client ports"
        )
    return None


def _power_followed(own: StepResponse, effect: PowerResponse | None) -> tuple[bool | None, str]:
    if effect and effect.lasted:
        way = "bought" if effect.snr_per_db > 0 else "cost"
        return True, f"a dB of power {way} {own.receiver} {abs(effect.snr_per_db):.2f} dB of SNR"
    return None, (
        f"the SNR of {own.receiver} did not clearly follow; try a longer `window` or --step"
    )


def _without_effect(own: StepResponse, effect: PowerResponse) -> Judgement:
    if effect.faded_db:
        text = (
            f"The SNR of {own.receiver} rose by {effect.faded_db:.2f} dB with its power, and then "
            "fell back. A line system levels each channel's power, and so undoes the change."
        )
        return Judgement(Verdict.NO_LASTING_EFFECT, text, True)
    text = (
        f"The power was set and read back, but the SNR of {own.receiver} did not follow. A line "
        "system may level each channel's power at once, the device may not apply it, or the "
        "transceivers' own noise may set that SNR."
    )
    return Judgement(Verdict.NO_LASTING_EFFECT, text)


def _light_moved(step: TrialStep, responses: Sequence[StepResponse]) -> tuple[bool | None, str]:
    own, size_mhz = responses[step.index], abs(step.size_mhz)
    offset_mhz = abs(own.carrier_offset_change_mhz or 0.0)
    if offset_mhz > size_mhz / 2:
        seen = f"the carrier offset at {own.receiver} changed by {offset_mhz:.0f} MHz"
        if len(step.lasers) > 1:
            return False, f"{seen}, so only one of {' and '.join(step.lasers)} moved"
        return True, seen

    # Only the laser's own receiver and its neighbours can feel the move.
    near = [responses[i] for i in step.near]
    changes = [(r.change_db or 0.0, r.change_error_db or math.inf, r) for r in near]
    for change_db, error_db, response in sorted(changes, key=lambda c: -abs(c[0])):
        if response.reversed and abs(change_db) > REAL_SIGMAS * error_db:
            return True, f"the SNR of {response.receiver} changed by {change_db:+.2f} dB"
    if any(abs(change_db) > _ABSENT_SIGMAS * error_db for change_db, error_db, _ in changes):
        return None, "the SNRs changed, but not clearly with the move; try again"
    unseen_db = _ABSENT_SIGMAS * max(error_db for _, error_db, _ in changes)
    still = f"no SNR changed by more than {unseen_db:.2f} dB"
    deficit_db = max(responses[i].snr_db for i in step.passband) - own.snr_db
    if not step.is_squeezed or deficit_db < _SQUEEZED_DB:
        return None, (
            f"{still}. Either it stayed, or this signal has so much room that a step makes no "
            "difference; try the weakest --subchannel, or watch on a spectrum analyser"
        )
    if unseen_db > _EXPECTED_CHANGE_DB * min(size_mhz / DEFAULT_STEP_MHZ, 2):
        return None, f"{still}, and the noise could hide the step; try a longer `window` or --step"
    return False, (
        f"{still}, though this signal has no room, and is {deficit_db:.1f} dB under the best. If "
        "`rx` names its receiver, the device may apply a frequency only when the laser restarts"
    )


def _round_up(seconds: float) -> float:
    """To a figure that a person would type. The slack keeps 30.01 s from becoming 40 s."""
    decade = math.pow(10, math.floor(math.log10(seconds)))
    marks = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)
    return round(decade * next(m for m in marks if m * decade >= 0.97 * seconds), 6)
