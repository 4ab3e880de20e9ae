"""What receivers report, and conversions for Gray-coded square QAM in Gaussian noise."""

import math
from enum import StrEnum
from statistics import NormalDist
from typing import Literal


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


Modulation = Literal["qpsk", "16qam"]

QUALITY_METRICS = (Metric.SNR, Metric.Q, Metric.BER, Metric.EVM)

# BER = weight * tail(sqrt(SNR / spread)), counting errors to the nearest neighbours.
_WEIGHT_AND_SPREAD = {"qpsk": (1.0, 1.0), "16qam": (0.75, 5.0)}
# Beyond this many sigmas the tail underflows, and the weight no longer matters.
_FAR_TAIL = 35.0


def from_snr(metric: Metric, snr_db: float, modulation: Modulation) -> float:
    """What a receiver at this SNR reports as `metric`."""
    if metric is Metric.SNR:
        return snr_db
    if metric is Metric.EVM:
        return 100 * math.pow(10, -snr_db / 20)
    weight, spread = _WEIGHT_AND_SPREAD[modulation]
    distance = math.pow(10, snr_db / 20) / math.sqrt(spread)
    if metric is Metric.BER:
        return weight * _tail(distance)
    return _amplitude_db(_reweigh(distance, weight))


def to_snr_db(metric: Metric, value: float, modulation: Modulation) -> float:
    """The SNR that gives this reading, or NaN where none does."""
    if metric is Metric.SNR:
        return value
    if metric is Metric.EVM:
        return -_amplitude_db(value / 100)
    weight, spread = _WEIGHT_AND_SPREAD[modulation]
    if metric is Metric.BER:
        distance = _inverse_tail(value / weight)
    else:
        distance = _reweigh(math.pow(10, value / 20), 1 / weight) if value < 200 else math.nan
    return _amplitude_db(distance * math.sqrt(spread))


def _tail(sigmas: float) -> float:
    return 0.5 * math.erfc(sigmas / math.sqrt(2))


def _inverse_tail(probability: float) -> float:
    return -NormalDist().inv_cdf(probability) if 0 < probability < 0.5 else math.nan


def _reweigh(sigmas: float, weight: float) -> float:
    return sigmas if sigmas > _FAR_TAIL else _inverse_tail(weight * _tail(sigmas))


def _amplitude_db(ratio: float) -> float:
    return 20 * math.log10(ratio) if 0 < ratio < math.inf else math.nan
