"""The analytic derivatives and the two solvers, against brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from supertune._control.gate import Gap, Gate
from supertune._model.group import Goal
from supertune._optimizers.guided.curves import PARAMETERS, Curves
from supertune._optimizers.guided.forecast import WAVES, Forecast
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.lattice import Lattice
from supertune._optimizers.guided.maximize import Region, optima, value_db
from supertune._optimizers.guided.prior import prior_for
from tests.agent.groups import one_passband

START = (193_050_000, 193_100_000, 193_150_000)
GROUP = one_passband(START, 134_000, (32.0, 64.0, 32.0), roll_offs=(0.1, 0.1, 0.2))
GEOMETRY = Geometry(GROUP, START)
NUDGE = 1e-6


@pytest.fixture
def forecast():
    random, prior = np.random.default_rng(0), prior_for(GEOMETRY, 18.0)
    parameters = prior.parameters(0.6 * random.standard_normal((4, prior.causes)))
    return Forecast(GEOMETRY, parameters, 0.02 * random.standard_normal((4, 3, 3, WAVES)))


def test_jacobian(forecast):
    clearances = np.random.default_rng(1).uniform(-0.1, 0.1, (3, 2, 5))
    curves = Curves(forecast.parameters, clearances)
    for i, nudge in enumerate(NUDGE * np.eye(PARAMETERS)):
        rise_db = Curves(forecast.parameters + nudge, clearances).snr_db - curves.snr_db
        assert curves.jacobian()[:, :, i] == pytest.approx(rise_db / NUDGE, rel=1e-3, abs=1e-4)


def test_slopes(forecast):
    moves = np.array([[0.7, -0.4, -1.1]])
    snr_db, slopes, _ = forecast.around(moves)
    rises_db = forecast.snr_db(moves + NUDGE * np.eye(3)) - snr_db[:, :, None]
    by_laser = np.einsum("mil,ilj->mij", slopes, GEOMETRY.levers)
    assert by_laser == pytest.approx(rises_db / NUDGE, abs=1e-4)


@pytest.mark.parametrize("objective", ["min", "mean"])
def test_each_optimum_is_as_high_as_a_grid_search_finds(forecast, objective):
    goal = Goal(objective, (0.0, 1.0, 0.0), ((0, 1, 2),))
    region = Region(np.full(3, -2.0), np.full(3, 2.0), np.full(3, -np.inf))
    _, moves = optima(forecast, goal, region, np.zeros(3))
    grid = np.array(list(product(np.linspace(-2, 2, 21), repeat=3)))
    found_db = np.diag(value_db(goal, forecast.snr_db(moves)))
    assert np.all(found_db > value_db(goal, forecast.snr_db(grid)).max(axis=1) - 0.02)


def test_the_lattice_finds_the_best_combination_that_keeps_the_gaps(forecast):
    choices = np.array(START) + np.array([[0], [-700], [400], [1500]]) * [1, -1, -1]
    gate = replace(Gate.for_group(GROUP), gaps=(Gap(0, 1, 50_500), Gap(1, 2, 40_000)))
    lattice = Lattice(GEOMETRY, gate, choices)
    allowed = [at for at in product(*choices.T) if at[1] - at[0] >= 50_500]
    totals_db = forecast.snr_db(GEOMETRY.moves_ghz(allowed)).sum(axis=(0, 1))
    chosen = lattice.cheapest(-forecast.triples_db(lattice.pairs_ghz).sum(axis=0))
    assert chosen == allowed[totals_db.argmax()]
