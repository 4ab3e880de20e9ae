"""Finds the readings that look like slips. A person is asked, and has the last word."""

import math
from collections.abc import Iterator, Sequence
from statistics import median

from supertune._by_hand.saved import HandVisit, SavedSearch
from supertune._by_hand.sheet import receiver_labels
from supertune._model.group import Group, Setpoints
from supertune_common.quality import Metric

# Coherent receivers lock and report between these SNRs.
_USUAL_DB = (3.0, 32.0)
# Between the receivers of one superchannel, where there is nothing else to compare with.
_SPREAD_DB = 7.0
# What noise and a night's drift may change, with the lasers in the same place.
_IN_PLACE_DB = 0.8
# The steepest that an SNR changes, as a laser or its neighbour moves by one symbol rate.
_STEEPEST_DB = 140.0
# However far they move, and less for a reading that is unusual too. A lost digit changes more.
_MOST_DB, _MOST_UNUSUAL_DB = 9.0, 4.0


def doubts(search: SavedSearch, visit: HandVisit) -> list[str]:
    """A sentence for each. The visit has all its readings, and may be the search's last."""
    group, labels = search.terms.group, receiver_labels(search.terms.group)
    earlier = [one for one in search.visits if one is not visit]
    found = [*_repeats(group, earlier, visit)]
    for i, label in enumerate(labels):
        if why := _oddity(group, earlier, visit, i):
            found.append(f"{label} reads {visit.readings[i]}, {why}.")
    rules = search.terms.rules()
    floors = rules.floors_from(earlier[0].measurement(group)) if earlier else rules.no_floors()
    if visit.phase != "rollback" and (breach := floors.breach(visit.measurement(group))):
        found.append(f"This ends the search, since it carries traffic: {breach.text}.")
    return found


def _repeats(group: Group, earlier: Sequence[HandVisit], visit: HandVisit) -> Iterator[str]:
    def row(one: HandVisit, signals: Sequence[int]) -> list[float | None]:
        return [one.readings[i].value for i in signals]

    def place(one: HandVisit, signals: Sequence[int]) -> list[int]:
        return [one.setpoints_mhz[i] for i in signals]

    directions = list(group.directions.values())
    for signals in directions:
        alike = [n for n, one in enumerate(earlier) if row(one, signals) == row(visit, signals)]
        is_telling = sum(value is not None for value in row(visit, signals)) > 1
        has_moved = all(place(earlier[n], signals) != place(visit, signals) for n in alike)
        if alike and is_telling and has_moved:
            yield (
                f"The readings of {group.subchannels(signals)} are those of measurement "
                f"{alike[-1] + 1}, at other frequencies. Was it pasted twice, or no laser set?"
            )
    if len(directions) == 2 and len(set(row(visit, directions[0])) - {None}) > 1:
        was_alike, is_alike = (
            any(row(one, directions[0]) == row(one, directions[1]) for one in visits)
            for visits in (earlier, [visit])
        )
        if is_alike and not was_alike:
            yield "Both directions have the same readings. Was a row pasted twice?"


def _oddity(group: Group, earlier: Sequence[HandVisit], visit: HandVisit, i: int) -> str | None:
    snr_db, at = visit.readings[i].snr_db(group, i), visit.setpoints_mhz
    lit = [(n, one) for n, one in enumerate(earlier, 1) if one.readings[i].metric]
    if math.isnan(snr_db):
        same = [n for n, one in lit if one.setpoints_mhz == at]
        return f"but had light at these frequencies in measurement {same[-1]}" if same else None
    cure = "Check the " + ("exponent" if visit.readings[i].metric is Metric.BER else "digits")
    is_usual = _USUAL_DB[0] <= snr_db <= _USUAL_DB[1]
    if lit:
        number, nearest = min(
            reversed(lit), key=lambda pair: _travel(group, pair[1].setpoints_mhz, at, i)
        )
        travel = _travel(group, nearest.setpoints_mhz, at, i)
        jump_db = abs(snr_db - nearest.readings[i].snr_db(group, i))
        most_db = _MOST_DB if is_usual else _MOST_UNUSUAL_DB
        if jump_db <= min(_IN_PLACE_DB + _STEEPEST_DB * travel, most_db):
            return None
        why = "more than the retune explains" if travel else "with no retune to explain it"
        return f"{jump_db:.1f} dB from {nearest.readings[i]} in measurement {number}: {why}. {cure}"
    if not is_usual:
        return f"which is unusual for a receiver that has light. {cure}"
    others = [v for k, v in enumerate(visit.measurement(group).snr_db) if k != i and v == v]
    if len(others) > 1 and abs(snr_db - median(others)) > _SPREAD_DB:
        return f"{abs(snr_db - median(others)):.0f} dB from the other receivers. {cure}"
    return None


def _travel(group: Group, old: Setpoints, new: Setpoints, i: int) -> float:
    """In symbol rates: how far a receiver's own laser went, and the farthest of those near it."""
    moves = [
        abs(a - b) / (1000 * signal.symbol_rate_gbd)
        for a, b, signal in zip(old, new, group.signals, strict=True)
    ]
    if i >= len(moves) or group.signals[i].receiver is None:
        return max(moves)
    near = [k for pair in (*group.neighbours, *group.tied_pairs) if i in pair for k in pair]
    return moves[i] + max((moves[k] for k in near if k != i), default=0)
