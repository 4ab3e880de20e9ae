"""Shows what `supertune commission` found, and what to do next."""

from collections.abc import Iterator
from dataclasses import asdict, fields
from typing import Any

from supertune._cli.output import printable, stdout
from supertune._cli.views.table import new_table
from supertune._commissioning.power_effect import PowerResponse
from supertune._commissioning.power_step import PowerStep
from supertune._commissioning.trial import TrialResult
from supertune._commissioning.verdict import Verdict, settling_s
from supertune._config.root import Config
from supertune_common.units import DURATION

_STYLES = {
    Verdict.HITLESS: "green",
    Verdict.INCONCLUSIVE: "yellow",
    Verdict.NO_LASTING_EFFECT: "yellow",
}


def trial_json(findings: TrialResult, config: Config) -> dict[str, Any]:
    step, record, responses = findings.step, findings.record, findings.responses
    counts = [r.uncorrectable_blocks for r in responses if r.uncorrectable_blocks is not None]
    # A dry run has tried no device, and so vouches for none.
    vouching = (
        dict.fromkeys(("hitless", "hitless_power", "power_range_db"))
        if config.mode == "dry-run"
        else {}
    )
    return {
        **record.model_dump(include={"id", "superchannel", "simulated"}),
        **asdict(findings.judgement),
        "subchannel": step.subchannel,
        "lasers": step.lasers,
        "devices": step.devices,
        "frequency_mhz": step.home[step.index],
        "step_mhz": step.size_mhz,
        "power": _power_json(findings),
        "back_at_start": findings.is_home,
        "signal_is_back": findings.signal_is_back,
        "lost_signal": any(r.lost_signal for r in responses) if responses else None,
        "uncorrectable_blocks": sum(counts) if counts else None,
        "settling_s": settling_s(responses),
        "noise_db": max((r.noise_db for r in responses), default=None),
        "recommended": asdict(findings.advice) | vouching,
        "receivers": [asdict(response) for response in responses],
        "writes": [edit.model_dump() for edit in record.writes],
    }


def _power_json(findings: TrialResult) -> dict[str, Any] | None:
    if not isinstance(step := findings.step, PowerStep):
        return None
    unknown = dict.fromkeys(field.name for field in fields(PowerResponse))
    effect = asdict(findings.effect) if findings.effect else unknown
    return {"powers_dbm": step.home_dbm, "steps_db": step.changes_db, **effect}


def print_trial(findings: TrialResult, config: Config, target: str) -> None:
    """`target` names the file and the superchannel, as they would be typed."""
    if findings.responses:
        _print_receivers(findings)
    record, verdict = findings.record, findings.judgement.verdict
    label = f"{findings.step.lasers[0]}{' (SIMULATED)' if record.simulated else ''}"
    stdout.print(
        printable(f"{label}: {verdict.replace('_', ' ')}"),
        style=f"bold {_STYLES.get(verdict, 'red')}",
    )
    lines = [findings.judgement.explanation, *_whereabouts(findings, target), *_figures(findings)]
    for line in (*lines, "", *_next_steps(findings, config, target)):
        stdout.print(printable(line), soft_wrap=True)


def _print_receivers(findings: TrialResult) -> None:
    headers = ("SNR (dB)", "Noise (dB)", "Change (dB)", "Signal", "Uncorr. blocks")
    table = new_table("Receiver", *headers)
    for r in findings.responses:
        table.add_row(
            printable(r.receiver),
            f"{r.snr_db:.2f}",
            f"{r.noise_db:.3f}",
            "-" if r.change_db is None else f"{r.change_db:+.3f} ±{r.change_error_db:.3f}",
            "LOST" if r.lost_signal else "gaps" if r.samples_without_data else "kept",
            "unknown" if r.uncorrectable_blocks is None else str(r.uncorrectable_blocks),
        )
    stdout.print(table)


def _whereabouts(findings: TrialResult, target: str) -> Iterator[str]:
    if not findings.is_home:
        step = findings.step
        if isinstance(step, PowerStep):
            pairs = zip(step.lasers, step.home_dbm, strict=True)
            homes = ", ".join(f"{dbm:g} dBm ({laser})" for laser, dbm in pairs)
            yield f"THE POWER MAY NOT BE BACK AT {homes}. Once the cause is gone, run again:"
        else:
            home_mhz = step.home[step.index]
            yield f"THE LASER MAY NOT BE BACK AT {home_mhz} MHz. Once the cause is gone, run again:"
        yield f"  {_again(findings, target)}"
    elif not findings.record.writes:
        yield "Nothing was written."
    elif "where they started" not in findings.judgement.explanation:
        yield "The laser is where it started."
    if findings.signal_is_back is False:
        yield "A RECEIVER IS STILL DARK OR SILENT. Check the link now."


def _figures(findings: TrialResult) -> Iterator[str]:
    advice, settling = findings.advice, settling_s(findings.responses)
    if (effect := findings.effect) and effect.lasted:
        yield (
            f"The effect, {effect.snr_per_db:+.2f} ±{effect.snr_per_db_error:.2f} dB for each dB, "
            f"lasted the {_rough(effect.watched_s)} that it was watched. To rule out a line "
            "system that levels more slowly, try again with a longer `window`."
        )
    if advice.settle_s and settling is not None:
        yield f"Every SNR was steady {_rough(settling)} after a move, or sooner."
    elif findings.judgement.light_moved and not (effect and effect.faded_db):
        yield "An SNR was still trending at the end. Raise `settle`, and try again."


def _next_steps(findings: TrialResult, config: Config, target: str) -> Iterator[str]:
    advice, step, name = findings.advice, findings.step, findings.record.superchannel
    if config.mode == "dry-run":
        yield "A dry run says nothing about the real devices. To try one, in observe or live mode:"
        yield f"  {_again(findings, target)}"
        return
    of_power = isinstance(step, PowerStep)
    key, hitless = (
        ("hitless_power", advice.hitless_power) if of_power else ("hitless", advice.hitless)
    )
    settings = {
        f"devices.{device}": [f"{key}: {str(hitless).lower()}"]
        for device in (step.devices if hitless is not None else ())
    }
    waits = (("settle", advice.settle_s), ("window", advice.window_s))
    lines = [f"{k}: {DURATION.show(s)}" for k, s in waits if s]
    if advice.power_range_db is not None:
        lines.append(f"power_range: {advice.power_range_db:g} dB")
    settings |= {f"superchannels.{member}": lines for member in config.members_of[name]}
    for place, lines in settings.items():
        if lines:
            yield f"Recommended, under {place}:"
            yield from (f"    {line}" for line in lines)
    if advice.power_range_db is not None:
        yield "Tuning the launch powers would gain nothing here."
    elif hitless:
        yield from _towards_a_run(findings, config, target)
    elif hitless is False:
        yield "It can still be tuned before it carries traffic, or in a maintenance window:"
        yield f"  supertune optimize {target} --out-of-service"
    else:
        yield f"Whether to set `{key}` stays your call."
        heard = step.passband if findings.responses else ()
        weakest = min(heard, key=lambda i: findings.responses[i].snr_db, default=step.index)
        was_unseen = findings.judgement.light_moved is None and findings.record.outcome != "aborted"
        if was_unseen and weakest != step.index and not of_power:
            yield "A move is likeliest to show on the weakest subchannel:"
            yield f"  supertune commission {target} --subchannel {step.number(weakest)}"


def _towards_a_run(findings: TrialResult, config: Config, target: str) -> Iterator[str]:
    step, name = findings.step, findings.record.superchannel
    superchannel = config.keys_of(name)
    lasers = config.groups[name].lasers
    if isinstance(step, PowerStep):
        if abs(step.size_db) < (most_db := superchannel.max_power_step_db) / 1.5:
            yield f"A run may step {most_db:g} dB at once. Use --step to try that."
        doubted = (one for one in lasers if one.power and one.may_move and not one.power.is_hitless)
    else:
        if abs(step.size_mhz) < superchannel.max_step_mhz / 1.5:
            yield f"A run may step {superchannel.max_step_mhz} MHz at once. Use --step to try that."
        doubted = (one for one in lasers if not one.frequency.is_hitless)
    untried = [
        d for d in dict.fromkeys(one.port.device for one in doubted) if d not in step.devices
    ]
    if untried and not config.is_simulated:
        yield f"A run also moves lasers of {', '.join(untried)}. Make those changes, then try one:"
        yield f"  {_again(findings, target)}"
    else:
        yield "Make those changes, then tune:"
        yield f"  supertune optimize {target}{'' if config.mode == 'live' else ' --mode live'}"


def _again(findings: TrialResult, target: str) -> str:
    return f"supertune commission {target}{' --power' * isinstance(findings.step, PowerStep)}"


def _rough(seconds: float) -> str:
    return DURATION.show(float(f"{seconds:.2g}"))
