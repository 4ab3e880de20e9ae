"""Recognises one shelf behind two devices: NETCONF to tune it, say, and gNMI to hear it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from supertune._discovery.survey import Survey
from supertune_common.quality import Metric

# Two readings of one receiver, taken at about the same time, are at least this close.
_SAME_SNR_DB = 0.5
_SAME_READINGS_DB = 0.1


@dataclass(eq=False)
class FoundShelf:
    """The devices that reach one piece of equipment."""

    surveys: list[Survey]

    @property
    def name(self) -> str:
        return (self.tuner or self.surveys[0]).name

    @property
    def tuner(self) -> Survey | None:
        """NETCONF goes first, since it can lock and can undo a move by itself."""
        tuners = [survey for survey in self.surveys if survey.tunes]
        return min(tuners, key=lambda s: s.source.settings.driver != "netconf", default=None)

    @property
    def channels(self) -> list[str]:
        return list(dict.fromkeys(name for survey in self.surveys for name in survey.channels))

    def frequency_mhz(self, channel: str) -> int | None:
        surveys = sorted(self.surveys, key=lambda survey: survey is not self.tuner)
        known = (s.channels[channel].frequency_mhz for s in surveys if channel in s.channels)
        return next(filter(None, known), None)

    def can_tune(self, channel: str) -> bool:
        found = self.tuner.channels.get(channel) if self.tuner else None
        return bool(found and found.frequency_mhz)

    def listener(self, channel: str) -> Survey | None:
        """The device to read this receiver from: rather a stream than the tuner's polls."""
        surveys = [s for s in self.surveys if (c := s.channels.get(channel)) and c.receives]
        return min(
            surveys,
            key=lambda s: (not s.channels[channel].is_lit, s is self.tuner),
            default=None,
        )


def find_shelves(surveys: Sequence[Survey]) -> list[FoundShelf]:
    """The best matches are made first, and a shelf has at most one device of each driver."""
    shelves = {survey.name: FoundShelf([survey]) for survey in surveys if not survey.is_empty}
    answered = [shelf.surveys[0] for shelf in shelves.values()]
    matches = [(_likeness(a, b), a.name, b.name) for a, b in combinations(answered, 2)]
    for likeness, first, second in sorted(matches, key=lambda match: -match[0]):
        kept, merged = shelves[first], shelves[second]
        drivers = [s.source.settings.driver for s in (*kept.surveys, *merged.surveys)]
        if likeness and len(set(drivers)) == len(drivers):
            kept.surveys += merged.surveys
            shelves |= {survey.name: kept for survey in merged.surveys}
    return list(dict.fromkeys(shelves.values()))


def _likeness(a: Survey, b: Survey) -> int:
    """0 unless they could be one shelf. Like channels prove nothing: two ends have those too."""
    if a.source.settings.driver == b.source.settings.driver:
        return 0
    pairs = [(channel, b.channels[n]) for n, channel in a.channels.items() if n in b.channels]
    frequencies = [(x.frequency_mhz, y.frequency_mhz) for x, y in pairs]
    if not pairs or any(x and y and x != y for x, y in frequencies):
        return 0
    both_receive = all(any(c.receives for c in s.channels.values()) for s in (a, b))
    if both_receive and not any(x.receives and y.receives for x, y in pairs):
        return 0
    apart_db = [
        abs(x.snr_db - y.snr_db)
        for x, y in pairs
        if x.snr_db and y.snr_db and x.metrics.get(Metric.SNR) and y.metrics.get(Metric.SNR)
    ]
    if apart_db and min(apart_db) > _SAME_SNR_DB:
        return 0
    # A broker's address says nothing of the shelf, so there the readings have to.
    is_relayed = not (a.tunes and b.tunes)
    same_readings = is_relayed and bool(apart_db) and max(apart_db) <= _SAME_READINGS_DB
    return 4 * bool(_labels(a) & _labels(b)) + 2 * (_host(a) == _host(b)) + same_readings


def _host(survey: Survey) -> object:
    return getattr(survey.source.settings, "host", survey.name)


def _labels(survey: Survey) -> set[str]:
    """What a device is called, less its protocol: `west-gnmi` is `west`."""
    settings = survey.source.settings
    words = re.split(r"[\W_]+", survey.name.lower())
    protocol = (settings.driver, "telemetry", "grpc", "ssh", "nc")
    labels = {"-".join(word for word in words if word not in protocol)}
    labels |= {str(getattr(settings, key, None) or "").lower() for key in ("source", "target")}
    return labels - {""}
