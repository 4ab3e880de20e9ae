"""One subchannel's transmitter and receiver, working on its own slice of the spectrum."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from supertune_common.quality import Format, format_of
from supertune_sim._models import optics
from supertune_sim._models.interface import Floats, ratio_of
from supertune_sim._models.split_step.grid import Field, phasors
from supertune_sim._scenario import Scenario, Subchannel

Signal = NDArray[np.complex128]

_LEVELS = {"qpsk": range(-1, 2, 2), "16qam": range(-3, 4, 2), "64qam": range(-7, 8, 2)}
_8QAM = np.outer([1 + 1j, 1 + math.sqrt(3)], [1, 1j, -1, -1j]).ravel()
_TINY = 1e-300


class Transceiver:
    """Sends `count` random symbols on each polarisation, and measures what comes back."""

    def __init__(
        self,
        scenario: Scenario,
        subchannel: Subchannel,
        count: int,
        random: np.random.Generator,
        *,
        gaussian: bool = False,
    ) -> None:
        self._taps = scenario.equalizer_taps if scenario.receiver == "equalizer" else 0
        self._tracks_phase = scenario.linewidth_mhz > 0
        parts = _random_parts(None if gaussian else format_of(subchannel.modulation), count, random)
        self.symbols: Signal = (parts[0] + 1j * parts[1]) / math.sqrt(2 * np.mean(parts**2))
        # Two samples a symbol hold the pulse at any roll-off.
        bins = np.arange(-count, count)
        pulse = np.sqrt(optics.raised_cosine(bins / count, subchannel.roll_off))
        spectrum = np.tile(fft.fft(self.symbols, norm="forward"), 2) * pulse
        if self._tracks_phase:
            walk = optics.phase_walk_per_symbol(scenario.linewidth_mhz, subchannel.symbol_rate_gbd)
            spectrum = _with_phase_noise(spectrum, float(walk) / 2, random)
        reach = min(math.ceil(count * (1 + subchannel.roll_off) / 2) + 1, count)
        self._band = slice(count - reach, count + reach)
        self._bins = bins[self._band]
        self._sent = spectrum[:, self._band]
        low_pass = (bins >= -count / 2) & (bins < count / 2)
        self._front_end = (pulse if self._taps else low_pass)[self._band]

    def send(self, spectrum: Field, carrier_bin: int, power_w: float) -> None:
        """Add this subchannel to a spectrum in the usual FFT order."""
        sent = (self._sent * math.sqrt(power_w / 2)).astype(np.complex64)
        spectrum[:, carrier_bin + self._bins] += sent

    def receive(self, spectrum: Field, carrier_bin: int) -> Signal:
        """The symbols as the receiver has them just before it decides, at any scale."""
        count = self.symbols.shape[1]
        band = np.zeros((2, 2 * count), np.complex128)
        band[:, self._band] = spectrum.take(carrier_bin + self._bins, axis=1) * self._front_end
        below, above = band[:, :count], band[:, count:]
        received: Signal = fft.ifft(above + below, norm="forward")
        if self._taps:
            carrier = self._carrier(received) if self._tracks_phase else 1.0
            half_a_symbol = np.exp(1j * np.pi * np.arange(count) / count)
            streams = np.stack([above + below, (above - below) * half_a_symbol])
            received = _equalize(streams, self.symbols * carrier, self._taps)
        return received * self._carrier(received).conj() if self._tracks_phase else received

    def noise_to_signal(self, received: Signal) -> float:
        """The error's power over the signal's, after the best complex gain."""
        # A fit absorbs one sample of the noise for each of its weights.
        fitted = max(self._taps, 1)
        return _nsr(received, self.symbols) * received.size / (received.size - fitted)

    def _carrier(self, received: Signal) -> Signal:
        """The carrier's phase at each symbol, from the best number of its neighbours."""
        products = (received * self.symbols.conj()).sum(axis=0)
        count = len(products)
        sums = np.cumsum(np.tile(products, 3))
        here = np.arange(count, 2 * count)
        reaches = np.unique(np.geomspace(1, count // 4, 16).astype(int))
        # A symbol is left out of its own estimate, or its noise would be tracked away.
        phases = (np.angle(sums[here + r] - sums[here - r - 1] - products) for r in reaches)
        carriers = (phasors(phase).astype(np.complex128) for phase in phases)
        return min(carriers, key=lambda carrier: _nsr(received * carrier.conj(), self.symbols))


def _random_parts(kind: Format | None, count: int, random: np.random.Generator) -> Floats:
    """The real and the imaginary parts on each polarisation. With no format, they are Gaussian."""
    if kind is None:
        return random.standard_normal((2, 2, count))
    if kind == "8qam":
        points = random.choice(_8QAM, (2, count))
        return np.stack([points.real, points.imag])
    return random.choice(np.array(_LEVELS[kind], np.float64), (2, 2, count))


def _nsr(received: Signal, sent: Signal) -> float:
    signal = float(abs(np.vdot(sent, received))) ** 2 / sent.size
    return ratio_of(float(np.vdot(received, received).real) - signal, signal)


def _with_phase_noise(spectrum: Signal, variance: float, random: np.random.Generator) -> Signal:
    """Both lasers' phase noise, as a random walk that returns to its start."""
    turns = math.sqrt(variance) * random.standard_normal((spectrum.shape[1],))
    noisy: Signal = fft.fft(fft.ifft(spectrum) * np.exp(1j * np.cumsum(turns - turns.mean())))
    return noisy


def _equalize(streams: Signal, target: Signal, taps: int) -> Signal:
    """The least-squares fit to `target`, from the spectra of the even and the odd samples."""
    count = target.shape[1]
    delay, parity = np.divmod(np.arange(taps) - taps // 2, 2)
    correlations = fft.ifft((streams.conj()[:, None] * streams).sum(axis=2))
    covariance = correlations[parity[:, None], parity, delay - delay[:, None]]
    wanted = fft.fft((streams.conj() * fft.fft(target, norm="forward")).sum(axis=1), norm="forward")
    # The matched filter leaves part of the band empty, where the taps are undetermined.
    covariance += (1e-9 * covariance[0, 0].real + _TINY) * np.eye(taps)
    weights = np.zeros((2, count), np.complex128)
    weights[parity, delay] = np.linalg.solve(covariance, wanted[parity, delay])
    response = fft.ifft(weights, norm="forward")
    equalized: Signal = fft.ifft((streams * response[:, None]).sum(axis=0), norm="forward")
    return equalized
