"""A part of a group: a run that is for trouble in one place moves only the signals there."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from supertune._model.group import Group, Setpoints, Signal

# A smaller fall may be noise, and is nothing to win back.
_LEAST_FALL_DB = 0.25


class Fall(NamedTuple):
    """Each scored signal's reference level, and its SNR just before the run."""

    reference_db: Sequence[float]
    snr_db: Sequence[float]


def passed_by(group: Group, signals: Iterable[int]) -> tuple[str, ...]:
    """The superchannels that these signals pass. A lone one has no parts, and is not named."""
    wanted = set(signals)
    passbands = (one for one in group.passbands if wanted.intersection(one.signals))
    return tuple(dict.fromkeys(one.name for one in passbands if one.name))


def devices_near(group: Group, settings: Iterable[int]) -> set[str] | None:
    """Those whose lasers share a gap, a tie or a total with these settings. None for all."""
    near = set(passed_by(group, (group.owners[k] for k in settings)))
    passbands = (one for one in group.passbands if one.name in near)
    devices = {group.lasers[i].port.device for one in passbands for i in one.signals}
    return devices if devices and devices != {one.port.device for one in group.lasers} else None


def part_of(
    group: Group, superchannels: Collection[str], max_loss_db: float, fall: Fall | None = None
) -> Group:
    """Only the signals of these are scored and move. All others are pinned, and watched.

    Scored signals come first, so the numbers change. The labels stay.
    """
    inside = signals_of(group, superchannels)
    if fall and inside and group.objective == "min":
        group = _winning_back(group, inside, fall, max_loss_db)
    if len(inside) in (0, group.scored) and not group.is_relative:
        return group
    order = sorted(range(len(group.signals)), key=lambda i: i not in inside)
    number = {old: new for new, old in enumerate(order)}

    def watched(signal: Signal) -> Signal:
        receiver = signal.receiver and replace(signal.receiver, max_loss_db=max_loss_db)
        return replace(signal, laser=replace(signal.laser, is_pinned=True), receiver=receiver)

    outside = set(range(group.scored)) - inside
    return replace(
        group,
        signals=tuple(
            watched(group.signals[i]) if i in outside else group.signals[i] for i in order
        ),
        passbands=tuple(
            replace(one, signals=tuple(number[i] for i in one.signals)) for one in group.passbands
        ),
        ties=tuple(
            replace(
                tie,
                signal=number[tie.signal],
                oscillator=None if tie.oscillator is None else number[tie.oscillator],
            )
            for tie in group.ties
        ),
        labels=tuple(map(group.label, order)),
    )


def _winning_back(group: Group, inside: set[int], fall: Fall, max_loss_db: float) -> Group:
    """Scored against the reference levels, so that a signal which always was worse hides no gain.

    None may end more than `max_loss_db` under the worst margin that they start with.
    """
    if all(fall.reference_db[i] - fall.snr_db[i] < _LEAST_FALL_DB for i in inside):
        return group
    margins_db = {i: fall.snr_db[i] - group.receivers[i].required_snr_db for i in inside}
    signals, worst_db = list(group.signals), min(margins_db.values())
    for i, margin_db in margins_db.items():
        receiver = replace(
            group.receivers[i],
            required_snr_db=fall.reference_db[i],
            max_loss_db=round(margin_db - worst_db + max_loss_db, 2),
            is_scored_too=True,
        )
        signals[i] = replace(signals[i], receiver=receiver)
    return replace(group, signals=tuple(signals))


def renumbered(at: Setpoints, source: Group, target: Group) -> Setpoints:
    """Setpoints of a group as those of its part, or the other way round."""
    if source.labels == target.labels:
        return at
    values = {(source.laser_of(k).port, one.kind): at[k] for k, one in enumerate(source.settings)}
    return tuple(values[target.laser_of(k).port, one.kind] for k, one in enumerate(target.settings))


def signals_of(group: Group, superchannels: Collection[str]) -> set[int]:
    """The scored signals that pass any of these."""
    passbands = (one for one in group.passbands if one.name in superchannels)
    return {i for one in passbands for i in one.signals if i < group.scored}
