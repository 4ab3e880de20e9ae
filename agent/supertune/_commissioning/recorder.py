"""A meter that also keeps every sample, so that the transient can be studied afterwards."""

import asyncio
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

from supertune._model.measurement import Floors, Measurement
from supertune._run.meter import Meter, Timing
from supertune._run.receivers import Receivers
from supertune_drivers import Alarm, Sample

# Enough samples to show the noise, and more of them where they come quickly.
_LEAST_SAMPLES, _MOST_SAMPLES, _NO_WAIT_S = 8, 20, 1.0
_LOSS_ALARM = re.compile(r"(?i)\b(los|lof|lol)\b|loss.of.(signal|frame|lock|light)")


@dataclass(frozen=True)
class Stage:
    """One stay of the laser: at home, a step away, or back."""

    began_at: float
    # For each receiver: what arrived from the end of the stage before to the end of this one.
    samples: list[list[Sample]]
    measurement: Measurement


def trial_timing(configured: Timing, receivers: Receivers, *, of_power: bool = False) -> Timing:
    period_s = max(member.period_s for member in receivers.members)
    quick_s = min(_MOST_SAMPLES * period_s, _NO_WAIT_S)
    window_s = max(configured.window_s, _LEAST_SAMPLES * period_s, quick_s)
    if of_power:
        # The start of a stay is compared with its end.
        window_s *= 2
    return Timing(configured.settle_s, window_s, max(configured.settle_timeout_s, 2 * window_s))


class SampleRecorder(Meter):
    """Back at home it waits for a lost signal to return, which a run has no need to."""

    def __init__(self, receivers: Receivers, timing: Timing, is_home: Callable[[], bool]) -> None:
        super().__init__(receivers, timing)
        self.members = receivers.members
        self.before: Stage | None = None
        self.away: Stage | None = None
        self.back: Stage | None = None
        # Each receiver's samples, and the receivers that raised a loss alarm, since the baseline.
        self.later: list[list[Sample]] = [[] for _ in self.members]
        self.alarmed: set[int] = set()
        self._pending: list[list[Sample]] = [[] for _ in self.members]
        self._is_home = is_home

    @contextmanager
    def listening(self) -> Iterator[None]:
        with ExitStack() as stack:
            for i, member in enumerate(self.members):
                stack.callback(member.feed.listen(member.channel, partial(self._keep, i)))
                stack.callback(member.feed.listen_for_alarms(partial(self._note, i)))
            yield

    async def measure(self, floors: Floors, moved_at: float | None) -> Measurement:
        now = asyncio.get_running_loop().time
        began_at = now() if moved_at is None else moved_at
        is_back = self.before is not None and self._is_home()
        measurement = await super().measure(floors, moved_at)
        while is_back and measurement.fault and now() < began_at + self.longest_s:
            # The same dead samples would end the next try at once, too.
            await asyncio.sleep(max(member.period_s for member in self.members))
            measurement = await super().measure(floors, now())
        stage = Stage(began_at, self._pending, measurement)
        self._pending = [[] for _ in self.members]
        if self.before is None:
            self.before = stage
        elif is_back:
            self.back = stage
        else:
            self.away = stage
        return measurement

    def _keep(self, i: int, sample: Sample) -> None:
        self._pending[i].append(sample)
        if self.before:
            self.later[i].append(sample)

    def _note(self, i: int, alarm: Alarm) -> None:
        is_loss = _LOSS_ALARM.search(f"{alarm.type} {alarm.text}".replace("_", " "))
        if self.before and alarm.active and is_loss and alarm.resource == self.members[i].channel:
            self.alarmed.add(i)
