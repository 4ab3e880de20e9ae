"""What every model of a link takes and returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from supertune_common.errors import InputError
from supertune_common.quality import Metric, Modulation, from_snr
from supertune_sim._scenario import Scenario

Floats = NDArray[np.float64]
_Power = TypeVar("_Power", float, Floats)

# A dark or a noiseless subchannel still reads as a finite SNR, from -60 to 100 dB.
_NSR_LIMITS = (1e-10, 1e6)
_NO_POWER = 1e-250
# Far beyond any transmitter, and well within what the arithmetic holds.
_POWER_LIMITS_DBM = (-150, 100)


@dataclass(frozen=True)
class Quality:
    """What the receivers report: one value per subchannel, in the scenario's order."""

    snr_db: tuple[float, ...]
    modulations: tuple[Modulation, ...]

    @property
    def ber(self) -> tuple[float, ...]:
        """The pre-FEC bit error ratio that Gaussian noise of this SNR causes."""
        return self._as(Metric.BER)

    @property
    def q_db(self) -> tuple[float, ...]:
        return self._as(Metric.Q)

    @property
    def evm_percent(self) -> tuple[float, ...]:
        return self._as(Metric.EVM)

    def _as(self, metric: Metric) -> tuple[float, ...]:
        pairs = zip(self.snr_db, self.modulations, strict=True)
        return tuple(from_snr(metric, snr_db, modulation) for snr_db, modulation in pairs)


class LinkModel(Protocol):
    """Maps lasers' settings to signal quality. The same input gives the same output."""

    def evaluate(
        self,
        frequencies_mhz: Sequence[float],
        powers_dbm: Sequence[float] | None = None,
        *,
        filter_shift_mhz: float = 0.0,
    ) -> Quality:
        """The quality with the lasers at these true frequencies, and every filter shifted up.

        The launch powers are by default the scenario's.
        """
        ...


def offsets_ghz(scenario: Scenario, frequencies_mhz: Sequence[float]) -> Floats:
    """Each laser's distance from the scenario's centre."""
    offsets = (np.asarray(frequencies_mhz, dtype=np.float64) - scenario.center_mhz) / 1e3
    if offsets.shape != (len(scenario.subchannels),) or not np.isfinite(offsets).all():
        raise InputError(f"expected {len(scenario.subchannels)} finite frequencies, in MHz")
    return offsets


def launched_w(scenario: Scenario, powers_dbm: Sequence[float] | None = None) -> Floats:
    """Each subchannel's launch power: as given, or else as planned."""
    powers = np.asarray(scenario.powers_dbm if powers_dbm is None else powers_dbm, np.float64)
    (low, high), count = _POWER_LIMITS_DBM, len(scenario.subchannels)
    if powers.shape != (count,) or not low <= powers.min() <= powers.max() <= high:
        raise InputError(f"expected {count} launch powers, each from {low} to {high} dBm")
    return np.asarray(1e-3 * 10 ** (powers / 10))


def transceiver_nsr(scenario: Scenario) -> Floats:
    """The noise-to-signal ratio that each subchannel's transceivers add."""
    floors_db = (s.transceiver_snr_db for s in scenario.subchannels)
    return np.array([0.0 if floor is None else 10 ** (-floor / 10) for floor in floors_db])


def ratio_of(error: _Power, signal: _Power) -> _Power:
    """The noise-to-signal ratio. A receiver that gets nothing at all reads as dark."""
    return (error + _NO_POWER * _NSR_LIMITS[1]) / (signal + _NO_POWER)


def quality_of(scenario: Scenario, nsr: Floats) -> Quality:
    """The quality at these noise-to-signal ratios."""
    snr_db = -10 * np.log10(np.clip(nsr, *_NSR_LIMITS))
    return Quality(tuple(snr_db.tolist()), tuple(s.modulation for s in scenario.subchannels))
