"""A few lifetimes, and evidence that what is judged in them can fail."""

from dataclasses import replace
from functools import reduce
from itertools import count
from random import Random

import pytest

from supertune_sim._plant import WritePoint
from tests.chaos.campaign import Tally, play
from tests.chaos.lifetime import IN_WINDOWS, Day, draw_lifetime
from tests.chaos.links import ONE_WAY
from tests.chaos.sabotage import LIFETIME_SABOTAGE, assert_caught
from tests.chaos.schedule import Blow

CUTS_THE_LIGHT = {"outage_s": 6.0}
SINKS = {"blows": ["line-loss"]}
# The few days that give each sabotage its chance. Nobody resumes anything in them.
CHANCES = {
    "no stop after lost traffic": [CUTS_THE_LIGHT, {}],
    "no stop after three floors": [SINKS, SINKS, SINKS, {}],
    "a stop that a new name loses": [CUTS_THE_LIGHT, {"edit": "names"}],
    "a stop for nothing": [{}],
    "no walk back after harm": [CUTS_THE_LIGHT],
    "no walk back after abort": [{"blows": ["abort"]}],
    "a pause that waits for the run": [{"blows": ["pause"]}],
    "a pause that does not last": [{"blows": ["pause"]}, {}],
    "a pause that misses its end": [{"blows": ["timed-pause"]}, {}],
    "no look at the windows": [{}, {}, {}],
    "no turns at a shared receiver": [{}],
    "a stop that new names of devices lose": [CUTS_THE_LIGHT, {"edit": "names and devices"}],
    "an abort that is ignored": [{"blows": ["abort"]}],
    "a reload that waits for the run": [{"blows": ["reload"]}],
    "a forced rollback that waits its turn": [{"edit": "plan", "blows": ["forced-rollback"]}],
    "a forced rollback that goes half way": [{"edit": "plan", "blows": ["forced-rollback"]}],
    "no look at the pins": [{"edit": "pinned"}],
    "no second look in a slow move": [{"blows": ["lock", "manual"]}],
}
# What some of them need of the network and the file.
SETTINGS = {
    "no look at the windows": {"triggers": {"sc1": IN_WINDOWS, "sc2": {}}},
    "no turns at a shared receiver": {"shares_receiver": True, "runs_at_once": 2},
}
BLOWS_S = {"lock": 2.5, "line-loss": 12.0}


def staged(seed, days):
    """A drawn network on a one-way link, with these days and a person who asks for every run."""
    drawn, random = draw_lifetime(seed), Random(seed)

    def day(number, blows=(), outage_s=0.0, edit=None):
        drifts_mhz = (0,) * len(drawn.link.starts)
        blows = tuple(
            Blow(kind, WritePoint.BEFORE_WRITE, 1, 0, BLOWS_S.get(kind, 0), random.getrandbits(32))
            for kind in blows
        )
        return Day(number, drifts_mhz, 0.0, outage_s, False, edit, blows, seed)

    return replace(
        drawn,
        link=replace(drawn.link, kind=ONE_WAY),
        superchannels=drawn.superchannels[:2],
        triggers={"sc1": {}, "sc2": {}},
        runs_at_once=1,
        shares_receiver=False,
        headroom_db=1.0,
        days=tuple(day(number, **keys) for number, keys in enumerate(days, start=1)),
    )


def test_lifetimes_break_no_rule():
    total = reduce(Tally.add, (play(draw_lifetime(seed)) for seed in range(5)))
    assert total.broken == []
    assert total.counts["Totals"]["runs that wrote"] > 50
    assert {"orders", "walks back"} <= total.counts["Checks by rule"].keys()


@pytest.mark.parametrize("name", LIFETIME_SABOTAGE)
def test_the_checker_catches_sabotage(name):
    keys = SETTINGS.get(name, {})
    assert_caught(name, (replace(staged(seed, CHANCES[name]), **keys) for seed in count()))
