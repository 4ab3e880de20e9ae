"""A plan, the errors that its operator cannot see, its true optimum, and a bench around it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize

import supertune
from tests.agent.guided.physics import CENTER_MHZ

STEP_MHZ, STEP_DB, NOISE_DB = 1000, 0.5, 0.05
_DELTA = 1e-3


@dataclass(frozen=True)
class Case:
    # True frequencies in GHz from the centre, and true powers in dB, to SNRs in dB.
    physics: Callable
    # As `tune()` takes them.
    passbands: list
    rates_gbd: np.ndarray
    start_mhz: np.ndarray
    drift_mhz: np.ndarray
    start_dbm: np.ndarray
    power_errors_db: np.ndarray
    range_mhz: int = 6000
    power_range_db: float = 0.0

    @property
    def size(self):
        return len(self.start_mhz)

    def snr_db(self, at_mhz, powers_dbm=None):
        powers_dbm = self.start_dbm if powers_dbm is None else np.asarray(powers_dbm)
        at_ghz = (np.asarray(at_mhz) + self.drift_mhz - CENTER_MHZ) / 1e3
        return self.physics(at_ghz, powers_dbm + self.power_errors_db)

    def totals_db(self, powers_dbm):
        """Each passband's, against the start."""
        now, start = (10 ** (np.asarray(one) / 10) for one in (powers_dbm, self.start_dbm))
        sets = [one["channels"] for one in self.passbands]
        return np.array([10 * np.log10(now[ones].sum() / start[ones].sum()) for ones in sets])

    @cached_property
    def optimum(self):
        """The best worst SNR, and the moves to it: in GHz, and then in dB if powers may move."""
        moves = np.clip(-self.drift_mhz / 1e3, -self.range_mhz / 1e3, self.range_mhz / 1e3)
        return self._climb(np.pad(moves, (0, self._unknowns - self.size)))

    def optimum_db(self, at_mhz, powers_dbm=None):
        """Searched for from a run's end too, so that a poor search flatters no run."""
        moves = (np.asarray(at_mhz) - self.start_mhz) / 1e3
        if self.power_range_db:
            moves = np.append(moves, powers_dbm - self.start_dbm)
        return max(self.optimum[0], self._climb(moves)[0])

    @property
    def _unknowns(self):
        return self.size * (2 if self.power_range_db else 1)

    def _powers_dbm(self, moves):
        return self.start_dbm + (moves[self.size :] if self.power_range_db else 0)

    def _snr_db(self, moves):
        return self.snr_db(self.start_mhz + 1e3 * moves[: self.size], self._powers_dbm(moves))

    @cached_property
    def _batches(self):
        """Which SNRs each unknown acts on, and the unknowns that can be tried together."""
        felt = np.ones((self.size, self._unknowns), dtype=bool)
        felt[:, : self.size] = np.eye(self.size)
        for one in self.passbands:
            for a, b in pairwise(one["channels"]):
                felt[a, b] = felt[b, a] = True
        batches = []
        for k in range(self._unknowns):
            apart = (ks for ks in batches if not (felt[:, ks].any(axis=1) & felt[:, k]).any())
            if (batch := next(apart, None)) is None:
                batches.append(batch := [])
            batch.append(k)
        return felt, batches

    def _slopes(self, moves):
        felt, batches = self._batches
        slopes, here_db = np.zeros(felt.shape), self._snr_db(moves)
        for batch in batches:
            rise_db = self._snr_db(moves + _DELTA * np.isin(range(len(moves)), batch)) - here_db
            slopes[:, batch] = felt[:, batch] * rise_db[:, None] / _DELTA
        return slopes

    def _climb(self, moves):
        """Raise a level that every SNR stays above, with each total power held."""
        reach = [self.range_mhz / 1e3] * self.size + [self.power_range_db] * self.size
        above = {
            "type": "ineq",
            "fun": lambda x: self._snr_db(x[:-1]) - x[-1],
            "jac": lambda x: np.column_stack([self._slopes(x[:-1]), -np.ones(self.size)]),
        }
        held = {"type": "eq", "fun": lambda x: self.totals_db(self._powers_dbm(x[:-1]))}
        found = minimize(
            lambda x: -10 * x[-1],
            np.append(moves, self._snr_db(moves).min()),
            jac=lambda x: np.append(np.zeros(len(moves)), -10),
            method="SLSQP",
            bounds=[*((-most, most) for most in reach[: len(moves)]), (None, None)],
            constraints=[above, held] if self.power_range_db else [above],
            options={"maxiter": 60, "ftol": 1e-2},
        )
        is_held = np.abs(self.totals_db(self._powers_dbm(found.x[:-1]))).max() < 0.01
        return (self._snr_db(found.x[:-1]).min() if is_held else -np.inf), found.x[:-1]


@dataclass
class CaseBench:
    """Measures a case with noise, and keeps the truth and the time taken between measurements."""

    case: Case
    seed: int = 0
    true_db: list = field(default_factory=list)
    totals_db: list = field(default_factory=list)
    thinking_s: list = field(default_factory=list)
    _left_at: float | None = None

    def __call__(self, at_mhz, powers_dbm=None):
        if self._left_at is not None:
            self.thinking_s.append(time.process_time() - self._left_at)
        random = np.random.default_rng([self.seed, len(self.true_db)])
        self.true_db.append(self.case.snr_db(at_mhz, powers_dbm))
        if powers_dbm is not None:
            self.totals_db.append(self.case.totals_db(powers_dbm))
        self._left_at = time.process_time()
        return self.true_db[-1] + random.normal(0, NOISE_DB, self.case.size)

    def tune(self, **options):
        case = self.case
        arguments = {
            "start_mhz": case.start_mhz.tolist(),
            "passbands": case.passbands,
            "symbol_rate_gbd": case.rates_gbd.tolist(),
            "range_mhz": case.range_mhz,
            "max_step_mhz": STEP_MHZ,
            "seed": self.seed,
        }
        if case.power_range_db:
            arguments |= {"start_dbm": case.start_dbm, "power_range_db": case.power_range_db}
            arguments |= {"max_power_step_db": STEP_DB, "power_resolution_db": 0.1}
        return supertune.tune(self, **arguments | options)

    def judge(self, at_mhz, powers_dbm=None):
        """The facts of a run that has ended here."""
        best_db, worst_db = self.case.optimum_db(at_mhz, powers_dbm), np.min(self.true_db, axis=1)
        end_db = self.case.snr_db(at_mhz, powers_dbm).min()
        return {
            "measurements": len(self.true_db),
            "shortfall_db": best_db - end_db,
            "gain_db": end_db - worst_db[0],
            "dip_db": worst_db[0] - worst_db.min(),
            "total_db": np.abs(self.totals_db).max(initial=0),
            "thinking_s": max(self.thinking_s, default=0),
        }
