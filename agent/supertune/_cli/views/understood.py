"""What `check` understood of a group: plan, limits, writes, triggers and a run's length."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

from rich.table import Table

from supertune._cli.output import printable, stdout
from supertune._cli.views.quantities import decibels, duration
from supertune._cli.views.table import new_table
from supertune._config.by_hand import HandConfig
from supertune._config.root import Config
from supertune._config.run_length import run_length_s
from supertune._config.superchannel import DEFAULT_DIP_DB, SuperchannelSettings
from supertune._config.triggers import AlarmFilter, Triggers, Window
from supertune._control.gate import Gate
from supertune._model.group import PER_DB, Group, Kind, Setting
from supertune._model.signal_sets import objective_name
from supertune_common.units import DURATION, FREQUENCY, SPAN

_LIMITS = {
    *("max_step_mhz", "max_carrier_offset_mhz", "rescue_allowance_db", "max_watch_loss_db"),
    *("settle_s", "window_s", "max_measurements", "max_duration_s"),
}
_POWER_LIMITS = {"power_range_db", "max_power_step_db"}


def understood_json(config: Config, name: str) -> dict[str, Any]:
    keys, group = config.keys_of(name), config.groups[name]
    refusal, lasers = config.refusal(name), _lasers(group)
    limits = _LIMITS | _POWER_LIMITS if group.powers else _LIMITS
    written = {i for numbers in _written(config, name).values() for i in numbers}
    return {
        "plan": {
            "center_mhz": group.passbands[0].center_mhz,
            "width_mhz": group.passbands[0].width_mhz,
            **keys.model_dump(include={"objective", "optimizer"}),
            "passbands": [asdict(passband) for passband in group.passbands],
            "lasers": lasers,
            "watched": [
                {"receiver": str(receiver.port), "min_snr_db": receiver.min_snr_db}
                for receiver in group.receivers[group.scored :]
            ],
        },
        "limits": keys.model_dump(include=limits),
        "may_write": [] if refusal else [lasers[i]["laser"] for i in sorted(written)],
        "why_not_writable": refusal,
        "triggers": keys.triggers.model_dump(mode="json"),
        "run_length_s": run_length_s(config, name),
    }


def print_understood(config: Config, name: str) -> None:
    keys, group = config.keys_of(name), config.groups[name]
    lasers, first = _lasers(group), group.passbands[0]
    title = (
        f"{name}: a filter of {SPAN.show(first.width_mhz)} at {FREQUENCY.show(first.center_mhz)}"
    )
    if group.is_network:
        count = len(config.members_of[name])
        title = f"{name}: a group of {count} filter{'s' * (count > 1)}"
    stdout.print(printable(title), style="bold", soft_wrap=True)
    if group.is_network or group.passbands[0].foreign:
        stdout.print(_filter_table(group))
    stdout.print(_plan_table(lasers))
    watched = [str(receiver.port) for receiver in group.receivers[group.scored :]]
    facts = {
        "Goal": f"raise the {objective_name(group)}, with the {keys.optimizer} optimiser",
        "Limits": "; ".join(_limits(config, name)),
        "Powers": group.powers and _powers(group),
        "Watches": watched
        and f"{', '.join(watched)}; each may end {keys.max_watch_loss_db:g} dB lower at most",
        "Writes": _writes(config, name),
        "Triggers": "; ".join(_triggers(keys.triggers, config.members_of[name].values()))
        or "none: only a person or a webhook starts a run",
        "Windows": keys.triggers.windows
        and f"{'; '.join(map(_window, keys.triggers.windows))} ({keys.triggers.time_zone})",
        "A run": f"takes about {duration(max(1, run_length_s(config, name)))}, with settle "
        f"{DURATION.show(keys.settle_s)} and window {DURATION.show(keys.window_s)}",
    }
    if isinstance(config, HandConfig):
        # The rest is about runs in service.
        facts = {label: facts[label] for label in ("Goal", "Watches", "Writes")}
    grid = Table.grid(padding=(0, 2))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for label, text in facts.items():
        if text:
            grid.add_row(f" {label}", printable(str(text)))
    stdout.print(grid)
    stdout.print()


def _gate(group: Group) -> Gate:
    return Gate.for_group(group).starting_at(tuple(one.plan for one in group.settings))


def _power(power: Setting) -> dict[str, Any]:
    return {
        "planned_dbm": power.plan / PER_DB if power.is_planned else None,
        "range_db": power.range / PER_DB,
        "resolution_db": power.resolution / PER_DB,
    }


def _powers(group: Group) -> str:
    """Subchannels that are alike share a clause."""
    alike: dict[str, list[int]] = {}
    for i, power in ((i, group.settings[k]) for i, k in group.powers.items()):
        plan = power.show(power.plan) if power.is_planned else "what the operator set"
        text = f"within {power.show_span(power.range)} of {plan}" if power.range else "left alone"
        alike.setdefault(text, []).append(i)
    step = group.settings[-1].show_span(group.settings[-1].max_step)
    clauses = (f"{group.subchannels(signals)} {text}" for text, signals in alike.items())
    return f"{'; '.join(clauses)}; steps up to {step}; the total stays within 0.1 dB"


def _written(config: Config, name: str) -> dict[Kind, list[int]]:
    """The lasers of which each kind of setting may move."""
    gate = _gate(config.groups[name].barring(config.bars(name)))
    written: dict[Kind, list[int]] = {}
    for k, setting in enumerate(gate.group.settings):
        if gate.lowest[k] < gate.highest[k]:
            written.setdefault(setting.kind, []).append(gate.group.owners[k])
    return written


def _lasers(group: Group) -> list[dict[str, Any]]:
    gate = _gate(group)
    return [
        {
            "subchannel": group.label(i) if i < group.scored else "far end",
            "laser": str(signal.laser.port),
            "receiver": str(signal.receiver.port) if signal.receiver else None,
            "planned_mhz": signal.laser.frequency.plan,
            "lowest_mhz": gate.lowest[i],
            "highest_mhz": gate.highest[i],
            "moves": gate.lowest[i] < gate.highest[i],
            "resolution_mhz": signal.laser.frequency.resolution,
            "symbol_rate_gbd": signal.symbol_rate_gbd,
            "min_snr_db": signal.receiver.min_snr_db if signal.receiver else None,
            **({"power": _power(signal.laser.power)} if signal.laser.power else {}),
        }
        for i, signal in enumerate(group.signals)
    ]


def _filter_table(group: Group) -> Table:
    table = new_table("Filter", "Subchannels", "Centre (THz)", "Width (GHz)", text_columns=2)
    for one in (one for one in group.passbands if one.direction == "forward"):
        ours = ((group.planned_mhz[i], group.label(i)) for i in one.signals)
        row = sorted([*ours, *((other.frequency_mhz, "other") for other in one.foreign)])
        table.add_row(
            *(printable(one.name or "-"), ", ".join(label for _, label in row)),
            *(f"{one.center_mhz / 1e6:.6f}", f"{one.width_mhz / 1e3:g}"),
        )
    return table


def _plan_table(lasers: list[dict[str, Any]]) -> Table:
    headers = ("Laser", "Receiver", "Planned (THz)", "GBd", "Range (GHz)", "Floor (dB)")
    table = new_table("Subchannel", *headers, text_columns=3)
    for one in lasers:
        low, high = ((one[end] - one["planned_mhz"]) / 1e3 for end in ("lowest_mhz", "highest_mhz"))
        table.add_row(
            *(one["subchannel"], printable(one["laser"]), printable(one["receiver"] or "-")),
            *(f"{one['planned_mhz'] / 1e6:.6f}", f"{one['symbol_rate_gbd']:g}"),
            f"{low:+g} to {high:+g}" if one["moves"] else _stays(one),
            decibels(one["min_snr_db"]),
        )
    return table


def _stays(laser: dict[str, Any]) -> str:
    return "left alone" if laser.get("power", {}).get("range_db") else "pinned"


def _limits(config: Config, name: str) -> Iterator[str]:
    keys = config.keys_of(name)
    yield f"steps up to {SPAN.show(keys.max_step_mhz)}"
    yield f"carrier offsets up to {SPAN.show(keys.max_carrier_offset_mhz)}"
    if any(receiver.min_snr_db is None for receiver in config.groups[name].receivers):
        yield f"with no floor, a dip of {DEFAULT_DIP_DB:g} dB"
    count = f" or {keys.max_measurements} measurements" if keys.max_measurements else ""
    yield f"a search of up to {DURATION.show(keys.max_duration_s)}{count}"


def _writes(config: Config, name: str) -> str:
    if refusal := config.refusal(name):
        return f"nothing: {refusal}"
    if not (written := _written(config, name)):
        return "nothing: every laser is pinned"
    kind = "simulated" if config.is_simulated else "real"
    text = ", and ".join(
        f"the {setting} of {len(lasers)} {kind} laser{'s' * (len(lasers) > 1)}"
        for setting, lasers in written.items()
    )
    return "; ".join([text, *(f"no {one}: {why}" for one, why in config.bars(name).items())])


def _triggers(triggers: Triggers, members: Iterable[SuperchannelSettings]) -> Iterator[str]:
    lasting = f" for {DURATION.show(triggers.sustain_s)}" if triggers.sustain_s else ""
    if triggers.every_s:
        yield f"every {DURATION.show(triggers.every_s)}"
    if triggers.cron:
        yield f"cron {triggers.cron} ({triggers.time_zone})"
    if triggers.drop_db:
        yield f"a drop of {triggers.drop_db:g} dB{lasting}"
    levels_db = {one.triggers.below_db for one in members}
    if stated := " or ".join(f"{db:g}" for db in sorted(db for db in levels_db if db is not None)):
        yield f"an SNR below {stated} dB{', by superchannel' * (len(levels_db) > 1)}{lasting}"
    yield from map(_alarm, triggers.alarms)


def _alarm(alarm: AlarmFilter) -> str:
    terms = [f"{key} {text}" for key, text in alarm.model_dump(exclude_defaults=True).items()]
    return f"an alarm with {' and '.join(terms)}" if terms else "any alarm on its channels"


def _window(window: Window) -> str:
    days = "every day" if len(set(window.days)) == 7 else f"on {', '.join(window.days) or 'no day'}"
    return f"{window.start} to {window.end} {days}"
