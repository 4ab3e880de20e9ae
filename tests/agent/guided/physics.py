"""A toy link that shares no code with the simulator or the optimiser, and a bench around it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

import supertune

CENTER_MHZ = 193_100_000

# Power transfer of one filter, from the distance to its centre and its half width, in GHz.
FILTERS = {
    "gaussian": lambda f, half: 0.5 ** (np.abs(f / half) ** 7),
    "switch": lambda f, half: (ndtr((half + 2.2 - f) / 4) - ndtr((-half - 2.2 - f) / 4)) ** 2,
    "butterworth": lambda f, half: 1 / (1 + (f / half) ** 16),
    "trapezoid": lambda f, half: np.clip(0.5 + (half - np.abs(f)) / 8, 1e-4, 1),
}
RECEIVERS = ("matched", "bessel", "mmse")

# One symbol rate of frequencies, then its alias.
BAND = np.concatenate([(np.arange(192) + 0.5) / 192 - 1, (np.arange(192) + 0.5) / 192])


def raised_cosine(f, roll_off):
    return np.sin(np.pi / 2 * np.clip(0.5 + (0.5 - np.abs(f)) / roll_off, 0, 1)) ** 2


def _fold(values):
    return values[:, :192] + values[:, 192:]


def detected_db(receiver, roll_off, passed, noise):
    """The SNRs, from what the filters pass and the noise, each [signal, BAND]."""
    pulse = raised_cosine(BAND, roll_off)
    if receiver == "mmse":
        error = np.mean(1 / (1 + _fold(pulse * passed / noise)), axis=1)
        return 10 * np.log10(1 / error - 1)
    response = pulse if receiver == "matched" else 1 / (1 + (BAND / 0.5) ** 16)
    signal = _fold(np.sqrt(pulse * passed * response))
    error = signal.var(axis=1) + _fold(noise * response).mean(axis=1)
    return 10 * np.log10(signal.mean(axis=1) ** 2 / error)


@dataclass(frozen=True)
class Toy:
    """True frequencies, in GHz from the centre, to SNRs in dB."""

    width_ghz: float
    rates_gbd: np.ndarray
    roll_off: float
    powers_db: np.ndarray
    clean_snr_db: np.ndarray
    receiver: str = "matched"
    shape: str = "switch"
    filters: int = 2
    # The centre of a foreign channel, which joins after the filters.
    stranger_ghz: float | None = None

    def __call__(self, at_ghz):
        rates, density = self.rates_gbd, 10 ** (self.powers_db / 10) / self.rates_gbd
        f = at_ghz[:, None] + BAND * rates[:, None]
        passed = FILTERS[self.shape](f, self.width_ghz / 2) ** self.filters
        leak = np.zeros_like(f)
        for victims, sources in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            across = (f[victims] - at_ghz[sources, None]) / rates[sources, None]
            leak[victims] += density[sources, None] * raised_cosine(across, self.roll_off)
        leak *= passed
        if self.stranger_ghz is not None:
            leak += density.mean() * raised_cosine((f - self.stranger_ghz) / rates[0], 0.2)
        noise = leak / density[:, None] + 10 ** (-self.clean_snr_db[:, None] / 10)
        return detected_db(self.receiver, self.roll_off, passed, noise)


@dataclass(frozen=True)
class Link:
    """Some physics, the plan that an operator has of it, and the errors that they cannot see."""

    physics: Callable
    width_mhz: int
    rates_gbd: np.ndarray
    start_mhz: np.ndarray
    drift_mhz: np.ndarray
    objective: str = "min"
    roll_off: float = 0.1
    range_mhz: int = 12_000
    required_db: np.ndarray | float = 0.0

    def snr_db(self, setpoints):
        return self.physics((np.asarray(setpoints) + self.drift_mhz - CENTER_MHZ) / 1e3)

    def value_db(self, setpoints):
        return float(self._terms(setpoints).min())

    @cached_property
    def optimum_mhz(self):
        """The best setpoints within the limits of the safety gate."""
        start, reach = self.start_mhz, self.range_mhz / 1e3
        room = self.width_mhz / 2e3 - self.rates_gbd / 4
        centred = (start - CENTER_MHZ) / 1e3
        limits = zip(
            np.maximum(-reach, -room - centred), np.minimum(reach, room - centred), strict=True
        )
        bounds = np.array(list(limits))
        packed = (np.cumsum(self.rates_gbd) - (self.rates_gbd + self.rates_gbd.sum()) / 2) * 1.01
        best = start
        for aim in (centred, packed):
            moves = np.clip(aim - centred - self.drift_mhz / 1e3, *bounds.T)
            moves = self._climb(moves, bounds)
            best = max(best, np.round(start + 1e3 * moves).astype(int), key=self.value_db)
        return best

    def shortfall_db(self, setpoints):
        return self.value_db(self.optimum_mhz) - self.value_db(setpoints)

    def at_optimum(self):
        """The same link, healthy. The range would move with the start, so it is left out."""
        return replace(self, start_mhz=replace(self, range_mhz=100_000).optimum_mhz)

    def travel_mhz(self, within_db):
        """How far the farthest laser has to go, at least, to come this close to the optimum."""
        least_db = self.value_db(self.optimum_mhz) - within_db
        moves = (self.optimum_mhz - self.start_mhz) / 1e3

        def room(x):
            terms = self._terms(self.start_mhz + 1e3 * x[:-1])
            return np.concatenate([terms - least_db, x[-1] - x[:-1], x[-1] + x[:-1]])

        found = minimize(
            lambda x: x[-1],
            np.append(moves, np.abs(moves).max()),
            method="SLSQP",
            constraints={"type": "ineq", "fun": room},
            options={"maxiter": 25, "ftol": 1e-2, "eps": 1e-4},
        )
        return 1e3 * min(found.x[-1], np.abs(moves).max())

    def _climb(self, moves_ghz, bounds):
        """Raise a level that every term stays above."""

        def room(x):
            return self._terms(self.start_mhz + 1e3 * x[:-1]) - x[-1]

        found = minimize(
            lambda x: -10 * x[-1],
            np.append(moves_ghz, room(np.append(moves_ghz, 0)).min()),
            jac=lambda x: np.append(np.zeros(len(moves_ghz)), -10),
            method="SLSQP",
            bounds=[*bounds, (None, None)],
            constraints={"type": "ineq", "fun": room},
            options={"maxiter": 60, "ftol": 1e-3, "eps": 1e-4},
        )
        return found.x[:-1]

    def _terms(self, setpoints):
        margins = self.snr_db(setpoints) - self.required_db
        return margins if self.objective == "min" else margins.mean(keepdims=True)


@dataclass
class Bench:
    """Measures a link with noise, and keeps the truth about each measurement."""

    link: Link
    noise_db: float = 0.05
    seed: int = 0
    # Changes the readings: called with their index and their values.
    tamper: Callable = lambda index, snr_db: snr_db
    visited: list = field(default_factory=list)
    true_db: list = field(default_factory=list)

    def __call__(self, setpoints):
        index, snr_db = len(self.visited), self.link.snr_db(setpoints)
        self.visited.append(setpoints)
        self.true_db.append(snr_db)
        noise = np.random.default_rng([self.seed, index]).normal(0, self.noise_db, len(snr_db))
        return self.tamper(index, snr_db + noise)

    @property
    def dip_db(self):
        """How far the worst subchannel ever fell below where it started."""
        return float(self.true_db[0].min() - np.min(self.true_db))

    def tune(self, **options):
        link = self.link
        arguments = {
            "start_mhz": link.start_mhz.tolist(),
            "center_mhz": CENTER_MHZ,
            "width_mhz": link.width_mhz,
            "symbol_rate_gbd": link.rates_gbd.tolist(),
            "roll_off": link.roll_off,
            "objective": link.objective,
            "required_snr_db": link.required_db,
            "range_mhz": link.range_mhz,
            "optimizer": "guided",
            "max_step_mhz": 1000,
            "seed": self.seed,
        }
        return supertune.tune(self, **arguments | options)


def toy_link(seed, rates_gbd=(32,) * 4, objective="min", drift_mhz=2000, **physics):
    """A random link. Whatever `physics` leaves open is drawn, the true roll-off included."""
    random, rates = np.random.default_rng(seed), np.array(rates_gbd, dtype=float)
    size, slots = len(rates), rates * random.uniform(1.05, 1.12)
    width_ghz = slots.sum() + random.uniform(0, 6)
    powers_db = random.uniform(-1, 1, size)
    drawn = {
        "roll_off": random.uniform(0.05, 0.2),
        "powers_db": powers_db,
        "clean_snr_db": random.uniform(14, 24) + powers_db + random.uniform(-0.5, 0.5, size),
        "receiver": random.choice(RECEIVERS),
        "shape": random.choice(list(FILTERS)),
        "filters": random.integers(1, 5),
    }
    planned_mhz = CENTER_MHZ + 1e3 * (np.cumsum(slots) - slots / 2 - slots.sum() / 2)
    return Link(
        Toy(width_ghz, rates, **drawn | physics),
        round(width_ghz * 1e3),
        rates,
        np.round(planned_mhz, -2).astype(int),
        drift_mhz * (random.uniform(-1, 1, size) + random.uniform(-0.5, 0.5)),
        objective,
    )


def crowded(seed=0, rates_gbd=(32,) * 4, **options):
    """A link with plenty to gain: its second laser has drifted into its third."""
    link = toy_link(seed, rates_gbd, drift_mhz=800, **{"receiver": "matched"} | options)
    drift_mhz = link.drift_mhz.copy()
    drift_mhz[1] += 90 * rates_gbd[1]
    link = replace(link, drift_mhz=drift_mhz)
    assert link.shortfall_db(link.start_mhz) > 0.5
    return link


def assert_near(link, result, most_measurements=25):
    assert result.outcome == "improved", result.explanation
    assert link.shortfall_db(result.after.frequencies_mhz) < 0.2
    assert result.measurements <= most_measurements
