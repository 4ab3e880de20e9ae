"""`bidirectional` on simulated devices: runs, rollbacks, crashes and triggers."""

import asyncio

import numpy as np
import pytest

from supertune._control.destination import Destination
from supertune._daemon.orders import RollbackOrder
from supertune_sim._plant import WritePoint
from tests.agent.rig import BY_HAND, PLANNED, one_controller, running_daemon, superchannel
from tests.support import virtual_time

# Against the rig's forward offsets, each pair starts 1.8 to 2.8 GHz apart.
FAR = {"reverse_laser_offsets": ["1.3 GHz", "-1.2 GHz", "1.2 GHz", "-0.9 GHz"]}


def worst_db(rig):
    return np.reshape(rig.network.true_snr_db("sc"), (2, 4)).min(axis=1)


def worst_offset_mhz(rig):
    """Of every state that the lasers have been in, write by write."""
    offsets_mhz, worst_mhz = np.array(rig.network.carrier_offsets_mhz("sc")[:4]), 0
    for write in reversed(rig.network.record()):
        worst_mhz = max(worst_mhz, np.abs(offsets_mhz).max())
        sign = -1 if write.device == "east" else 1
        offsets_mhz[int(write.channel[-1]) - 1] -= sign * (write.new_mhz - write.old_mhz)
    return worst_mhz


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"objective": "mean"},
        {"optimizer": "subgradient"},
        {"device": {"resolution": "100 MHz"}},
        {"simulation": {"invert_carrier_offset": True}},
        {"simulation": {"rounding": "0.1 dB"}},
        {"far_end": True},
    ],
    ids=str,
)
@virtual_time
async def test_one_run_improves_both_directions_within_the_limit(keys):
    keys = keys | {"simulation": FAR | keys.get("simulation", {})}
    async with one_controller(bidirectional=True, **keys) as rig:
        objective = keys.get("objective", "min")
        result = await rig.optimize()
        reached_db = getattr(np, objective)(rig.network.true_snr_db("sc"))
        assert result.outcome == "improved"
        assert rig.network.optimum_db("sc", objective) - reached_db < 0.25
        assert [one.direction for one in result.directions] == ["forward", "reverse"]
        assert all(direction.gain_db > 0.1 for direction in result.directions)
        assert result.after.frequencies_mhz == rig.setpoints()
        assert rig.our_writes()
        assert worst_offset_mhz(rig) <= 3000


@virtual_time
async def test_with_no_offset_reported_pairs_move_as_one_and_nobody_pays():
    async with one_controller(bidirectional=True, simulation=FAR | {"metrics": ["snr"]}) as rig:
        before_db = worst_db(rig)
        result = await rig.optimize()
        assert "each pair of lasers kept its difference" in result.explanation
        assert rig.our_writes()
        assert rig.setpoints()[:4] == rig.setpoints()[4:]
        assert (worst_db(rig) > before_db - 0.1).all()


@virtual_time
async def test_a_pinned_subchannel_stays_at_both_ends():
    keys = superchannel(bidirectional=True)
    keys["subchannels"][2]["pinned"] = True
    async with one_controller(superchannels={"sc": keys}, simulation=FAR) as rig:
        assert (await rig.optimize()).outcome == "improved"
        assert {write.channel for write in rig.our_writes()} == {"OCH-1", "OCH-2", "OCH-4"}


@pytest.mark.parametrize("force", [False, True])
@virtual_time
async def test_a_rollback_takes_both_ends_back_within_the_limit(force):
    async with one_controller(bidirectional=True, simulation=FAR) as rig:
        await rig.optimize()
        record = await rig.controller.go_to(Destination(PLANNED * 2), BY_HAND, force=force)
        assert (record.outcome, rig.setpoints()) == ("restored", PLANNED * 2)
        assert worst_offset_mhz(rig) <= 3000


@pytest.mark.parametrize("downtime_s", [0, 3600])
@pytest.mark.parametrize("point", list(WritePoint))
@pytest.mark.parametrize("device", ["west", "east"])
@virtual_time
async def test_after_a_crash_both_ends_are_walked_back_within_the_limit(device, point, downtime_s):
    async with one_controller(bidirectional=True, simulation=FAR) as rig:
        stall = rig.network.shelves[device].hooks.stall(point, skip=5)
        doomed = asyncio.create_task(rig.optimize())
        await stall.reached.wait()
        doomed.cancel()
        await asyncio.sleep(downtime_s)
        record = await rig.new_controller(rig.controller.claim).recover()
        assert (record.outcome, rig.setpoints()) == ("restored", PLANNED * 2)
        assert worst_offset_mhz(rig) <= 3000


@virtual_time
async def test_a_drop_in_reverse_alone_starts_a_run_that_can_be_rolled_back():
    tuned = ["2.7 GHz", "1 GHz", "-1 GHz", "-2.7 GHz"]
    simulation = {"laser_offsets": tuned, "reverse_laser_offsets": tuned}
    keys = {"bidirectional": True, "triggers": {"drop": "1 dB"}, "simulation": simulation}
    async with running_daemon(**keys) as rig:
        forward_db, back_db = worst_db(rig)
        rig.inject("drift", device="east", channel="OCH-2", amount=1500)
        assert worst_db(rig)[0] == forward_db
        assert worst_db(rig)[1] < back_db - 1
        await rig.until(lambda: any(run.outcome == "improved" for run in rig.runs()))
        assert rig.shortfall_db() < 0.2
        await rig.daemon.order("sc", RollbackOrder())
        await rig.until(lambda: rig.runs()[-1].outcome == "restored")
        assert rig.setpoints() == PLANNED * 2


@virtual_time
async def test_a_forced_rollback_does_not_return_to_a_start_that_was_past_the_limit():
    keys = {"bidirectional": True, "max_carrier_offset": "2 GHz"}
    async with one_controller(simulation=FAR, **keys) as rig:
        assert max(map(abs, rig.network.carrier_offsets_mhz("sc"))) > 2000
        assert (await rig.optimize()).outcome == "improved"
        tuned_mhz = np.abs(rig.network.carrier_offsets_mhz("sc"))
        await rig.controller.go_to(Destination(tuple(PLANNED) * 2), BY_HAND, force=True)
        assert all(np.abs(rig.network.carrier_offsets_mhz("sc")) <= np.maximum(tuned_mhz, 2000))
