"""Physics of a network that shares no code with the simulator or the optimiser."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from tests.agent.guided.physics import BAND, FILTERS, detected_db, raised_cosine


@dataclass(frozen=True)
class ForeignPhysics:
    """True frequencies in GHz from the centre, and true powers in dB, to SNRs in dB."""

    # Each has a true centre and a width in GHz, its channels lowest first, and a cascade's length.
    filters: list
    rates_gbd: np.ndarray
    roll_off: float
    receiver: str
    shape: str
    # Noise-to-signal ratios of each channel at 0 dB.
    amplifier: np.ndarray
    kerr: np.ndarray
    transceiver: np.ndarray

    @classmethod
    def draw(cls, random, filters, rates_gbd, receiver):
        clean_db = random.uniform(14, 24) + random.uniform(-0.5, 0.5, len(rates_gbd))
        noise, own = 10 ** (-clean_db / 10), random.uniform(0.15, 0.4)
        # At the best launch power, Kerr noise is a third of the line's.
        kerr = random.uniform(0.15, 0.4)
        return cls(
            filters,
            rates_gbd,
            0.1,
            receiver,
            random.choice(list(FILTERS)),
            *(noise * share for share in ((1 - own) * (1 - kerr), (1 - own) * kerr, own)),
        )

    def __call__(self, at_ghz, powers_db):
        rates, powers = self.rates_gbd, 10 ** (powers_db / 10)
        f = at_ghz[:, None] + BAND * rates[:, None]
        passed, leak = np.ones_like(f), np.zeros_like(f)
        for center_ghz, width_ghz, channels, count in self.filters:
            passed[channels] *= (
                FILTERS[self.shape](f[channels] - center_ghz, width_ghz / 2) ** count
            )
        victims, sources = self._neighbours
        across = (f[victims] - at_ghz[sources, None]) / rates[sources, None]
        density = powers / rates
        relative = density[sources] / density[victims]
        np.add.at(leak, victims, relative[:, None] * raised_cosine(across, self.roll_off))
        line = self.amplifier / powers + self.kerr * (self._mixing @ powers**2)
        noise = leak * passed + line[:, None]
        snr_db = detected_db(self.receiver, self.roll_off, passed, noise)
        return -10 * np.log10(10 ** (-snr_db / 10) + self.transceiver)

    @cached_property
    def _neighbours(self):
        pairs = {pair for _, _, channels, _ in self.filters for pair in pairwise(channels)}
        return np.array(sorted(pairs | {pair[::-1] for pair in pairs}), dtype=int).reshape(-1, 2).T

    @cached_property
    def _mixing(self):
        """[channel, channel]: the share of one's Kerr noise that comes from the other."""
        weights = np.eye(len(self.rates_gbd))
        for _, _, channels, _ in self.filters:
            apart = np.abs(np.subtract.outer(*[np.arange(len(channels))] * 2))
            weights[np.ix_(channels, channels)] += 0.6 / np.maximum(apart, 1)
        return weights / weights.sum(axis=1, keepdims=True)
