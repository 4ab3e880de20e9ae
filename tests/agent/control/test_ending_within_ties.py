"""A probe may take a pair past its limit. The run does not end there, however much it gains."""

import pytest

from tests.agent.control.test_first_probe import offsets_of_a_run


@pytest.mark.parametrize("start_mhz", [960, 1030])
@pytest.mark.parametrize("script", [[(50, 0)], [(100, 0)], [(50, 0), (100, 0), (100, 0)]])
def test_a_probe_that_went_outwards_is_not_kept(script, start_mhz):
    offsets_mhz = offsets_of_a_run(script, start_mhz, limit_mhz=1000, sign=-1)
    assert max(offsets_mhz) > start_mhz == offsets_mhz[-1]


def test_once_the_sign_is_known_the_pair_comes_back_and_the_search_goes_on():
    script = [(100, 0), (100, 0), (-300, 0)]
    offsets_mhz = offsets_of_a_run(script, 960, limit_mhz=1000, sign=-1)
    assert offsets_mhz[:7:2] == [960, 1060, 960, 660]
