"""`drop` follows the line: its lasting rises, and its wander."""

import asyncio
import math
import random

import pytest

from supertune._config.triggers import Triggers
from supertune._daemon.levels import LevelWatch
from tests.agent.daemon.test_triggers import HOUR, TUNED, triggers_of
from tests.agent.groups import one_passband
from tests.agent.rig import PLANNED, running_daemon
from tests.agent.test_decode_command import SAMPLES
from tests.benchmarks import replay
from tests.support import virtual_time

LEVEL = (12.0,) * 4


class Line:
    """Four subchannels that were confirmed at 12 dB, looked at every five minutes."""

    def __init__(self, stored=None, **triggers):
        triggers = Triggers(**{"drop_db": 0.5, **triggers})
        self.watch = LevelWatch(one_passband(PLANNED, 137_500), triggers, 300, stored)
        self.reference, self.now = self.watch.reference, 0

    def play(self, hours, changes):
        """The conditions found. `changes` gives each subchannel's, from the hours since now."""
        found, began = [], self.now
        while self.now < began + hours * HOUR:
            snr_db = [12 + db for db in changes((self.now - began) / HOUR)]
            found.append(self.watch.judge(self.now, snr_db, LEVEL).condition)
            self.now += 300
        return found


def first_only(db):
    return (db, 0, 0, 0)


def swinging(hours):
    """Grows for half a day, and then swings by 0.6 dB either way every five hours."""
    return first_only(min(hours / 12, 1) * 0.6 * math.sin(2 * math.pi * hours / 5))


@virtual_time
async def test_a_fall_after_a_repair_starts_a_run():
    async with running_daemon(triggers={"drop": "1 dB"}, simulation=TUNED) as rig:
        claim = rig.daemon.supervisors["sc"].controller.claim
        before_db = (await rig.status()).level_db
        # As if it had been confirmed while the line was 2.4 dB worse.
        await claim.update(level_db=tuple(db - 2.4 for db in before_db))
        await asyncio.sleep(10 * 60)
        assert (await rig.status()).level_db == pytest.approx(before_db, abs=0.2)
        assert claim.state.line.reference_db == pytest.approx(before_db, abs=0.2)
        rig.inject("drift", amount=1000)
        await rig.until(rig.runs, 600)
        assert triggers_of(rig) == ["drop"]


@pytest.mark.parametrize("rise", [(2.4,) * 4, (0.4,) * 4, first_only(1.0)])
def test_the_reference_follows_a_lasting_rise_but_not_a_brief_one(rise):
    line = Line()
    line.play(0.25, lambda _: rise)
    line.play(1, lambda _: first_only(0))
    assert line.reference.level_db == LEVEL
    line.play(10 * 300 / HOUR, lambda _: rise)
    assert line.reference.level_db == pytest.approx([12 + db for db in rise])


def test_a_line_that_switches_back_has_no_fault_and_is_watched_again():
    line = Line()
    line.play(2, lambda _: (2.4,) * 4)
    assert line.play(1, lambda _: first_only(0))[-1] == "normal"
    assert line.play(1, lambda _: first_only(-0.6))[-1] == "drop"


@pytest.mark.parametrize("hours", [4, 40, 400])
def test_drift_is_neither_followed_nor_taken_for_wander(hours):
    line, draw = Line(), random.Random(0)
    found = line.play(hours, lambda at: first_only(draw.gauss(-0.7 * at / hours, 0.02)))
    assert 0.7 * found.index("drop") / len(found) == pytest.approx(0.5, abs=0.06)
    assert line.reference.level_db[0] == pytest.approx(12)


def test_a_fall_that_waits_for_its_window_is_not_learnt_away():
    line = Line()
    line.play(2, lambda _: first_only(0))
    assert set(line.play(72, lambda _: first_only(-0.55))[2:]) == {"drop"}


def test_wander_starts_no_run_once_it_is_learnt_but_a_fall_does():
    assert "drop" in Line().play(5, lambda at: swinging(at + 12.5))
    line = Line()
    assert set(line.play(100, swinging)) == {"normal"}
    assert "drop" in line.play(3, lambda at: first_only(swinging(at + 100)[0] - 1))


def test_a_quiet_subchannel_keeps_its_threshold_beside_one_that_wanders():
    line = Line()
    line.play(100, swinging)
    assert line.play(0.25, lambda _: (0, 0, -0.55, 0))[-1] == "drop"


def test_what_was_learnt_outlives_a_restart_and_is_seldom_stored():
    line, stored, writes = Line(), None, 0
    for hour in range(500):
        line.play(1, lambda at, hour=hour: swinging(hour + at))
        if news := line.reference.worth_storing(stored):
            stored, writes = news, writes + 1
    assert writes <= 3
    assert set(Line(stored).play(10, lambda at: swinging(at + 12.5))) == {"normal"}


def test_a_threshold_under_the_wander_of_its_level_is_warned_of():
    inside, outside = Line(drop_db=None, below_db=11.6), Line(drop_db=3, below_db=9)
    for line in (inside, outside):
        line.play(30, swinging)
    assert "`below: 11.6 dB` lies inside the wander of subchannel 1" in next(
        inside.watch.warnings()
    )
    assert not list(outside.watch.warnings())


@virtual_time
async def test_status_says_when_drop_lies_inside_the_wander():
    async with running_daemon(
        triggers={"drop": "0.2 dB"},
        simulation={"wander": "0.2 dB", "metrics": ["snr"]},
        device={"sample_interval": "60 s"},
        top={"mode": "observe"},
    ) as rig:
        assert "wander" not in (await rig.status()).message
        await asyncio.sleep(12 * HOUR)
        assert "`drop: 0.2 dB` lies inside the wander" in (await rig.status()).message


def test_a_healthy_production_network_starts_few_runs_and_a_fall_is_seen():
    path = SAMPLES / "alibaba_performance_elec.csv"
    if not path.is_file():
        pytest.skip("the public samples are not here")
    links = replay.read_links(path)
    assert sum(map(replay.idle_runs, links)) <= 2
    seen = [one for hours in links for one in replay.falls_seen(hours, every=17)]
    assert sum(seen) >= 0.95 * len(seen) > 0
