"""The analytic derivatives and the solvers, against brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from supertune._model.goal import Goal
from supertune._model.group import Passband
from supertune._optimizers.guided.causes import Causes
from supertune._optimizers.guided.curves import Curves
from supertune._optimizers.guided.forecast import WAVES, Forecast
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.lattice import Lattice
from supertune._optimizers.guided.maximize import optima
from supertune._optimizers.guided.objective import Region, value_db
from supertune._optimizers.guided.sparse import SparseSystem
from tests.agent.groups import one_passband, with_powers

START = (193_050_000, 193_100_000, 193_150_000)
GROUP = one_passband(START, 134_000, (32.0, 64.0, 32.0), roll_offs=(0.1, 0.1, 0.2))
SECOND_FILTER = Passband(193_116_000, 104_000, (1, 2))
NETWORK = with_powers(replace(GROUP, passbands=(*GROUP.passbands, SECOND_FILTER)), (0, 200, 50))


def forecast_for(group):
    geometry = Geometry(group, tuple(setting.plan for setting in group.settings))
    random, causes = np.random.default_rng(0), Causes(geometry, 18.0)
    parameters = causes.parameters(0.6 * random.standard_normal((4, causes.count)))
    weights = 0.02 * random.standard_normal((4, geometry.powers.stop, WAVES))
    return Forecast(geometry, parameters, weights)


@pytest.mark.parametrize("group", [GROUP, NETWORK])
def test_jacobian(group):
    geometry, parameters = (forecast := forecast_for(group)).geometry, forecast.parameters
    shifts = np.random.default_rng(1).uniform(-2, 2, (len(geometry.origins), 5))
    curves, signals = Curves(geometry, parameters, shifts), Causes(geometry, 18.0).signals
    for k, nudge in enumerate(1e-6 * np.eye(len(signals))):
        rise_db = (Curves(geometry, parameters + nudge, shifts).snr_db - curves.snr_db) / 1e-6
        assert curves.jacobian()[:, k] == pytest.approx(rise_db[:, signals[k]], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("group", [GROUP, NETWORK])
def test_slopes(group):
    geometry = (forecast := forecast_for(group)).geometry
    moves = np.array([[0.7, -0.4, -1.1, 0.5, -0.9, 0.2]])[:, : len(group.settings)]
    nudges = 1e-3 * np.eye(moves.shape[1])
    snr_db, slopes, _ = forecast.around(moves)
    rises_db = forecast.snr_db(moves + nudges) - forecast.snr_db(moves - nudges)
    owners = np.equal.outer(range(3), geometry.lever_signals)
    by_setting = (slopes[:, None] * owners) @ geometry.levers.toarray()
    assert by_setting == pytest.approx(rises_db / 2e-3, abs=1e-4)
    assert snr_db == pytest.approx(forecast.snr_db(moves)[:, :, 0])


@pytest.mark.parametrize("objective", ["min", "mean"])
def test_each_optimum_is_as_high_as_a_grid_search_finds(objective):
    forecast, goal = forecast_for(GROUP), Goal(objective, (0.0, 1.0, 0.0), ((0, 1, 2),))
    region = Region(np.full(3, -2.0), np.full(3, 2.0), np.full(3, -np.inf))
    _, moves = optima(forecast, goal, region, np.zeros(3))
    grid = np.array(list(product(np.linspace(-2, 2, 21), repeat=3)))
    found_db = np.diag(value_db(goal, forecast.snr_db(moves)))
    assert np.all(found_db > value_db(goal, forecast.snr_db(grid)).max(axis=1) - 0.02)


@pytest.mark.parametrize("objective", ["min", "mean"])
def test_the_best_powers_keep_their_total(objective):
    forecast, goal = forecast_for(NETWORK), Goal(objective, (0.0, 1.0, 0.0), ((0, 1, 2),))
    reach = np.repeat([0.0, 2.0], 3)
    region = Region(-reach, reach, np.full(3, -np.inf), totals=[(reach / 6, 0.0)])
    _, moves = optima(forecast, goal, region, np.zeros(6))
    assert np.mean(10 ** (moves[:, 3:] / 10), axis=1) == pytest.approx(1, abs=0.003)
    ratios = [(a, b, 3 - a - b) for a, b in product(np.linspace(0.64, 1.58, 40), repeat=2)]
    grid = np.array([(0, 0, 0, *10 * np.log10(one)) for one in ratios if 0.64 < one[2] < 1.58])
    found_db = np.diag(value_db(goal, forecast.snr_db(moves)))
    assert np.all(found_db > value_db(goal, forecast.snr_db(grid)).max(axis=1) - 0.02)


@pytest.mark.parametrize("passbands", [GROUP.passbands, NETWORK.passbands])
def test_the_lattice_finds_the_best_combination_that_is_allowed(passbands):
    forecast = forecast_for(replace(GROUP, passbands=passbands))
    choices = np.outer([0, 0.3, 0.7, 1.5], [1, -1, -1])

    def price(moves):
        return (
            40
            - forecast.snr_db(moves).mean(axis=0)
            + 1e6 * (moves[:, 2] < moves[:, 1] - 0.1) * np.c_[[0, 0, 1]]
        )

    every = np.array(list(product(*choices.T)))
    best = every[price(every).sum(axis=0).argmin()]
    assert Lattice(forecast.geometry, ()).cheapest(choices, price).tolist() == best.tolist()


def test_systems_of_one_pattern_are_solved_as_dense_matrices_are():
    random, size = np.random.default_rng(0), 150
    order = random.permutation(size)
    rows = np.zeros((2, size, size))
    for k in range(size):
        rows[:, k, [*order[k : k + 3], 7]] = random.standard_normal((2, len(order[k : k + 3]) + 1))
    matrices, sides = rows.swapaxes(1, 2) @ rows + np.eye(size), random.standard_normal((size, 2))
    i, j = np.nonzero(matrices[0])
    solved = SparseSystem(size, i, j).solve(matrices[:, i, j].T, sides)
    assert pytest.approx(np.linalg.solve(matrices, sides.T[:, :, None])[:, :, 0]) == solved.T
