"""The tables that have a row for each subchannel. What a phone must show comes first."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from supertune._daemon.status import SuperchannelStatus
from supertune._http.page.facts import Ends, difference
from supertune._http.page.wording import MISSING, decibels, shift, signed, terahertz
from supertune._model.group import Group
from supertune._model.result import Diagnosis, Estimate
from supertune._model.signal_sets import SignalSet, Values, by_passband, gap_errors, laser_offsets


class Column(NamedTuple):
    head: str
    # One for each signal of the set.
    cells: list[str]
    style: str = "n"


def of_run(signals: SignalSet, ends: Ends, after: str) -> Iterator[Column]:
    """`after` is the word for where the run ended."""
    old, new = signals.snapshot(ends.before), signals.snapshot(ends.after)
    yield _column("SNR before", decibels, old.snr_db)
    yield _column(f"SNR {after.lower()}", decibels, new.snr_db)
    yield _column("Gain (dB)", signed, map(difference, new.snr_db, old.snr_db), "n lead")
    yield from _margin(f"Margin {after.lower()}", signals, new.snr_db)
    yield _column("Moved (GHz)", shift, map(difference, new.frequencies_mhz, old.frequencies_mhz))
    if old.powers_dbm and new.powers_dbm:
        yield _column("Power before (dBm)", decibels, old.powers_dbm)
        yield _column(f"Power {after.lower()} (dBm)", decibels, new.powers_dbm)
    yield Column("Before (THz)", [*map(terahertz, old.frequencies_mhz)])
    yield Column(f"{after} (THz)", [*map(terahertz, new.frequencies_mhz)])
    yield from _plan(signals)


def of_status(signals: SignalSet, status: SuperchannelStatus) -> Iterator[Column]:
    group, snr_db = signals.group, signals.pick(status.snr_db)
    at_mhz = signals.pick(status.frequencies_mhz or ())
    yield _column("SNR (dB)", decibels, snr_db, "n lead")
    yield from _margin("Margin (dB)", signals, snr_db)
    yield _column("Confirmed (dB)", decibels, signals.pick(status.level_db or ()))
    yield _column(
        "From plan (GHz)", shift, map(difference, at_mhz, signals.pick(group.planned_mhz))
    )
    yield Column("Setpoint (THz)", [*map(terahertz, at_mhz)])
    if group.powers:
        yield _column("Power (dBm)", decibels, signals.pick(status.powers_dbm or ()))
    yield from _plan(signals)


def of_diagnosis(signals: SignalSet, found: Diagnosis) -> Iterator[Column]:
    group = signals.group
    offsets = signals.pick(laser_offsets(group, found))
    yield Column("Light against setpoint (GHz)", [*map(_estimate, offsets)])
    # In a network, the next signal differs from one filter to another.
    if not group.is_network:
        gaps = map(gap_errors(group, found).get, signals.signals)
        yield Column("Error in gap to next (GHz)", [*map(_estimate, gaps)])
    if len(found.power_errors) == group.scored:
        errors = (found.power_errors[i] for i in signals.signals)
        cells = [f"{signed(one.value_db)} ± {one.uncertainty_db:.2f}" for one in errors]
        yield Column("Power against the others (dB)", cells)


def filter_offsets(group: Group, found: Diagnosis) -> list[tuple[str, str]]:
    """Each filter's name and offset. None where the diagnosis is from before filters changed."""
    names = [one.name + " reverse" * (one.direction == "reverse") for one, _ in by_passband(group)]
    offsets = map(_estimate, found.filter_offsets)
    return [*zip(names, offsets, strict=True)] if len(names) == len(found.filter_offsets) else []


def _margin(head: str, signals: SignalSet, snr_db: Values) -> Iterator[Column]:
    if any(one.min_snr_db is not None for one in signals.group.receivers[: signals.group.scored]):
        margins_db = map(difference, snr_db, signals.floors_db)
        yield Column(head, [*map(signed, margins_db)], "n margin")


def _plan(signals: SignalSet) -> Iterator[Column]:
    group = signals.group
    own = [group.signals[i] for i in signals.signals]
    yield _column("Floor (dB)", decibels, signals.floors_db)
    yield Column("GBd", [f"{one.symbol_rate_gbd:g}" for one in own])
    yield Column("Laser", [str(one.laser.port) for one in own], "name")
    yield Column("Receiver", [str(group.receivers[i].port) for i in signals.signals], "name")
    if group.is_network:
        passes = (
            [one.name for one in group.passbands if i in one.signals] for i in signals.signals
        )
        yield Column("Filters", [*map(", ".join, passes)], "name")


def _column(
    head: str, show: Callable[[float | None], str], values: Iterable[float | None], style: str = "n"
) -> Column:
    return Column(head, [*map(show, values)], style)


def _estimate(estimate: Estimate | None) -> str:
    if estimate is None:
        return MISSING
    return f"{signed(estimate.value_mhz / 1000)} ± {estimate.uncertainty_mhz / 1000:.2f}"
