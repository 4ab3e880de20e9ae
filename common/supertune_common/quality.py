"""What receivers report, and its SNR: by theory for a format, or by a measured curve."""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from statistics import NormalDist
from typing import Literal, get_args


class Metric(StrEnum):
    """What a sample measures."""

    SNR = "snr"  # dB
    Q = "q"  # dB
    BER = "ber"  # before FEC
    EVM = "evm"  # percent, RMS
    OSNR = "osnr"  # dB; not an SNR, so never optimised
    FREQUENCY = "frequency"  # MHz, as configured
    CARRIER_OFFSET = "carrier_offset"  # MHz, the received carrier less the local oscillator
    UNCORRECTABLE_BLOCKS = "uncorrectable_blocks"  # a running count


Format = Literal["qpsk", "8qam", "16qam", "64qam"]


@dataclass(frozen=True)
class BerCurve:
    """A transponder's measured BER before FEC, which falls as the SNR rises."""

    snr_db: tuple[float, ...]
    ber: tuple[float, ...]

    @cached_property
    def q_db(self) -> tuple[float, ...]:
        """Against SNR this is nearly straight, so it is what is interpolated."""
        return tuple(_amplitude_db(_inverse_tail(ber)) for ber in self.ber)


Modulation = Format | BerCurve

QUALITY_METRICS = (Metric.SNR, Metric.Q, Metric.BER, Metric.EVM)

# BER = weight * tail(sqrt(SNR / spread)) in Gaussian noise, counting errors to the nearest
# neighbours. The square formats are Gray-coded. 8QAM is two rings of four points, in which a
# third of the neighbours differ by two bits.
_WEIGHT_AND_SPREAD: dict[Format, tuple[float, float]] = {
    "qpsk": (1.0, 1.0),
    "8qam": (4 / 3, (3 + math.sqrt(3)) / 2),
    "16qam": (0.75, 5.0),
    "64qam": (7 / 12, 21.0),
}
# Counting neighbours overshoots in the dark, where half the bits are still right.
_MOST_BER = 0.4999
# Beyond this many sigmas the tail underflows, and the weight no longer matters.
_FAR_TAIL = 35.0


def from_snr(metric: Metric, snr_db: float, modulation: Modulation) -> float:
    """What a receiver at this SNR reports as `metric`."""
    if metric is Metric.SNR:
        return snr_db
    if metric is Metric.EVM:
        return 100 * math.pow(10, -snr_db / 20)
    if isinstance(modulation, BerCurve):
        q_db = _along(snr_db, modulation.snr_db, modulation.q_db)
        return ber_of_q(q_db) if metric is Metric.BER else q_db
    weight, spread = _WEIGHT_AND_SPREAD[modulation]
    distance = math.pow(10, snr_db / 20) / math.sqrt(spread)
    ber = min(weight * _tail(distance), _MOST_BER)
    if metric is Metric.BER:
        return ber
    return _amplitude_db(distance if distance > _FAR_TAIL else _inverse_tail(ber))


def to_snr_db(metric: Metric, value: float, modulation: Modulation) -> float:
    """The SNR that gives this reading, or NaN where none does."""
    if metric is Metric.SNR:
        return value
    if metric is Metric.EVM:
        return -_amplitude_db(value / 100)
    if isinstance(modulation, BerCurve):
        q_db = _amplitude_db(_inverse_tail(value)) if metric is Metric.BER else value
        return _along(q_db, modulation.q_db, modulation.snr_db) if abs(q_db) < 200 else math.nan
    weight, spread = _WEIGHT_AND_SPREAD[modulation]
    if metric is Metric.BER:
        distance = _inverse_tail(value / weight) if value < _MOST_BER else math.nan
    else:
        distance = _reweigh(math.pow(10, value / 20), 1 / weight) if value < 200 else math.nan
    return _amplitude_db(distance * math.sqrt(spread))


def is_fine(metric: Metric, value: float, coarse_steps: Sequence[float]) -> bool:
    """Whether a value has too many digits to come up twice in a row as a matter of course."""
    if metric is Metric.BER:
        return value != float(f"{value:.1e}")
    return all(abs(math.remainder(value, step)) > 1e-5 for step in coarse_steps)


def ber_of_q(q_db: float) -> float:
    return _tail(math.pow(10, min(q_db, 200) / 20))


def format_of(modulation: Modulation) -> Format:
    """A curve counts as the densest format that could do as well, give or take half a dB."""
    if not isinstance(modulation, BerCurve):
        return modulation
    # At its highest BER, where a transponder's own noise matters least.
    snr_db, ber = modulation.snr_db[0], modulation.ber[0]
    formats: tuple[Format, ...] = get_args(Format)
    able = [one for one in formats if to_snr_db(Metric.BER, ber, one) <= snr_db + 0.5]
    return able[-1] if able else "qpsk"


def modulation_name(modulation: Modulation) -> str:
    return "measured curve" if isinstance(modulation, BerCurve) else modulation.upper()


def _along(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """Beyond the ends it is dB for dB: a curve's flat end would blow noise up into SNR."""
    if not 0 < (i := bisect(xs, x)) < len(xs):
        return x + (ys[0] - xs[0] if i == 0 else ys[-1] - xs[-1])
    return ys[i - 1] + (x - xs[i - 1]) * (ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1])


def _tail(sigmas: float) -> float:
    return 0.5 * math.erfc(sigmas / math.sqrt(2))


def _inverse_tail(probability: float) -> float:
    return -NormalDist().inv_cdf(probability) if 0 < probability < 0.5 else math.nan


def _reweigh(sigmas: float, weight: float) -> float:
    return sigmas if sigmas > _FAR_TAIL else _inverse_tail(weight * _tail(sigmas))


def _amplitude_db(ratio: float) -> float:
    return 20 * math.log10(ratio) if 0 < ratio < math.inf else math.nan
