"""General-purpose optimisers from public libraries, under the same `max_step` as ours."""

import warnings
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from supertune._control.gate import Gate
from tests.agent.groups import one_passband


class _OutOfBudgetError(Exception):
    pass


class Walker:
    """The objective as a function of moves in GHz. Each step on the way is a measurement."""

    def __init__(self, bench, max_step_mhz, budget):
        """With no `max_step_mhz` travel is free, and each method searches twice as wide."""
        link = bench.link
        self._bench, self._budget = bench, budget
        self.size, self.seed = len(link.start_mhz), bench.seed
        self._at = tuple(link.start_mhz.tolist())
        group = one_passband(
            self._at, link.width_mhz, link.rates_gbd, link.range_mhz, max_step_mhz=max_step_mhz or 1
        )
        self._gate = Gate.for_group(group if max_step_mhz else group.out_of_service())
        self.reach_ghz = 1.0 if max_step_mhz else 2.0
        self._best = (-np.inf, self._at)
        self._measure()

    def __call__(self, moves_ghz):
        wish_mhz = self._bench.link.start_mhz + 1e3 * np.asarray(moves_ghz)
        target = self._gate.nearest(self._at, wish_mhz.tolist())
        if target == self._at:
            self._spend()
        while self._at != target:
            self._at = self._gate.hop(self._at, target)
            self._spend()
        return self._value_db

    @property
    def best_mhz(self):
        return self._best[1]

    def _spend(self):
        if len(self._bench.visited) >= self._budget:
            raise _OutOfBudgetError
        self._measure()

    def _measure(self):
        snr_db = self._bench(self._at)
        self._value_db = float(getattr(np, self._bench.link.objective)(snr_db))
        self._best = max(self._best, (self._value_db, self._at))


def cobyqa(walker):
    """Restarted each time that it converges, since noise makes it stop early."""
    moves_ghz = np.zeros(walker.size)
    while True:
        options = {"initial_tr_radius": walker.reach_ghz, "final_tr_radius": 0.05}
        moves_ghz = minimize(lambda x: -walker(x), moves_ghz, method="COBYQA", options=options).x


def cma_es(walker):
    import cma

    options = {"seed": walker.seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.zeros(walker.size), 0.4 * walker.reach_ghz, options)
    while True:
        points = strategy.ask()
        strategy.tell(points, [-walker(point) for point in points])


def bayesian(walker):
    """Searches near its best: over the whole range it would spend its budget walking."""
    from bayes_opt import BayesianOptimization
    from bayes_opt.acquisition import ExpectedImprovement

    names, reach = [f"x{i:02}" for i in range(walker.size)], walker.reach_ghz
    search = BayesianOptimization(
        None,
        dict.fromkeys(names, (-reach, reach)),
        acquisition_function=ExpectedImprovement(xi=0.01),
        random_state=walker.seed,
        allow_duplicate_points=True,
        verbose=0,
    )
    search.set_gp_params(alpha=5e-3, n_restarts_optimizer=0)
    moves_ghz, best = np.zeros(walker.size), (-np.inf, ())
    while True:
        value_db = walker(moves_ghz)
        search.register(moves_ghz, value_db)
        best = max(best, (value_db, tuple(moves_ghz)))
        search.set_bounds(
            {name: (x - reach, x + reach) for name, x in zip(names, best[1], strict=True)}
        )
        moves_ghz = search.acquisition_function.suggest(
            search._gp, search.space, n_random=1000, n_smart=1, random_state=len(search.space)
        )


RIVALS = {"COBYQA": cobyqa, "CMA-ES": cma_es, "Bayesian": bayesian}


def run_rival(name, bench, max_step_mhz, budget):
    """Spend the budget, and return the configuration that measured best."""
    walker = Walker(bench, max_step_mhz, budget)
    with suppress(_OutOfBudgetError), warnings.catch_warnings(action="ignore"):
        RIVALS[name](walker)
    return walker.best_mhz
