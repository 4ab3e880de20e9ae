"""Turns the updates of one device into readings of its optical channels, and alarms."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from supertune_common.quality import Metric
from supertune_drivers._contract import Alarm, Inventory
from supertune_drivers._decoding import paths
from supertune_drivers._decoding.alarms import Alarms
from supertune_drivers._decoding.assignments import Assignments
from supertune_drivers._decoding.flags import Flags
from supertune_drivers._decoding.lasers import ReportedLasers
from supertune_drivers._decoding.limits import MAX_ENTRIES, MAX_TEXT
from supertune_drivers._decoding.paths import DELETED, Owner, Path, Place, Update, locate, path_text
from supertune_drivers._decoding.values import judge, to_number, to_text, why_invalid
from supertune_drivers._decoding.vocabulary import (
    FLAG,
    Meaning,
    UnusableLeafError,
    Vocabulary,
    vocabulary_of,
)

_LOGICAL_ROOT = ("terminal-device", "logical-channels", "channel")
_ALARM_ROOT = ("system", "alarms", "alarm")
_SHOW_LIGHT = frozenset({Metric.SNR, Metric.Q})
# Looking up an enum's member is slow, and these are needed for every value.
_LOGICAL, _FREQUENCY = Owner.LOGICAL_CHANNEL, Metric.FREQUENCY
_IN_PARTS = "frequency"
_MAX_CAUSES = 1000
# Remembering a path that means nothing saves working that out again.
_MAX_UNUSED = 2000


class Reading(NamedTuple):
    """A value as the payload has it. Whether it is new is for Freshness to say."""

    channel: str
    metric: Metric
    value: float
    valid: bool
    stamp_s: float | None = None
    # How far back it may reach, as an average does; infinite where that is not known.
    reach_s: float = 0.0


@dataclass(slots=True, eq=False)
class _Source:
    """One leaf that carries a metric. A channel may have several for the same metric."""

    place: Place
    metric: Metric
    average: bool
    rank: int
    # How far back it reaches, where its profile says.
    period_s: float = 0.0
    convert: Callable[[object], object] | None = None
    ever_valid: bool = False
    # How many assignments lie between it and the optical channel.
    hops: int = 0
    path: Path = ()
    unless: Mapping[str, tuple[str, ...]] | None = None


# A source's value, whether it is valid, and its stamp. A plain tuple is made far sooner.
_Value = tuple[_Source, float, bool, float | None]


class Decoder:
    """Remembers assignments, alarms and channels from one payload to the next."""

    def __init__(
        self,
        logical_channels: Mapping[int, str] | None = None,
        vocabulary: Vocabulary | None = None,
    ) -> None:
        # The parsers need it too.
        self.vocabulary = vocabulary or vocabulary_of()
        self.lasers = ReportedLasers()
        # The names of the profiles whose leaves were seen, in a vocabulary of several.
        self.platforms: dict[str, None] = {}
        self._assignments = Assignments(logical_channels or {})
        self._alarms = Alarms()
        self._sources: dict[Path, _Source] = {}
        self._chosen: dict[tuple[str, Metric], _Source] = {}
        self._waiting: dict[_Source, _Value] = {}
        self._intervals_s: dict[tuple[Owner, str, Metric], float] = {}
        self._lit: dict[str, dict[Metric, bool]] = {}
        self._frequencies_mhz: dict[str, int | None] = {}
        self._media: dict[str, dict[str, object]] = {}
        self._unused: set[Path] = set()
        self._causes: dict[Path, str] = {}
        # The frequencies that this payload gave in parts, by their source.
        self._in_parts: dict[_Source, float | None] = {}
        self._flags = Flags()
        self._reassigned = False
        # Counts the payloads that may have changed an assignment.
        self.reassignments = 0

    def decode(self, updates: Iterable[Update]) -> list[Reading | Alarm]:
        """What one payload says. A value that came before its assignment comes out with it."""
        values: list[_Value] = []
        for path, raw, stamp_s in updates:
            if raw is DELETED:
                self._delete(path, stamp_s)
            elif source := self._sources.get(path) or self._note(path, raw, stamp_s):
                number = source.convert(raw) if source.convert else raw
                value, valid = judge(source.metric, number)
                if valid:
                    source.ever_valid = True
                elif path not in self._causes and (value or source.metric is not Metric.BER):
                    self._drop(path, why_invalid(source.metric, number))
                values.append((source, value, valid, stamp_s))
        while self._in_parts:
            source, stamp_s = self._in_parts.popitem()
            value, valid = judge(source.metric, self.lasers.frequency_mhz(source.place.key))
            whole = ((_IN_PARTS, source.place.key),)
            self._causes.pop(whole, None)
            if not valid:
                self._drop(whole, self.lasers.why_no_frequency(source.place.key))
            values.append((source, value, valid, stamp_s))
        if self._flags:
            values = self._trusted(values)
        released = self._reassign({value[0] for value in values}) if self._reassigned else ()
        return [*released, *(self._readings(values) if values else ()), *self._alarms.news()]

    def reconnected(self) -> None:
        """Start a new stream, in which alarms that still stand are reported again."""
        self._alarms.restart()

    def sweep_alarms(self, *, only_sampled: bool = False) -> list[Alarm]:
        """Clear the alarms not heard of since the last sweep. Call it after a full list.

        Where there is no full list, `only_sampled` spares those that were never repeated.
        """
        return self._alarms.sweep(only_sampled)

    def inventory(self) -> Inventory:
        """The optical channels and media channels seen so far."""
        media = {}
        for index, leaves in self._media.items():
            lower, has_lower = judge(Metric.FREQUENCY, leaves.get("lower-frequency"))
            upper, has_upper = judge(Metric.FREQUENCY, leaves.get("upper-frequency"))
            name = to_text(leaves.get("name")) or index
            if has_lower and has_upper:
                media[f"{name} ({index})" if name in media else name] = (round(lower), round(upper))
        return Inventory(dict(self._frequencies_mhz), media)

    def logical_channels(
        self, channels: Collection[str], *, only_direct: bool = False
    ) -> dict[str, str]:
        """The optical channel of each logical channel that is known to ride on one of these."""
        found = ((index, self._assignments.resolve(index)) for index in self._assignments.indexes())
        return {
            index: target[0]
            for index, target in found
            if target and target[0] in channels and (target[1] == 1 or not only_direct)
        }

    def unassigned(self) -> list[Reading]:
        """The last values of logical channels with no known optical channel, by their index."""
        waiting = list(self._waiting.values())
        indexes = {source.place.key for source in self._waiting}
        stand_in = Decoder()
        stand_in._intervals_s = self._intervals_s
        for index in indexes:
            stand_in._assignments.update(index, "", "optical-channel", index)
        return stand_in._readings(waiting)

    def dropped(self) -> dict[str, str]:
        """Why each leaf that looked like a metric gave no valid reading, by its path."""
        chosen = set(self._chosen.values())
        passed_over = {
            path: f"a better leaf gives this channel's {source.metric}"
            for path, source in self._sources.items()
            if source not in chosen and source not in self._waiting
        }
        return {path_text(path): cause for path, cause in (self._causes | passed_over).items()}

    def _drop(self, path: Path, cause: str) -> None:
        if len(self._causes) < _MAX_CAUSES:
            self._causes[path] = cause

    def _note(self, path: Path, raw: object, stamp_s: float | None) -> _Source | None:
        """Remember what a leaf says of the device's layout, or return it as a new source."""
        if path in self._unused:
            return None
        place = locate(path)
        if place is None or not place.below:
            return self._note_leaf(path, None, raw, stamp_s)
        leaf = place.below[-1]
        if place.owner is Owner.ALARM:
            if leaf in paths.ALARM_LEAVES and self._alarms.is_newest(place.key, leaf, stamp_s):
                self._alarms.update(place.key, leaf, to_text(raw))
        elif place.owner is Owner.MEDIA_CHANNEL:
            self._note_media(place, raw)
        elif place.owner is Owner.LOGICAL_CHANNEL and leaf in paths.ASSIGNMENT_LEAVES:
            assignment = (place.assignment or "")[:MAX_TEXT]
            self._reassigned |= self._assignments.update(place.key, assignment, leaf, to_text(raw))
        else:
            return self._note_leaf(path, place, raw, stamp_s)
        return None

    def _note_media(self, place: Place, raw: object) -> None:
        leaf = place.below[-1]
        if leaf in paths.MEDIA_LEAVES and len(place.below) <= 2 and len(self._media) < MAX_ENTRIES:
            self._media.setdefault(place.key, {})[leaf] = to_text(raw)[:MAX_TEXT]

    def _note_leaf(
        self, path: Path, place: Place | None, raw: object, stamp_s: float | None
    ) -> _Source | None:
        try:
            meaning = self.vocabulary.meaning(path, place)
        except UnusableLeafError as error:
            self._drop(path, str(error))
            meaning = None
        if meaning is None:
            if len(self._unused) < _MAX_UNUSED:
                self._unused.add(path)
            return None
        term, place, statistic = meaning
        self.platforms[term.platform] = None
        if len(self._sources) >= MAX_ENTRIES:
            return None
        if term.role == FLAG:
            self._flags.note(path, raw, stamp_s)
            return None
        if not isinstance(term.role, Metric):
            return self._note_part(path, meaning, raw, stamp_s)
        if statistic == "interval":
            if len(self._intervals_s) < MAX_ENTRIES:
                self._intervals_s[place.owner, place.key, term.role] = to_number(raw) / 1e9
            return None
        period_s = term.leaf.period_s
        average = statistic == "avg" or period_s > 0
        source = _Source(place, term.role, average, term.rank, period_s, term.convert)
        source.path, source.unless = path, term.leaf.unless
        self._sources[path] = source
        return source

    def _trusted(self, values: list[_Value]) -> list[_Value]:
        """Without those that the device itself doubts. One that shows a dead link stays."""
        kept = []
        for value in values:
            source, _, valid, stamp_s = value
            if valid and (cause := self._flags.doubt(source.path, source.unless, stamp_s)):
                self._drop(source.path, cause)
                self._offer(source)
            else:
                kept.append(value)
        self._flags.clear()
        return kept

    def _note_part(
        self, path: Path, meaning: Meaning, raw: object, stamp_s: float | None
    ) -> _Source | None:
        """A laser's configured frequency, a part of it, or one of its limits."""
        term, place, _ = meaning
        laser = term.profile.laser
        if term.role == "frequency" and len(laser.parts) == 1:
            total = None if laser.is_openconfig else lambda raw: laser.total_mhz({"frequency": raw})
            source = self._sources[path] = _Source(place, Metric.FREQUENCY, False, 0, 0, total)
            return source
        self.lasers.note(place.key, term, raw)
        if term.role in laser.parts:
            whole = ((_IN_PARTS, place.key),)
            source = _Source(place, Metric.FREQUENCY, average=False, rank=0, ever_valid=True)
            self._in_parts[self._sources.setdefault(whole, source)] = stamp_s
        return None

    def _reassign(self, renewed: set[_Source]) -> list[Reading]:
        """Choose each channel's sources anew, and release the values that waited for this."""
        self._reassigned = False
        self.reassignments += 1
        self._chosen.clear()
        for source in self._sources.values():
            self._offer(source)
        waiting = [value for source, value in self._waiting.items() if source not in renewed]
        self._waiting.clear()
        # Without a stamp, nothing tells how long a value has waited.
        return [
            reading._replace(reach_s=math.inf) if reading.stamp_s is None else reading
            for reading in self._readings(waiting)
        ]

    def _readings(self, values: list[_Value]) -> list[Reading]:
        placed = []
        for value in values:
            if channel := self._offer(value[0]):
                placed.append((channel, value))
            else:
                self._waiting[value[0]] = value
        readings = [
            Reading(
                channel,
                source.metric,
                number,
                valid,
                stamp_s,
                self._reach_s(source) if source.average else 0.0,
            )
            for channel, (source, number, valid, stamp_s) in placed
            if self._chosen[channel, source.metric] is source
        ]
        return self._remember(readings)

    def _offer(self, source: _Source) -> str | None:
        """The source's optical channel, whose metric it now supplies unless a better one does."""
        channel = source.place.key
        if source.place.owner is _LOGICAL:
            target = self._assignments.resolve(channel)
            if target is None:
                return None
            channel, source.hops = target
        chosen = self._chosen.get((channel, source.metric))
        if chosen is not source and (chosen is None or _rank(source) < _rank(chosen)):
            self._chosen[channel, source.metric] = source
        return channel

    def _reach_s(self, source: _Source) -> float:
        if source.period_s:
            return source.period_s
        interval_s = self._intervals_s.get((source.place.owner, source.place.key, source.metric), 0)
        # The device may be reporting the last interval that it finished.
        return 2 * interval_s if interval_s > 0 else math.inf

    def _remember(self, readings: list[Reading]) -> list[Reading]:
        """Note each channel's state, and pass a BER of 0 where the SNR or Q shows light."""
        zeros: list[int] = []
        for position, (channel, metric, value, valid, stamp_s, _) in enumerate(readings):
            # One payload may hold several rounds of samples, and a link may die between two.
            if zeros and stamp_s != readings[zeros[-1]].stamp_s:
                self._pass_clean(readings, zeros)
            if channel not in self._lit:
                self._lit[channel], self._frequencies_mhz[channel] = {}, None
            if metric in _SHOW_LIGHT:
                self._lit[channel][metric] = valid
            elif metric is _FREQUENCY:
                self._frequencies_mhz[channel] = round(value) if valid else None
            elif value == 0 and metric is Metric.BER:
                zeros.append(position)
        if zeros:
            self._pass_clean(readings, zeros)
        return readings

    def _pass_clean(self, readings: list[Reading], zeros: list[int]) -> None:
        while zeros:
            position = zeros.pop()
            lit = self._lit.get(readings[position].channel, {})
            if lit.get(Metric.SNR, lit.get(Metric.Q)):
                readings[position] = readings[position]._replace(valid=True)

    def _delete(self, path: Path, stamp_s: float | None) -> None:
        place = locate(path)
        names = tuple(name for name, _ in path)
        if place is None:
            if names == _ALARM_ROOT[: len(names)]:
                self._alarms.delete(None)
            if names == _LOGICAL_ROOT[: len(names)]:
                self._assignments.delete(None)
        elif place.owner is Owner.ALARM:
            is_whole = place.below in ((), ("state",), ("id",), ("state", "id"))
            if is_whole and self._alarms.is_newest(place.key, None, stamp_s):
                self._alarms.delete(place.key)
        elif place.owner is Owner.MEDIA_CHANNEL:
            if not place.below:
                self._media.pop(place.key, None)
        elif place.owner is Owner.LOGICAL_CHANNEL and paths.removes_assignment(place.below):
            self._assignments.delete(place.key, place.assignment)
        if place is None or place.owner is not Owner.ALARM:
            self._forget_sources(path)

    def _forget_sources(self, branch: Path) -> None:
        below = [path for path in self._sources if paths.is_below(path, branch)]
        gone = {self._sources.pop(path) for path in below}
        self._reassigned = True
        for (channel, metric), source in self._chosen.items():
            if source in gone:
                self._lit.get(channel, {}).pop(metric, None)
        for source in gone:
            self._waiting.pop(source, None)


def _rank(source: _Source) -> tuple[bool, bool, bool, int, int]:
    """Lower is better: the instant value nearest the carrier, unless it is a placeholder."""
    hops = max(source.hops, 1)
    return source.average, hops > 1, not source.ever_valid, hops, source.rank
