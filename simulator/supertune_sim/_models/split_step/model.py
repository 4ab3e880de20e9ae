"""Sends the subchannels through the link, element by element.

A network is simulated route by route, so a ring needs no beginning. Between two passbands an
ideal switch keeps the bands of the subchannels that go on together, with all that fell in them.
Those that join come as the filters, gains and dispersion of their own routes have left them.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from supertune_common.errors import InputError
from supertune_sim._models import optics
from supertune_sim._models.interface import (
    Floats,
    Quality,
    launched_w,
    offsets_ghz,
    quality_of,
    transceiver_nsr,
)
from supertune_sim._models.split_step.dispersion import disperse
from supertune_sim._models.split_step.grid import Field, Grid, phasors
from supertune_sim._models.split_step.propagation import propagate
from supertune_sim._models.split_step.resolution import MAX_SAMPLES, Resolution, choose_resolution
from supertune_sim._models.split_step.transceiver import Signal, Transceiver
from supertune_sim._scenario import Amplifier, Element, Fiber, Scenario

DEFAULT_SYMBOLS = 4096
DEFAULT_TOLERANCE_DB = 0.02
LEAST_SYMBOLS = 256

# The band grows in steps of this factor, so that small moves keep one grid and its caches.
_BAND_GROWTH = 1.05
# Of the waveform's length, for each hop: light that meets a subchannel again is out of step.
_JOINING_DELAY = 0.137


class _Launch(NamedTuple):
    """One evaluation's lasers and filters, and how finely it is simulated."""

    carrier_bins: list[int]
    powers_w: Floats
    shift_mhz: float
    resolution: Resolution
    grid: Grid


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
        self._paths, self._routes = scenario.paths, scenario.routes
        self._members = [section.members for section in scenario.sections]
        # How many elements, and how many fibres, the sections before each one have.
        self._elements_before = list(accumulate(map(len, self._paths), initial=0))
        self._fibers_before = list(accumulate((len(_fibers(p)) for p in self._paths), initial=0))
        self._planned_w = launched_w(scenario)
        self._seed = seed
        self._refine = (refine_steps, refine_rate)
        rates = np.array([s.symbol_rate_gbd for s in scenario.subchannels])
        self._bin_ghz = float(rates.min()) / symbols
        roll_offs = np.array([s.roll_off for s in scenario.subchannels])
        self._half_widths_ghz = rates * (1 + roll_offs) / 2 + 4 * self._bin_ghz
        self._planned_band_ghz = self._band_ghz(offsets_ghz(scenario, scenario.frequencies_mhz))
        self._set_up = functools.lru_cache(maxsize=2)(self._new_set_up)
        self.resolution = self._set_up(1, 0)[0]
        self.transceivers = [
            Transceiver(scenario, s, round(count), self._random(0, index), gaussian=gaussian)
            for index, (s, count) in enumerate(
                zip(scenario.subchannels, rates / self._bin_ghz, strict=True)
            )
        ]

    def evaluate(
        self,
        frequencies_mhz: Sequence[float],
        powers_dbm: Sequence[float] | None = None,
        *,
        filter_shift_mhz: float = 0.0,
    ) -> Quality:
        received = self.transmit(frequencies_mhz, powers_dbm, filter_shift_mhz=filter_shift_mhz)
        nsr = [t.noise_to_signal(r) for t, r in zip(self.transceivers, received, strict=True)]
        return quality_of(self._scenario, np.array(nsr) + transceiver_nsr(self._scenario))

    def transmit(
        self,
        frequencies_mhz: Sequence[float],
        powers_dbm: Sequence[float] | None = None,
        *,
        filter_shift_mhz: float = 0.0,
    ) -> list[Signal]:
        """Each subchannel's received symbols, without the transceivers' own noise."""
        offsets = offsets_ghz(self._scenario, frequencies_mhz)
        powers_w = launched_w(self._scenario, powers_dbm)
        growth = math.log(self._band_ghz(offsets) / self._planned_band_ghz, _BAND_GROWTH)
        boost_db = 10 * math.log10((powers_w / self._planned_w).max())
        set_up = self._set_up(max(math.ceil(growth), 1), max(math.ceil(boost_db - 1e-6), 0))
        bins = [int(carrier) for carrier in np.rint(offsets / self._bin_ghz)]
        launch = _Launch(bins, powers_w, filter_shift_mhz, *set_up)
        received = {}
        for route in dict.fromkeys(self._routes):
            arrived = launch.grid.unpack(self._follow(route, launch))
            for i in (i for i, other in enumerate(self._routes) if other == route):
                received[i] = self.transceivers[i].receive(arrived, bins[i])
        return [received[i] for i in range(len(bins))]

    def _band_ghz(self, offsets: Floats) -> float:
        return 2 * float((np.abs(offsets) + self._half_widths_ghz).max())

    def _new_set_up(self, growth: int, boost_db: int) -> tuple[Resolution, Grid]:
        """For a band that has grown, and powers up to `boost_db` above the plan."""
        band_ghz = self._planned_band_ghz * _BAND_GROWTH**growth
        powers_w = self._planned_w * 10 ** (boost_db / 10)
        chosen = choose_resolution(
            self._scenario, powers_w, band_ghz, self._bin_ghz, self._tolerance_db
        )
        steps = tuple(count * self._refine[0] for count in chosen.steps)
        resolution = Resolution(chosen.samples * self._refine[1], steps, band_ghz)
        return resolution, Grid(resolution.samples, self._bin_ghz)

    def _follow(self, route: tuple[int, ...], launch: _Launch) -> Field:
        """The spectrum after a route and an ideal compensation of its dispersion."""
        grid = launch.grid
        spectrum = self._joining(self._members[route[0]], route[0], launch)
        for hop, section in enumerate(route):
            if hop:
                members = self._members[section]
                staying = [
                    i for i in members if self._earlier(i, section)[-1:] == (route[hop - 1],)
                ]
                spectrum *= self._bands_of(staying, launch)
                joining = self._joining([i for i in members if i not in staying], section, launch)
                turns = grid.offsets_ghz / grid.bin_ghz * (hop * _JOINING_DELAY)
                spectrum += joining * phasors(2 * np.pi * turns)
            spectrum = self._cross(spectrum, section, launch)
        disperse(grid, spectrum, -self._dispersion_ns2(route))
        return spectrum

    def _earlier(self, subchannel: int, section: int) -> tuple[int, ...]:
        route = self._routes[subchannel]
        return route[: route.index(section)]

    def _dispersion_ns2(self, sections: Iterable[int]) -> float:
        fibers = (fiber for section in sections for fiber in _fibers(self._paths[section]))
        center_mhz = self._scenario.center_mhz
        return sum(optics.beta2_ns2_per_km(one, center_mhz) * one.length_km for one in fibers)

    def _bands_of(self, subchannels: Sequence[int], launch: _Launch) -> NDArray[np.bool_]:
        offsets = launch.grid.offsets_ghz
        inside = [
            np.abs(offsets - launch.carrier_bins[i] * self._bin_ghz) <= self._half_widths_ghz[i]
            for i in subchannels
        ]
        return np.asarray(np.any(inside, axis=0))

    def _joining(self, subchannels: Sequence[int], section: int, launch: _Launch) -> Field:
        """These subchannels' light as it reaches a section, without noise."""
        grid = launch.grid
        total = np.zeros((2, *grid.shape), np.complex64)
        for earlier in dict.fromkeys(self._earlier(i, section) for i in subchannels):
            launched = np.zeros((2, grid.size), np.complex64)
            for i in (i for i in subchannels if self._earlier(i, section) == earlier):
                self.transceivers[i].send(launched, launch.carrier_bins[i], launch.powers_w[i])
            spectrum = grid.pack(launched)
            if earlier:
                path = [element for number in earlier for element in self._paths[number]]
                spectrum *= self._transfer(grid, path, launch.shift_mhz)
                disperse(grid, spectrum, self._dispersion_ns2(earlier))
            total += spectrum
        return total

    def _cross(self, spectrum: Field, section: int, launch: _Launch) -> Field:
        """The spectrum after one section's link."""
        center_mhz, (_, _, shift_mhz, resolution, grid) = self._scenario.center_mhz, launch
        steps = iter(resolution.steps[self._fibers_before[section] :])
        for index, element in enumerate(self._paths[section], self._elements_before[section]):
            if isinstance(element, Fiber):
                spectrum = propagate(
                    grid, spectrum, element, center_mhz, next(steps), resolution.band_ghz
                )
                continue
            transfer = functools.partial(self._transfer, grid, [element], shift_mhz)
            # A shifted filter is not kept: a drifting one would fill the cache for nothing.
            spectrum *= transfer() if shift_mhz else grid.kept(element, transfer)
            if isinstance(element, Amplifier):
                noise = functools.partial(self._noise, grid, element, index)
                spectrum += grid.kept(("noise", index), noise)
        return spectrum

    def _transfer(self, grid: Grid, path: Iterable[Element], shift_mhz: float) -> Field:
        gain = optics.path_gain(path, grid.offsets_ghz, self._scenario.width_mhz, shift_mhz)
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


def _fibers(path: Iterable[Element]) -> list[Fiber]:
    return [element for element in path if isinstance(element, Fiber)]


def _check_options(seed: int, symbols: int, tolerance_db: float) -> None:
    if seed < 0:
        raise InputError("seed: must be 0 or more")
    if not LEAST_SYMBOLS <= symbols <= MAX_SAMPLES:
        raise InputError(f"symbols: must be from {LEAST_SYMBOLS} to {MAX_SAMPLES:,}")
    if not 1e-4 <= tolerance_db <= 1:
        raise InputError("tolerance: must be from 0.0001 to 1 dB")
