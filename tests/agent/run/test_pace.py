from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from supertune._control.gate import Gate
from supertune._run.pace import Pace
from tests.agent.groups import one_passband, with_reverse

STEP_MHZ = 500
TAKEOVER = Pace(rest_s=1.0, within_s=3.0)


def walk(pace, start, leaders=()):
    """Each stop on the straight way to zero, and the rest after it."""
    group = one_passband([0] * len(start), 1000, max_step_mhz=STEP_MHZ)
    if leaders:
        group = with_reverse(group, "unheard")
        start = (*start, *(mhz * (i in leaders) for i, mhz in enumerate(start)))
    gate = Gate.for_group(group).starting_at((0,) * len(start))
    steps, elapsed_s = -(-max(map(abs, start)) // STEP_MHZ), 0.0
    stops = [tuple(mhz * (steps - n) / steps for mhz in start) for n in range(steps)]
    for before, at in pairwise(stops):
        rest_s = pace.rest_after(gate, before, at, elapsed_s)
        elapsed_s += rest_s
        yield at, rest_s


@pytest.mark.parametrize(
    ("pace", "start", "leaders", "rest_s"),
    [
        (Pace(1.0), (-6000, 6000), (), 1.0),
        (TAKEOVER, (-1500, 1500), (), 1.0),
        (TAKEOVER, (-6000, 6000), (), 3 / 11),
        (TAKEOVER, (-12000, 12000), (), 0.2),
        (TAKEOVER, (3000, 6000), (), 0.5),
        (TAKEOVER, (6000, 6000), (), 1.0),
        (TAKEOVER, (-6000, 6000), (1,), 1.0),
        (Pace(0.1, 3.0), (-6000, 6000), (), 0.1),
    ],
)
def test_rests_shrink_only_as_far_as_is_needed_and_harmless(pace, start, leaders, rest_s):
    rests_s = [rest_s for _, rest_s in walk(pace, start, leaders)]
    assert rests_s == pytest.approx([rest_s] * len(rests_s))


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(-12000, 12000), st.booleans()), min_size=2, max_size=4))
def test_lasers_that_need_the_whole_rest_for_a_step_never_tighten_a_gap(lasers):
    start = lights = [mhz for mhz, _ in lasers]
    for setpoints, rest_s in walk(TAKEOVER, start):
        reaches = [rest_s * STEP_MHZ if is_slow else STEP_MHZ for _, is_slow in lasers]
        lights = [
            light + max(-reach, min(reach, setpoint - light))
            for light, setpoint, reach in zip(lights, setpoints, reaches, strict=True)
        ]
        for (low, high), (first_low, first_high) in zip(
            pairwise(lights), pairwise(start), strict=True
        ):
            assert high - low >= min(first_high - first_low, 0) - 1e-6
