"""Works out from a device's messages why one of its receivers gave no sample."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher

from supertune_common.quality import QUALITY_METRICS, Metric
from supertune_drivers._capture.recording import Exchange
from supertune_drivers._decoding import Decoder, PayloadError, Reading, Vocabulary, vocabulary_of
from supertune_drivers._decoding.formats.published import is_from
from supertune_drivers._decoding.vocabulary import every_platform
from supertune_drivers._profiles import ProfileSettings
from supertune_drivers._profiles.catalog import DEFAULT_PROFILE

_SHOWN, _MAX_NAME = 3, 200
# The `what` of a message on a topic that the device's own `topics` do not cover.
ELSEWHERE = "message elsewhere"


@dataclass(frozen=True)
class Explanation:
    cause: str
    # The key to correct: one of the device's, or `channel` or `metric`. Empty where none would do.
    key: str
    cure: str
    nearest: list[str] = field(default_factory=list)


class _Decoded:
    """What some exchanges say in one vocabulary."""

    def __init__(
        self, exchanges: Iterable[Exchange], settings: ProfileSettings, vocabulary: Vocabulary
    ) -> None:
        self.decoder = Decoder(getattr(settings, "logical_channels", None), vocabulary)
        # By channel: its quality in all messages, and in those that carry samples.
        self.quality: dict[str, list[Reading]] = defaultdict(list)
        self.sampled: dict[str, list[Reading]] = defaultdict(list)
        self.unreadable: list[str] = []
        self.other_sources: dict[str, None] = {}
        wanted = getattr(settings, "source", None)
        for exchange in exchanges:
            try:
                messages = exchange.messages(vocabulary)
            except PayloadError as error:
                self.unreadable.append(str(error))
                continue
            for updates, source in messages:
                if wanted is None or is_from(wanted, source):
                    self._add(self.decoder.decode(updates), exchange)
                elif updates:
                    self.other_sources[source or ""] = None

    def _add(self, found: Iterable[object], exchange: Exchange) -> None:
        for reading in found:
            if isinstance(reading, Reading) and reading.metric in QUALITY_METRICS:
                self.quality[reading.channel].append(reading)
                if exchange.role == "samples":
                    self.sampled[reading.channel].append(reading)


class Transcript:
    """One device's. `listened` came while samples were awaited, and `later` from a wider look.

    `channels` is its inventory, and `platform` the profile that seems to fit it.
    """

    def __init__(
        self,
        settings: ProfileSettings,
        listened: Sequence[Exchange],
        later: Sequence[Exchange] = (),
        channels: Collection[str] = (),
        platform: str | None = None,
    ) -> None:
        self._settings, self._listened, self._later = settings, listened, later
        later = [e.model_copy(update={"role": "data"}) for e in later if e.role != "protocol"]
        self._own = own = _Decoded([*listened, *later], settings, vocabulary_of(settings.model))
        self._channels = {*channels, *own.decoder.inventory().frequencies_mhz}
        if platform is None and not own.quality:
            seen = _Decoded([*listened, *later], settings, every_platform()).decoder.platforms
            platform = next((name for name in seen if name not in ("", DEFAULT_PROFILE)), None)
        is_in_use = platform == settings.profile and not settings.profile_file
        self._platform = None if is_in_use else platform

    def asked(self) -> str:
        """The last request of the kind that brings samples."""
        sent = [e for e in self._listened if e.way == "sent" and e.role == "samples"]
        if not sent:
            return "nothing yet"
        return f"{sent[-1].what} {_some(sent[-1].paths)}".strip()

    def came_back(self) -> str:
        answers = [e for e in self._listened if e.way == "received" and e.role != "protocol"]
        answers = [e for e in answers if e.role == "samples"] or answers
        errors = Counter(e.error for e in answers if e.error)
        parts = [_some([f"{count} times {error}" for error, count in errors.items()])]
        if count := len(answers) - errors.total():
            lit = f"the quality of {_some(self._own.sampled)}" if self._own.sampled else "no sample"
            parts.append(f"{count} message{'s' * (count > 1)}, with {lit}")
        return "; ".join(filter(None, parts)) or "nothing"

    def other_profile(self) -> Explanation | None:
        """Many devices fit several, so this is a cause only where its own finds nothing."""
        if not self._platform:
            return None
        settings = self._settings
        ours = "its `profile_file`" if settings.profile_file else f"the profile {settings.profile}"
        cause = f"the device looks like {self._platform}, but is read with {ours}"
        return Explanation(cause, "profile", f"set it to {self._platform}")

    def why_invalid(self, channel: str) -> str | None:
        """For a receiver whose samples say that it is dark."""
        name = self._settings.model.own_name(channel)
        marks = [f"[{key}]" for key in (name, channel, *self._own.decoder.logical_channels([name]))]
        dropped = self._own.decoder.dropped().items()
        causes = (
            f"{path}: {cause}"
            for path, cause in dropped
            if any(mark in path for mark in marks) and "better leaf" not in cause
        )
        return next(causes, None)

    def explain(self, channel: str, metric: Metric | None = None) -> Explanation:
        """`metric` is the one that the configuration insists on, if any."""
        name = self._settings.model.own_name(channel)
        if readings := self._own.sampled.get(name):
            return _not_counted(readings, metric)
        if name in self._own.quality:
            return self._not_sampled()
        wrong_profile = None if self._own.quality else self.other_profile()
        return self._not_assigned(name) or wrong_profile or self._not_there(channel, name)

    def _not_sampled(self) -> Explanation:
        if hasattr(self._settings, "topics"):
            cause = "only a retained message has its quality, and that is old news"
            cure = "set it to how often the collector publishes, and check that it still does"
        else:
            cause = "the device shows its quality when asked, but sent none as a sample"
            cure = "set it to a period at which the device streams"
        return Explanation(cause, "sample_interval", cure)

    def _not_assigned(self, name: str) -> Explanation | None:
        loose = self._own.decoder.unassigned()
        indexes = list(dict.fromkeys(r.channel for r in loose if r.metric in QUALITY_METRICS))
        if not indexes or (name not in self._channels and (self._own.quality or self._channels)):
            return None
        cause = (
            f"quality came for logical channel {_some(indexes)}, but nothing says which optical "
            "channel that rides on"
        )
        if not hasattr(self._settings, "logical_channels"):
            return Explanation(cause, "", "assign it on the device, and let this user read that")
        example = f"{{{indexes[0]}: {name!r}}}"
        return Explanation(cause, "logical_channels", f"name each, as in {example}")

    def _not_there(self, channel: str, name: str) -> Explanation:
        own = self._own
        if name in self._channels:
            cause = self.why_invalid(channel) or "it reports no SNR, Q or BER"
            names = nearest(name, own.quality)
            cure = f"those with quality are {_some(names)}" if names else "enable its monitoring"
            return Explanation(
                f"the device has this channel, but {cause}", "channel" * bool(names), cure, names
            )
        if names := nearest(channel, self._channels):
            cure = f"the nearest that it has {'are' if names[1:] else 'is'} {_some(names)}"
            return Explanation("the device has no channel of this name", "channel", cure, names)
        if sources := [*own.other_sources]:
            cause = f"the payloads come from {_some([one or 'no named source' for one in sources])}"
            return Explanation(cause, "source", "name the right one, or leave it out")
        if own.unreadable:
            key = "topics" if "`topics`" in own.unreadable[0] else ""
            return Explanation("what came cannot be read", key, own.unreadable[0])
        if dropped := next(iter(own.decoder.dropped().items()), None):
            return Explanation("no value can be used", "", ": ".join(dropped))
        return self._nothing_of_use()

    def _nothing_of_use(self) -> Explanation:
        topics: Sequence[str] = getattr(self._settings, "topics", ())
        if topics and not any(e.topic for e in self._listened):
            cause = "nothing was published on its topics"
            if others := nearest(topics[0], {e.topic for e in self._later if e.what == ELSEWHERE}):
                return Explanation(cause, "topics", f"the broker does carry {_some(others)}")
            cure = "check that the collector publishes this often, and that this user may read it"
            return Explanation(f"{cause}, or on any other", "sample_interval", cure)
        if topics and all(e.left_out for e in self._listened if e.topic):
            heard = _some({e.topic: None for e in self._listened if e.topic})
            cause = f"the broker carries only {heard}, none of it telemetry that can be read"
            cure = "name the collector's, with {channel} or {index} for bare values"
            return Explanation(cause, "topics", cure)
        cure = "name its platform, or describe it in a `profile_file`; check this user's rights too"
        return Explanation("nothing that came is a channel in its profile's terms", "profile", cure)


def _not_counted(readings: Sequence[Reading], metric: Metric | None) -> Explanation:
    metrics = list(dict.fromkeys(reading.metric for reading in readings))
    if metric and metric not in metrics:
        cause = f"it reports {', '.join(metrics)}, but no {metric}"
        return Explanation(cause, "metric", "name one of those, or leave it out")
    if all(reading.reach_s == math.inf for reading in readings):
        cause = "its quality comes only as an average over an unknown time"
        return Explanation(cause, "", "have it send `instant`, or the average's `interval`")
    stamps = {reading.stamp_s for reading in readings if reading.stamp_s is not None}
    cause = "its quality came, but was never seen to be new"
    if stamps:
        age_s = time.time() - max(stamps)
        cause += f" (timestamps: {len(stamps)}; the newest is {age_s:z.0f} s old by our clock)"
    cure = "set it to how often the values really change, and check that they still do"
    return Explanation(cause, "refresh_interval", cure)


def nearest(name: str, names: Iterable[str]) -> list[str]:
    def distance(other: str) -> tuple[float, str]:
        ours, theirs = name[:_MAX_NAME].lower(), other[:_MAX_NAME].lower()
        return -SequenceMatcher(None, ours, theirs).ratio() - (ours in theirs), other

    return sorted(names, key=distance)[:_SHOWN]


def _some(names: Collection[str]) -> str:
    shown = ", ".join(name[:_MAX_NAME] for name in list(names)[:_SHOWN])
    return f"{shown} and {len(names) - _SHOWN} more" if len(names) > _SHOWN else shown
