"""Random superchannels, a scripted optimiser, and an independent statement of the limits."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

from hypothesis import strategies as st

from supertune._control.gate import Gate
from supertune._control.optimizer import Findings, Proposal
from supertune._control.rules import Rules
from supertune._model.group import Tie
from supertune._model.reasons import Cause, Reason
from tests.agent.groups import one_passband

CENTER = 193_100_000


@dataclass
class Case:
    rates: list
    start: tuple
    width: int
    reach: int
    grids: list
    max_step: int

    def group(self, objective="min", floor=-math.inf, pinned=(), max_offset_mhz=None):
        group = one_passband(
            self.start, self.width, self.rates, self.reach, self.grids, self.max_step
        )
        signals = tuple(
            replace(
                signal,
                laser=replace(signal.laser, is_pinned=i in pinned),
                receiver=replace(signal.receiver, min_snr_db=floor if floor > -math.inf else None),
            )
            for i, signal in enumerate(group.signals)
        )
        ties = tuple(Tie(i, None, max_offset_mhz) for i in range(len(signals)) if max_offset_mhz)
        return replace(group, signals=signals, ties=ties, objective=objective)

    @property
    def gate(self):
        return Gate.for_group(self.group())

    def rules(self, objective="min", floor=-math.inf, pinned=(), max_offset_mhz=None, **more):
        return Rules(self.group(objective, floor, pinned, max_offset_mhz), **more)

    def assert_allowed(self, before, after):
        for old, new, home, grid in zip(before, after, self.start, self.grids, strict=True):
            assert type(new) is int
            assert abs(new - old) <= self.max_step
            assert abs(new - home) <= self.reach
            assert new % grid == 0 or new == home
        for (low, high), rates in zip(pairwise(after), pairwise(self.rates), strict=True):
            assert high - low >= max(rates) * 1000 / 2
        assert after[0] - (CENTER - self.width / 2) >= self.rates[0] * 1000 / 4
        assert CENTER + self.width / 2 - after[-1] >= self.rates[-1] * 1000 / 4


@st.composite
def cases(draw):
    """Packed so tightly that a few steps reach a gap's limit or the filter's edge."""
    rates = draw(st.lists(st.sampled_from([16, 31.5, 32, 64]), min_size=1, max_size=6))
    slack = st.integers(0, 1500)
    offsets = [math.ceil(rates[0] * 250) + draw(slack)]
    for pair in pairwise(rates):
        offsets.append(offsets[-1] + math.ceil(max(pair) * 500) + draw(slack))
    half = (offsets[-1] + math.ceil(rates[-1] * 250) + draw(slack) + 1) // 2
    grids = [draw(st.sampled_from([1, 50, 100, 125, 300, 1000])) for _ in rates]
    start = tuple(CENTER - half + offset for offset in offsets)
    reach, max_step = draw(st.integers(0, 4000)), draw(st.sampled_from([100, 250, 500, 1000]))
    return Case(rates, start, 2 * half, reach, grids, max_step)


def wishes(case):
    near = st.floats(-6000, 6000)
    one = st.one_of(near, near, near, st.floats())
    whole = st.tuples(*(one.map(lambda shift, home=home: home + shift) for home in case.start))
    return st.one_of(whole, whole, whole, st.lists(st.floats(), max_size=8))


def gaps(frequencies):
    return [high - low for low, high in pairwise(frequencies)]


FOUR = Case(
    [32] * 4, tuple(CENTER + 34_500 * k - 51_750 for k in range(4)), 137_500, 6000, [50] * 4, 500
)
DONE = Cause(Reason.CONVERGED, "done")


class Scripted:
    """Asks for what it is given, raises what is an exception, and then stops."""

    def __init__(self, script, best=None):
        self.script, self._best, self.told, self.gates = list(script), best, [], []

    def tell(self, observation):
        self.told.append(observation)

    def ask(self, gate):
        self.gates.append(gate)
        wish = self.script.pop(0) if self.script else None
        if isinstance(wish, Exception):
            raise wish
        return DONE if wish is None else Proposal(wish, "probe" if len(self.script) % 2 else "step")

    def best(self):
        return self._best

    def findings(self):
        return Findings()


def shifted(*shifts):
    return tuple(f + shift for f, shift in zip(FOUR.start, shifts, strict=True))
