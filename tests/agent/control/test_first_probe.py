"""The one move that is made on trust, to learn how a carrier offset is signed."""

import pytest

from supertune._control.rules import Rules
from supertune._control.states import Started
from supertune._model.measurement import Measurement
from tests.agent.control.strategies import Scripted
from tests.agent.control.test_machine import drive
from tests.agent.groups import CENTER_MHZ, one_passband, with_reverse

HOME = (CENTER_MHZ, CENTER_MHZ)


def offsets_of_a_run(script, start_mhz, *, limit_mhz, grid_mhz=25, sign=1, errors_mhz=()):
    """The true carrier offset at each stop. Both directions gain as it rises."""

    errors = iter(errors_mhz)

    def offset_mhz(at):
        return start_mhz + at[0] - at[1]

    def measure(at):
        snr_db, shown = 15.013 + offset_mhz(at) / 100, sign * offset_mhz(at) + next(errors, 0)
        return Measurement((snr_db, snr_db), (0.01, 0.01), {0: shown, 1: -shown})

    near = one_passband([CENTER_MHZ], 70_000, grids_mhz=grid_mhz)
    rules = Rules(with_reverse(near, max_offset_mhz=limit_mhz))
    wishes = [(CENTER_MHZ + near, CENTER_MHZ + far) for near, far in script]
    _, log = drive(rules, Scripted(wishes), measure, Started(HOME))
    return [offset_mhz(at) for at, _ in log]


@pytest.mark.parametrize("start_mhz", [-50, 50])
def test_a_probe_on_coarse_grids_does_not_leave_the_band_on_its_other_side(start_mhz):
    script = [(-500, 500), (500, -500)]
    offsets_mhz = offsets_of_a_run(script, start_mhz, limit_mhz=400, grid_mhz=250)
    assert max(map(abs, offsets_mhz)) <= 400


def test_noise_on_a_tiny_move_does_not_lengthen_the_probe():
    keys = {"limit_mhz": 1000, "grid_mhz": 1, "sign": -1, "errors_mhz": (0, 10)}
    assert max(offsets_of_a_run([(4, 0), (500, 0)], 1000, **keys)) == 1100
