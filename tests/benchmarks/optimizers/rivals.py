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
    """The objective as a function of moves, in `units`. Each step on the way is a measurement."""

    def __init__(self, measure, gate, units, budget, seed, reach=1.0):
        self._measure, self._gate, self._units, self._left = measure, gate, units, budget
        self.size, self.seed, self.reach = len(gate.home), seed, reach
        self._at = gate.home
        self._best = (-np.inf, self._at)
        self._spend()

    def __call__(self, moves):
        wish = self._gate.home + self._units * np.asarray(moves)
        target = self._gate.nearest(self._at, wish.tolist())
        if target == self._at:
            self._spend()
        while self._at != target:
            self._at = self._gate.hop(self._at, target)
            self._spend()
        return self._value_db

    @property
    def best(self):
        return self._best[1]

    def _spend(self):
        if not self._left:
            raise _OutOfBudgetError
        self._left -= 1
        self._value_db = float(self._measure(self._at))
        self._best = max(self._best, (self._value_db, self._at))


def cobyqa(walker):
    """Restarted each time that it converges, since noise makes it stop early."""
    moves = np.zeros(walker.size)
    while True:
        options = {"initial_tr_radius": walker.reach, "final_tr_radius": 0.05}
        moves = minimize(lambda x: -walker(x), moves, method="COBYQA", options=options).x


def cma_es(walker):
    import cma

    options = {"seed": walker.seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.zeros(walker.size), 0.4 * walker.reach, options)
    while True:
        points = strategy.ask()
        strategy.tell(points, [-walker(point) for point in points])


def bayesian(walker):
    """Searches near its best: over the whole range it would spend its budget walking."""
    from bayes_opt import BayesianOptimization
    from bayes_opt.acquisition import ExpectedImprovement

    names, reach = [f"x{i:02}" for i in range(walker.size)], walker.reach
    search = BayesianOptimization(
        None,
        dict.fromkeys(names, (-reach, reach)),
        acquisition_function=ExpectedImprovement(xi=0.01),
        random_state=walker.seed,
        allow_duplicate_points=True,
        verbose=0,
    )
    search.set_gp_params(alpha=5e-3, n_restarts_optimizer=0)
    moves, best = np.zeros(walker.size), (-np.inf, ())
    while True:
        value_db = walker(moves)
        search.register(moves, value_db)
        best = max(best, (value_db, tuple(moves)))
        search.set_bounds(
            {name: (x - reach, x + reach) for name, x in zip(names, best[1], strict=True)}
        )
        moves = search.acquisition_function.suggest(
            search._gp, search.space, n_random=1000, n_smart=1, random_state=len(search.space)
        )


RIVALS = {"COBYQA": cobyqa, "CMA-ES": cma_es, "Bayesian": bayesian}


def spend_budget(name, walker):
    """The configuration that measured best."""
    with suppress(_OutOfBudgetError), warnings.catch_warnings(action="ignore"):
        RIVALS[name](walker)
    return walker.best


def run_rival(name, bench, max_step_mhz, budget):
    """With no `max_step_mhz` travel is free, and each method searches twice as wide."""
    link, pool = bench.link, getattr(np, bench.link.objective)
    start = tuple(link.start_mhz.tolist())
    group = one_passband(
        start, link.width_mhz, link.rates_gbd, link.range_mhz, max_step_mhz=max_step_mhz or 1
    )
    gate = Gate.for_group(group if max_step_mhz else group.out_of_service()).starting_at(start)
    reach = 1.0 if max_step_mhz else 2.0
    return spend_budget(
        name, Walker(lambda at: pool(bench(at)), gate, 1e3, budget, bench.seed, reach)
    )
