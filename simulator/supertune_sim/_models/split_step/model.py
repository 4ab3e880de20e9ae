"""Sends the subchannels through the link, element by element."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from supertune_common.errors import InputError
from supertune_sim._models import optics
from supertune_sim._models.interface import (
    Floats,
    Quality,
    offsets_ghz,
    quality_of,
    transceiver_nsr,
)
from supertune_sim._models.split_step.dispersion import disperse
from supertune_sim._models.split_step.grid import Field, Grid
from supertune_sim._models.split_step.propagation import propagate
from supertune_sim._models.split_step.resolution import MAX_SAMPLES, Resolution, choose_resolution
from supertune_sim._models.split_step.transceiver import Signal, Transceiver
from supertune_sim._scenario import Amplifier, Element, Fiber, Scenario

DEFAULT_SYMBOLS = 4096
DEFAULT_TOLERANCE_DB = 0.02
LEAST_SYMBOLS = 256

# The band grows in steps of this factor, so that small moves keep one grid and its caches.
_BAND_GROWTH = 1.05


class SplitStepModel:
    """The reference model. Its SNRs are measured, so they carry sampling noise.

    `symbols` counts those of the slowest subchannel, on each polarisation. For checks of the
    model itself, `gaussian` sends Gaussian symbols, and `refine_steps` and `refine_rate`
    multiply the number of steps and the sample rate.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int = 0,
        symbols: int | None = None,
        tolerance_db: float | None = None,
        gaussian: bool = False,
        refine_steps: int = 1,
        refine_rate: int = 1,
    ) -> None:
        symbols = DEFAULT_SYMBOLS if symbols is None else symbols
        self._tolerance_db = DEFAULT_TOLERANCE_DB if tolerance_db is None else tolerance_db
        _check_options(seed, symbols, self._tolerance_db)
        self._scenario = scenario
        self._path = scenario.path
        self._seed = seed
        self._refine = (refine_steps, refine_rate)
        rates = np.array([s.symbol_rate_gbd for s in scenario.subchannels])
        self._bin_ghz = float(rates.min()) / symbols
        roll_offs = np.array([s.roll_off for s in scenario.subchannels])
        self._half_widths_ghz = rates * (1 + roll_offs) / 2 + 4 * self._bin_ghz
        self._planned_band_ghz = self._band_ghz(offsets_ghz(scenario, scenario.frequencies_mhz))
        self._set_up = functools.lru_cache(maxsize=2)(self._new_set_up)
        self.resolution = self._set_up(1)[0]
        self.transceivers = [
            Transceiver(scenario, s, round(count), self._random(0, index), gaussian=gaussian)
            for index, (s, count) in enumerate(
                zip(scenario.subchannels, rates / self._bin_ghz, strict=True)
            )
        ]

    def evaluate(
        self, frequencies_mhz: Sequence[float], *, filter_shift_mhz: float = 0.0
    ) -> Quality:
        received = self.transmit(frequencies_mhz, filter_shift_mhz=filter_shift_mhz)
        nsr = [t.noise_to_signal(r) for t, r in zip(self.transceivers, received, strict=True)]
        return quality_of(self._scenario, np.array(nsr) + transceiver_nsr(self._scenario))

    def transmit(
        self, frequencies_mhz: Sequence[float], *, filter_shift_mhz: float = 0.0
    ) -> list[Signal]:
        """Each subchannel's received symbols, without the transceivers' own noise."""
        offsets = offsets_ghz(self._scenario, frequencies_mhz)
        growth = math.log(self._band_ghz(offsets) / self._planned_band_ghz, _BAND_GROWTH)
        resolution, grid = self._set_up(max(math.ceil(growth), 1))
        carriers = list(zip(self.transceivers, np.rint(offsets / self._bin_ghz), strict=True))
        launched = np.zeros((2, grid.size), np.complex64)
        for transceiver, carrier in carriers:
            transceiver.send(launched, int(carrier))
        arrived = grid.unpack(self._cross(grid, grid.pack(launched), resolution, filter_shift_mhz))
        return [transceiver.receive(arrived, int(carrier)) for transceiver, carrier in carriers]

    def _band_ghz(self, offsets: Floats) -> float:
        return 2 * float((np.abs(offsets) + self._half_widths_ghz).max())

    def _new_set_up(self, growth: int) -> tuple[Resolution, Grid]:
        band_ghz = self._planned_band_ghz * _BAND_GROWTH**growth
        chosen = choose_resolution(self._scenario, band_ghz, self._bin_ghz, self._tolerance_db)
        steps = tuple(count * self._refine[0] for count in chosen.steps)
        resolution = Resolution(chosen.samples * self._refine[1], steps, band_ghz)
        return resolution, Grid(resolution.samples, self._bin_ghz)

    def _cross(
        self, grid: Grid, spectrum: Field, resolution: Resolution, shift_mhz: float
    ) -> Field:
        """The spectrum after the link and an ideal compensation of its dispersion."""
        center_mhz = self._scenario.center_mhz
        steps = iter(resolution.steps)
        dispersion_ns2 = 0.0
        for index, element in enumerate(self._path):
            if isinstance(element, Fiber):
                spectrum = propagate(
                    grid, spectrum, element, center_mhz, next(steps), resolution.band_ghz
                )
                dispersion_ns2 += optics.beta2_ns2_per_km(element, center_mhz) * element.length_km
                continue
            transfer = functools.partial(self._transfer, grid, element, shift_mhz)
            # A shifted filter is not kept: a drifting one would fill the cache for nothing.
            spectrum *= transfer() if shift_mhz else grid.kept(element, transfer)
            if isinstance(element, Amplifier):
                noise = functools.partial(self._noise, grid, element, index)
                spectrum += grid.kept(("noise", index), noise)
        disperse(grid, spectrum, -dispersion_ns2)
        return spectrum

    def _transfer(self, grid: Grid, element: Element, shift_mhz: float) -> Field:
        gain = optics.power_gain(element, grid.offsets_ghz, self._scenario.width_mhz, shift_mhz)
        return np.asarray(np.sqrt(gain), dtype=np.complex64)

    def _noise(self, grid: Grid, amplifier: Amplifier, index: int) -> Field:
        """Drawn from the centre outwards, so that a wider grid has the same noise in the band."""
        draws = self._random(1, index).standard_normal((grid.size, 4), np.float32)
        outwards = draws.view(np.complex64)
        white = np.concatenate([outwards[0::2], outwards[1::2][::-1]]).T
        gain = optics.power_gain(amplifier, grid.offsets_ghz, self._scenario.width_mhz, 0.0)
        density = optics.ase_w_per_ghz(amplifier, gain, self._scenario.center_mhz)
        return np.asarray(grid.pack(white) * np.sqrt(density * grid.bin_ghz / 4), np.complex64)

    def _random(self, purpose: int, index: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, purpose, index])


def _check_options(seed: int, symbols: int, tolerance_db: float) -> None:
    if seed < 0:
        raise InputError("seed: must be 0 or more")
    if not LEAST_SYMBOLS <= symbols <= MAX_SAMPLES:
        raise InputError(f"symbols: must be from {LEAST_SYMBOLS} to {MAX_SAMPLES:,}")
    if not 1e-4 <= tolerance_db <= 1:
        raise InputError("tolerance: must be from 0.0001 to 1 dB")
