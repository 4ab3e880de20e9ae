"""Reads figures off a recording: hits, noise, settling time, and the change that the step made."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from statistics import fmean, median, median_low

from supertune._commissioning.recorder import SampleRecorder, Stage
from supertune._model.measurement import rounding_noise_db
from supertune._run.averaging import MIN_SAMPLES, Series
from supertune._run.receivers import SampleBuffer
from supertune_common.quality import Metric
from supertune_drivers import Sample

# A change is real from this many standard errors.
REAL_SIGMAS = 4.5
_WILD_SIGMAS, _SETTLED_SIGMAS = 5.0, 4.0
_SETTLED_DB = 0.05
_QUIETEST_DB = 0.005
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class StepResponse:
    """What one receiver showed. None stands for what could not be measured."""

    receiver: str
    metric: Metric
    snr_db: float
    # The standard deviation of one sample, and the time from one to the next.
    noise_db: float
    period_s: float
    # Away, less the mean of before and after, so that a slow drift cancels. Then its error.
    change_db: float | None
    change_error_db: float | None
    # Whether the way back reversed what the way out did.
    reversed: bool
    carrier_offset_change_mhz: float | None
    settling_s: float | None
    lost_signal: bool
    samples_without_data: int
    uncorrectable_blocks: int | None
    uncorrectable_blocks_before: int | None


def responses(recorder: SampleRecorder) -> list[StepResponse]:
    """One for each receiver, or none without a whole baseline."""
    if recorder.before is None or not recorder.metrics:
        return []
    return [_response(recorder, recorder.before, i) for i in range(len(recorder.members))]


def _response(recorder: SampleRecorder, before: Stage, i: int) -> StepResponse:
    member, metric = recorder.members[i], recorder.metrics[i]
    moves = [s for s in (recorder.away, recorder.back) if s and not s.measurement.fault]
    baseline, *after_moves = (_series(member, metric, stage, i) for stage in (before, *moves))
    # The later half of a stage is past its transient.
    noise_db = _noise_db([baseline, *(series[len(series) // 2 :] for series in after_moves)])
    starts = [_first_settled(series, noise_db) for series in after_moves]
    settled = [series[k:] for series, k in zip(after_moves, starts, strict=True)]
    change_db, error_db, is_reversed = _change([baseline, *settled], noise_db)

    bad = [s for s in recorder.later[i] if s.metric is metric and math.isnan(member.snr_db(s))]
    dead = [sample for sample in bad if not math.isnan(sample.value)]
    counts, later_counts = (
        _values(samples, Metric.UNCORRECTABLE_BLOCKS)
        for samples in (before.samples[i], recorder.later[i])
    )
    blocks = _rise([counts[-1], *later_counts]) if counts and later_counts else None
    waits_s = [series[0][0] - stage.began_at for series, stage in zip(settled, moves, strict=True)]
    return StepResponse(
        receiver=member.name,
        metric=metric,
        snr_db=before.measurement.snr_db[i],
        noise_db=noise_db,
        period_s=max(member.period_s, median(b[0] - a[0] for a, b in pairwise(baseline))),
        change_db=change_db,
        change_error_db=error_db,
        reversed=is_reversed,
        carrier_offset_change_mhz=_offset_change_mhz([before, *moves], i),
        settling_s=max(waits_s, default=None),
        lost_signal=bool(dead) or i in recorder.alarmed,
        samples_without_data=len(bad) - len(dead),
        uncorrectable_blocks=blocks,
        uncorrectable_blocks_before=_rise(counts) if counts else None,
    )


def lasting_change(
    recorder: SampleRecorder, stages: Sequence[Stage], i: int, noise_db: float
) -> tuple[float | None, float | None, bool]:
    """As `change_db`, its error and `reversed`, by only the later half of each stay after a move.

    Under much noise, a change that faded would otherwise pass for settled.
    """
    baseline, *moved = (_series(recorder.members[i], recorder.metrics[i], s, i) for s in stages)
    return _change([baseline, *(series[len(series) // 2 :] for series in moved)], noise_db)


def faded_db(recorder: SampleRecorder, stage: Stage, i: int, noise_db: float) -> float | None:
    """How far an SNR stood over its final level for a part of this stay, if it clearly did."""
    values = [value for _, value in _series(recorder.members[i], recorder.metrics[i], stage, i)]
    tail = values[-max(MIN_SAMPLES, len(values) // 4) :]
    level_db, sigma_db = median(tail), max(noise_db, rounding_noise_db(values), _QUIETEST_DB)
    # A repeated value may be one measurement sent twice, and a lone one may be wild.
    early = [value for value, _ in groupby(values[: -len(tail)])]
    rises = (
        (median_low(early[k : k + count]) - level_db, count)
        for count in (2, 4, 8)
        for k in range(len(early) - count + 1)
    )
    return max(
        (
            rise_db
            for rise_db, count in rises
            if rise_db > REAL_SIGMAS * sigma_db * math.sqrt(1 / count + 1.5 / len(tail))
            and rise_db > _SETTLED_DB
        ),
        default=None,
    )


def _series(member: SampleBuffer, metric: Metric, stage: Stage, i: int) -> Series:
    points = (
        (sample.taken_at, member.snr_db(sample))
        for sample in stage.samples[i]
        if sample.metric is metric and sample.taken_at >= stage.began_at
    )
    return [point for point in points if not math.isnan(point[1])]


def _values(samples: Sequence[Sample], metric: Metric) -> list[float]:
    return [sample.value for sample in samples if sample.metric is metric and sample.valid]


def _rise(counts: Sequence[float]) -> int:
    """What a counter gained. One that falls was cleared, and has counted from zero since."""
    return round(sum(new - old if new >= old else new for old, new in pairwise(counts)))


def _tame(series: Series, noise_db: float = 0.0) -> list[float]:
    """The values, without the wild ones."""
    values = [value for _, value in series]
    middle = median(values)
    spread = _MAD_TO_SIGMA * median(abs(value - middle) for value in values)
    reach = _WILD_SIGMAS * max(spread, noise_db, _SETTLED_DB)
    return [value for value in values if abs(value - middle) <= reach]


def _noise_db(stays: Sequence[Series]) -> float:
    groups = [(values, fmean(values)) for values in map(_tame, stays)]
    squares = sum((value - mean) ** 2 for values, mean in groups for value in values)
    return math.sqrt(squares / max(sum(len(values) - 1 for values, _ in groups), 1))


def _first_settled(series: Series, noise_db: float) -> int:
    """The index from which the values stay at their final level. A lone stray is a wild sample."""
    tail = series[-max(MIN_SAMPLES, len(series) // 3) :]
    level_db = median(value for _, value in tail)
    rounding_db = rounding_noise_db(value for _, value in series)
    band_db = max(_SETTLED_SIGMAS * max(noise_db, rounding_db), _SETTLED_DB)
    strays = [abs(value - level_db) > band_db for _, value in series[: -len(tail)]]
    ends = (k + 1 for k, stray in enumerate(strays) if stray and (k == 0 or strays[k - 1]))
    return max(ends, default=0)


def _change(stays: Sequence[Series], noise_db: float) -> tuple[float | None, float | None, bool]:
    if len(stays) < 3:
        return None, None, False
    groups = [_tame(series, noise_db) for series in stays]
    before, away, back = map(fmean, groups)
    # A repeated value may be one measurement sent twice, and rounding does not average out.
    counts = [len(list(groupby(values))) for values in groups]
    rounding_db = rounding_noise_db(value for values in groups for value in values)
    variances = [max(noise_db, _QUIETEST_DB) ** 2 / count + rounding_db**2 for count in counts]
    error_db = math.sqrt(variances[1] + (variances[0] + variances[2]) / 4)
    change_db = away - (before + back) / 2
    return change_db, error_db, abs(back - before) < abs(change_db)


def _offset_change_mhz(stages: Sequence[Stage], i: int) -> float | None:
    offsets = [stage.measurement.carrier_offset_mhz.get(i) for stage in stages]
    match offsets:
        case [float() as before, float() as away, float() as back]:
            change_mhz = away - (before + back) / 2
            # An offset that did not come back has drifted, and shows nothing.
            return change_mhz if abs(back - before) < abs(change_mhz) else 0.0
    return None
