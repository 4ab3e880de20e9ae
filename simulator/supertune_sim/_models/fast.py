"""The fast model: power spectra in place of waveforms.

Each receiver's band is cut into cells. The signal, the neighbours' crosstalk and the noise
are followed through the link cell by cell. What the receiver samples is their spectrum folded
at the symbol rate: the folded signal's mean is the symbol, and its ripple is interference.

In a network, a neighbour's crosstalk enters where the two meet, shaped by the filters that the
neighbour has passed. From there on it shares the fate of the signal that it fell on.

Against the split-step it is too hopeful by 0.1 to 0.5 dB where Kerr noise dominates, by 0.4 dB
where each span is compensated, and by 5 dB or more without dispersion. Where phase noise is the
main impairment, it is off by 1 to 2 dB.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from supertune_sim._models import optics
from supertune_sim._models.interface import (
    Floats,
    Quality,
    launched_w,
    offsets_ghz,
    quality_of,
    ratio_of,
    transceiver_nsr,
)
from supertune_sim._models.kerr_noise import KerrNoise, kerr_noises
from supertune_sim._models.routes import Passages
from supertune_sim._scenario import Amplifier, Element, Fiber, Scenario

_CELLS = 128  # per symbol rate
_TINY = 1e-300

_Factors = list[Floats | float]


class FastModel:
    """A semi-analytic model: smooth in frequency, and free of sampling noise."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._passages = Passages(scenario)
        self._rates = np.array([s.symbol_rate_gbd for s in scenario.subchannels])
        self._roll_offs = np.array([s.roll_off for s in scenario.subchannels])
        self._powers = launched_w(scenario)
        self._floor = transceiver_nsr(scenario)
        self._equalized = scenario.receiver == "equalizer"
        # An equaliser takes two samples a symbol, so it sees a band twice as wide.
        self._edges, self._cells = _grid(2 if self._equalized else 1)
        self._pulse = optics.raised_cosine(self._cells, self._roll_offs[:, None])
        shares = self._pulse / self._pulse.sum(axis=1, keepdims=True)
        members = (list(section.members) for section in scenario.sections)
        self._links = [
            _SharedLink(scenario, path, kerr, self._rates[own], shares[own])
            for path, kerr, own in zip(scenario.paths, kerr_noises(scenario), members, strict=True)
        ]
        half_widths = self._rates * (1 + self._roll_offs) / 2
        self._meetings = self._passages.subchannels[
            [self._passages.victims, self._passages.sources]
        ]
        self._overlap_ghz = half_widths[self._meetings].sum(axis=0)

    def evaluate(
        self,
        frequencies_mhz: Sequence[float],
        powers_dbm: Sequence[float] | None = None,
        *,
        filter_shift_mhz: float = 0.0,
    ) -> Quality:
        offsets = offsets_ghz(self._scenario, frequencies_mhz)
        powers = self._powers if powers_dbm is None else launched_w(self._scenario, powers_dbm)
        gain, noise = self._propagate(offsets, powers, filter_shift_mhz)
        signal = np.sqrt(self._pulse * gain)
        if self._equalized:
            response = self._equalizer(signal, noise)
            signal, noise = _fold(signal * response), _fold(noise * response**2)
        symbol = signal.mean(axis=1)
        error = ((signal - symbol[:, None]) ** 2 + noise).mean(axis=1)
        nsr = ratio_of(error, symbol**2)
        if self._scenario.linewidth_mhz:
            nsr = nsr + self._tracking_error(nsr)
        return quality_of(self._scenario, nsr + self._floor)

    def _tracking_error(self, nsr: Floats) -> Floats:
        """The variance of the phase that a sliding average of the best length leaves."""
        walk = optics.phase_walk_per_symbol(self._scenario.linewidth_mhz, self._rates)
        length = np.maximum(np.sqrt(3 * nsr / walk), 2)
        return np.asarray(walk * (length + 3) / 12 + nsr / (4 * length))

    def _propagate(
        self, offsets: Floats, powers: Floats, shift_mhz: float
    ) -> tuple[Floats, Floats]:
        """Each route's gain in each cell, and its noise relative to the launched density."""
        passages, whose = self._passages, self._passages.subchannels
        links = list(zip(self._links, passages.rows, strict=True))
        cells_ghz = (offsets[:, None] + self._cells * self._rates[:, None])[whose]
        factors = [link.factors(cells_ghz[rows], shift_mhz) for link, rows in links]
        crosstalk = self._crosstalk(offsets, powers, cells_ghz, shift_mhz)
        # Routes' gains come first, since on a ring no passband precedes all others.
        entering = np.ones_like(cells_ghz)
        through = np.empty_like(cells_ghz)
        for (link, rows), own in zip(links, factors, strict=True):
            through[rows] = link.gain(own)
        for earlier, later in passages.steps:
            entering[later] = entering[earlier] * through[earlier]
        noise = crosstalk * through
        for (link, rows), own in zip(links, factors, strict=True):
            members = whose[rows]
            noise[rows] += link.noise(own, offsets[members], powers[members], entering[rows])
        for earlier, later in passages.steps:
            noise[later] += noise[earlier] * through[later]
        return (entering * through)[passages.last], noise[passages.last]

    def _crosstalk(
        self, offsets: Floats, powers: Floats, cells_ghz: Floats, shift_mhz: float
    ) -> Floats:
        """The spectra that join each passage's cells, relative to its own as launched."""
        passages = self._passages
        victim, source = self._meetings
        distance = offsets[victim] - offsets[source]
        overlap = np.abs(distance) < self._overlap_ghz
        victim, source, rows = victim[overlap], source[overlap], passages.victims[overlap]
        edges = distance[overlap, None] + self._edges * self._rates[victim, None]
        # Integrating over each cell keeps the result smooth even for a brick-wall spectrum.
        below = optics.raised_cosine_integral(
            edges / self._rates[source, None], self._roll_offs[source, None]
        )
        spectra = (below[:, 1:] - below[:, :-1]) * (powers[source] / powers[victim] * _CELLS)[
            :, None
        ]
        for number, has_passed in passages.has_passed.items():
            link, shaped = self._links[number], has_passed[passages.sources[overlap]]
            spectra[shaped] *= link.gain(link.factors(cells_ghz[rows[shaped]], shift_mhz))
        crosstalk = np.zeros_like(cells_ghz)
        for row, spectrum in zip(rows.tolist(), spectra, strict=True):
            crosstalk[row] += spectrum
        return crosstalk

    def _equalizer(self, signal: Floats, noise: Floats) -> Floats:
        """The response of the matched filter and the least-squares taps that follow it."""
        matched = np.sqrt(self._pulse)
        scale = 1 / ((signal**2 + noise).max(axis=1, keepdims=True) + _TINY)
        taps = _taps(self._scenario.equalizer_taps)
        return matched * taps.best_response(
            signal * matched * np.sqrt(scale), noise * self._pulse * scale
        )


class _SharedLink:
    """The elements of one passband. Each argument has a row for each subchannel that passes."""

    def __init__(
        self,
        scenario: Scenario,
        path: Sequence[Element],
        kerr: KerrNoise,
        rates: Floats,
        shares: Floats,
    ) -> None:
        """`shares` has the part of each subchannel's power that is in each cell."""
        self._rates, self._shares = rates, shares
        self._scenario = scenario
        self._kerr = kerr
        # Links repeat their elements, and each distinct one is worked out once.
        numbers: dict[Element, int] = {}
        self._order = [numbers.setdefault(element, len(numbers)) for element in path]
        self._distinct = list(numbers)
        self._is_fiber = [isinstance(element, Fiber) for element in numbers]

    def factors(self, cells_ghz: Floats, shift_mhz: float) -> _Factors:
        """The gain of each distinct element."""
        width_mhz = self._scenario.width_mhz
        return [optics.power_gain(one, cells_ghz, width_mhz, shift_mhz) for one in self._distinct]

    def gain(self, factors: _Factors) -> Floats | float:
        return math.prod(factors[index] for index in self._order)

    def noise(self, factors: _Factors, offsets: Floats, powers: Floats, entering: Floats) -> Floats:
        """What it adds, relative to the launched density. `entering` is the gain so far."""
        per_density = (self._rates / powers)[:, None]
        added = [
            optics.ase_w_per_ghz(element, factor, self._scenario.center_mhz) * per_density
            if isinstance(element, Amplifier)
            else None
            for element, factor in zip(self._distinct, factors, strict=True)
        ]
        spans = iter(self._kerr.coefficients(offsets))
        gain, noise = entering.copy(), np.zeros_like(entering)
        for index in self._order:
            if self._is_fiber[index]:
                level = np.vecdot(gain, self._shares)
                noise += (next(spans) @ (level * powers) ** 2 * level)[:, None]
            gain *= factors[index]
            noise *= factors[index]
            if (ase := added[index]) is not None:
                noise += ase
        return noise


class _Taps:
    """Taps half a symbol apart. Their covariance depends only on their lag and their parity."""

    def __init__(self, count: int) -> None:
        index, lags = np.arange(count) - count // 2, np.arange(1 - count, count)
        cells = _grid(2)[1]
        self._responses = np.exp(1j * np.pi * index[:, None] * cells)
        self._waves = np.exp(1j * np.pi * cells[_CELLS:, None] * lags).view(np.float64)
        odd = index % 2
        self._pairs = (odd[:, None] + odd) * len(lags) + index - index[:, None] + count - 1

    def best_response(self, signal: Floats, noise: Floats) -> Floats:
        even, odd = _fold(signal), signal[:, _CELLS:] - signal[:, :_CELLS]
        alike, unlike = _fold(noise), noise[:, _CELLS:] - noise[:, :_CELLS]
        spectra = np.stack([even**2 + alike, even * odd + unlike, odd**2 + alike], axis=1)
        correlations = (spectra @ self._waves).view(np.complex128).reshape(len(signal), -1)
        # The matched filter leaves part of the band empty, where the taps are undetermined.
        covariance = correlations[:, self._pairs] + 1e-7 * np.eye(len(self._pairs))
        wanted = (signal @ self._responses.T).conj()
        weights = np.linalg.solve(covariance, wanted[:, :, None])[:, :, 0]
        return np.asarray((weights @ self._responses).real)


_taps = functools.cache(_Taps)


def _fold(spectrum: Floats) -> Floats:
    """What sampling once a symbol makes of a band two symbol rates wide."""
    return spectrum[:, :_CELLS] + spectrum[:, _CELLS:]


@functools.cache
def _grid(band: int) -> tuple[Floats, Floats]:
    """The edges and the centres of the cells, in symbol rates."""
    edges = np.linspace(-band / 2, band / 2, band * _CELLS + 1, dtype=np.float64)
    return edges, (edges[1:] + edges[:-1]) / 2
