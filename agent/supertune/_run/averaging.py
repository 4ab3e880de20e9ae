"""Turns windows of samples into means, and tells a transient from noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, linear_regression, median

from supertune._model.measurement import rounding_noise_db

# (time in s, SNR in dB), oldest first
Series = Sequence[tuple[float, float]]

# Three, because with two there is no telling which one is wild.
MIN_SAMPLES = 3
_WILD_SIGMAS = 5.0
_TREND_SIGMAS = 3.0
_QUIETEST_DB = 0.02
# A change across the window that is too small to mislead, even where it is real.
_HARMLESS_TREND_DB = 0.04
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Mean:
    snr_db: float
    uncertainty_db: float
    is_steady: bool


@dataclass(frozen=True)
class _Fit:
    """A line through a window, without its wild samples."""

    count: int
    mean_db: float
    change_db: float
    # The standard error of `change_db` for samples with unit noise.
    change_gain: float
    residual_squares: float
    ends_wild: bool


class Averager:
    """Learns the noise of one sample as a run goes on: three samples alone cannot show it."""

    def __init__(self) -> None:
        self._squares = 0.0
        self._freedom = 0

    def means(self, windows: Sequence[Series]) -> list[Mean]:
        """The mean of each receiver's window. Steady windows add to what is known of the noise."""
        known_db = math.sqrt(self._squares / self._freedom) if self._freedom else 0.0
        fits = [_fit(window, known_db) for window in windows]
        squares = sum(fit.residual_squares for fit in fits)
        freedom = sum(max(fit.count - 2, 0) for fit in fits)
        # The bend of a transient would pass for noise, so earlier windows are trusted first.
        noise_db = known_db if self._freedom else math.sqrt(squares / max(freedom, 1))
        rounding_db = rounding_noise_db(value for window in windows for _, value in window)
        means = [_mean(fit, max(noise_db, rounding_db)) for fit in fits]
        if all(mean.is_steady for mean in means):
            self._squares += squares
            self._freedom += freedom
        return means


def _mean(fit: _Fit, noise_db: float) -> Mean:
    limit_db = max(_TREND_SIGMAS * noise_db * fit.change_gain, _HARMLESS_TREND_DB)
    # The newest sample may be wild, or the start of a fall. The next one will tell.
    is_steady = abs(fit.change_db) <= limit_db and not fit.ends_wild
    uncertainty_db = noise_db / math.sqrt(fit.count)
    if not is_steady:
        uncertainty_db = math.hypot(uncertainty_db, fit.change_db)
    return Mean(fit.mean_db, uncertainty_db, is_steady)


def _fit(window: Series, known_noise_db: float) -> _Fit:
    middle = median(value for _, value in window)
    spread = _MAD_TO_SIGMA * median(abs(value - middle) for _, value in window)
    reach = _WILD_SIGMAS * max(spread, known_noise_db, _QUIETEST_DB) * (1 + 1e-9)
    kept = [(time, value) for time, value in window if abs(value - middle) <= reach]
    times = [time - kept[0][0] for time, _ in kept]
    values = [value for _, value in kept]
    slope, intercept = linear_regression(times, values)
    centre = fmean(times)
    return _Fit(
        count=len(kept),
        mean_db=fmean(values),
        change_db=slope * times[-1],
        change_gain=times[-1] / math.sqrt(sum((time - centre) ** 2 for time in times)),
        residual_squares=sum(
            (value - intercept - slope * time) ** 2
            for time, value in zip(times, values, strict=True)
        ),
        ends_wild=kept[-1] != window[-1],
    )
