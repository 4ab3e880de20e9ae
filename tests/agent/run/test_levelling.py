"""A line system that levels each channel's power, at once or after a delay."""

import asyncio

import pytest

from supertune._daemon.orders import TriggerOrder
from tests.agent.rig import BY_HAND, PLANNED, running_daemon
from tests.agent.run.test_power import HELP_DB, WEAK, powered, powers, script
from tests.support import virtual_time


def levelling(delay, **keys):
    return WEAK | {"level_after": delay, **keys}


@pytest.mark.parametrize(("delay", "words"), [("1 s", "changed no SNR"), ("3 min", "faded within")])
@virtual_time
async def test_a_test_step_finds_it_and_only_frequencies_are_tuned_until_resume(delay, words):
    offsets = {"laser_offsets": ["-2 GHz", "0 GHz", "0 GHz", "0 GHz"]}
    async with powered(simulation=levelling(delay, **offsets)) as rig:
        script(rig.controller, HELP_DB, mhz=1000, tests_the_line=True)
        result = await rig.optimize()
        assert (result.outcome, result.reason) == ("improved", "power_levelled")
        assert words in result.explanation
        assert (rig.setpoints()[0], powers(rig)) == (PLANNED[0] + 1000, [0, 0, 0, 0])
        written = len(rig.network.power_record())
        assert "power of each laser was left alone" in (await rig.optimize()).explanation
        assert len(rig.network.power_record()) == written
        assert await rig.controller.resume("tester") == "resumed"
        assert (await rig.optimize()).reason == "power_levelled"


@virtual_time
async def test_a_line_that_does_not_level_is_tested_once():
    async with powered() as rig:
        script(rig.controller, (0.5, 0, -0.2, -0.2), tests_the_line=True)
        first, second = await rig.optimize(), await rig.optimize()
        assert (first.outcome, first.reason) == ("improved", "converged")
        assert [point.phase for point in first.trace[:8]] == ["baseline", *["probe"] * 7]
        assert "probe" not in [point.phase for point in second.trace]


@virtual_time
async def test_no_test_step_is_taken_near_a_floor():
    async with powered(min_snr="25 dB") as rig:
        await script(rig.controller, tests_the_line=True).optimize(BY_HAND)
        assert not rig.network.power_record()


@virtual_time
async def test_a_search_shows_a_line_that_has_begun_to_level_since_its_test():
    async with powered(simulation=levelling("1 s")) as rig:
        script(rig.controller, HELP_DB, [-db for db in HELP_DB])
        result = await rig.optimize()
        assert (result.outcome, result.reason) == ("unchanged", "power_levelled")
        assert powers(rig) == [0, 0, 0, 0]


@virtual_time
async def test_a_search_shows_a_delay_that_is_longer_than_the_test():
    async with powered(simulation=levelling("6 min")) as rig:
        steps = [[db * share for db in HELP_DB] for share in (0.5, *[1] * 10, 0.5, 1)]
        result = (await script(rig.controller, *steps).optimize(BY_HAND)).result
        assert (result.reason, powers(rig)) == ("power_levelled", [0, 0, 0, 0])
        assert "faded during the run" in result.explanation


@pytest.mark.parametrize("delay", ["30 min", None])
@virtual_time
async def test_the_next_run_takes_back_a_gain_that_has_faded(delay):
    async with powered(simulation=levelling(delay) if delay else WEAK) as rig:
        assert (await script(rig.controller, HELP_DB).optimize(BY_HAND)).outcome == "improved"
        await asyncio.sleep(2000)
        result = (await script(rig.controller, tests_the_line=True).optimize(BY_HAND)).result
        assert (result.reason == "power_levelled") == bool(delay)
        assert powers(rig) == ([0, 0, 0, 0] if delay else list(HELP_DB))


@virtual_time
async def test_the_daemon_takes_back_a_gain_that_fades_and_shows_the_powers():
    keys = {"simulation": levelling("15 min"), "power_range": "2 dB", "min_snr": "5 dB"}
    async with running_daemon(**keys) as rig:
        script((supervisor := rig.daemon.supervisors["sc"]).controller, HELP_DB)
        await TriggerOrder().carry_out(supervisor)
        await rig.until(lambda: supervisor.last_run)
        assert (await rig.status()).powers_dbm == list(HELP_DB)
        await rig.until(lambda: supervisor.last_run.reason == "power_levelled")
        await asyncio.sleep(60)
        status = await rig.status()
        assert (status.last_run.origin.trigger, status.powers_dbm) == ("levelled", [0, 0, 0, 0])
        assert "no power is tuned: the gain from launch power faded" in status.message
