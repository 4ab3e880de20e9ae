"""Far ends pass the gate like any other laser, and cost a watched reverse direction little."""

import numpy as np
import pytest

from supertune._control.destination import Destination
from supertune_common.errors import UnsafeError
from tests.agent.control.strategies import Scripted, shifted
from tests.agent.rig import BY_HAND, DRIFTED, PLANNED, one_controller, settings, superchannel
from tests.support import virtual_time

OPPOSITE = ["1.2 GHz", "-1 GHz", "1 GHz", "-0.9 GHz"]
WATCH = [subchannel["tx"] for subchannel in superchannel()["subchannels"]]


@pytest.mark.parametrize("force", [None, True])
@pytest.mark.parametrize("away_mhz", [100_000, 34_500, -3500])
@virtual_time
async def test_a_far_end_on_another_carrier_is_refused_by_its_key(away_mhz, force):
    keys = superchannel(far_end=True)
    keys["subchannels"].reverse()
    async with one_controller(superchannels={"sc": keys}) as rig:
        rig.inject("manual", device="east", channel="OCH-2", amount=away_mhz)
        run = (
            rig.controller.go_to(Destination(PLANNED), BY_HAND, force=True)
            if force
            else rig.optimize()
        )
        with pytest.raises(UnsafeError, match=r"sc\.subchannels\[2\]\.far_end \(east/OCH-2\)"):
            await run
        assert not rig.our_writes()


@virtual_time
async def test_a_far_end_keeps_to_its_own_range_and_its_laser_stops_with_it():
    async with one_controller(far_end=True, range="2 GHz") as rig:
        rig.inject("manual", device="east", channel="OCH-1", amount=1000)
        assert (await rig.optimize()).outcome == "improved"
        writes = [write for write in rig.our_writes() if write.channel == "OCH-1"]
        for device, reach_mhz in (("west", 1000), ("east", 2000)):
            farthest_mhz = max(write.new_mhz for write in writes if write.device == device)
            assert reach_mhz - 100 <= farthest_mhz - PLANNED[0] <= reach_mhz


@pytest.mark.parametrize(("near", "far"), [(50, 100), (100, 50), (125, 100)])
@virtual_time
async def test_no_rounding_error_adds_up_from_run_to_run(near, far):
    devices = settings(device={"resolution": f"{near} MHz"})["devices"]
    devices["east"]["resolution"] = f"{far} MHz"
    random = np.random.default_rng(0)
    async with one_controller(far_end=True, top={"devices": devices}) as rig:
        start = await rig.controller.locate()
        for _ in range(150):
            shifts_mhz = random.integers(-8, 9, 4) * 50
            destination = tuple((PLANNED + shifts_mhz).tolist())
            await rig.controller.go_to(Destination(destination), BY_HAND, force=True)
            at = await rig.controller.locate()
            assert np.abs(np.subtract(at[:4], destination)).max() <= max(near, far)
            moved_mhz = np.subtract(at, start)
            assert np.abs(moved_mhz[:4] - moved_mhz[4:]).max() <= far
        assert all(w.new_mhz % far == 0 for w in rig.our_writes() if w.device == "east")


@pytest.mark.parametrize("allowed_db", [0.5, 1.5])
@virtual_time
async def test_a_watched_reverse_direction_ends_within_max_watch_loss(allowed_db):
    keys = {"max_watch_loss": f"{allowed_db} dB"} if allowed_db != 0.5 else {}
    simulation = {"laser_offsets": DRIFTED, "reverse_laser_offsets": OPPOSITE}
    async with one_controller(simulation=simulation, far_end=True, watch=WATCH, **keys) as rig:
        before_db = rig.network.true_snr_db("sc")
        result = await rig.optimize()
        losses_db = np.subtract(before_db, rig.network.true_snr_db("sc"))[4:]
        assert result.outcome == "improved"
        assert allowed_db / 2 < losses_db.max() <= allowed_db


@virtual_time
async def test_a_run_that_writes_nothing_still_tells_a_forced_rollback_what_room_there_is():
    async with one_controller(far_end=True, max_carrier_offset="1 GHz") as rig:
        rig.controller.setup.optimizer = lambda memory: lambda problem: Scripted([])
        rig.inject("manual", device="east", channel="OCH-1", amount=950)
        await rig.optimize()
        assert not rig.our_writes()
        await rig.controller.go_to(
            Destination(tuple(mhz + 500 for mhz in PLANNED)), BY_HAND, force=True
        )
        assert {write.channel for write in rig.our_writes()} == {"OCH-2", "OCH-3", "OCH-4"}


@pytest.mark.parametrize("last_mhz", [-500, -250], ids=["ends on its best", "returns to its best"])
@virtual_time
async def test_a_forced_rollback_leaves_a_pair_that_is_known_to_have_no_room(last_mhz):
    async with one_controller(far_end=True, max_carrier_offset="1 GHz", objective="mean") as rig:
        script = Scripted([shifted(0, mhz, 0, mhz) * 2 for mhz in (-500, last_mhz)])
        rig.controller.setup.optimizer = lambda memory: lambda problem: script
        rig.inject("manual", device="east", channel="OCH-1", amount=950)
        await rig.optimize()
        record = await rig.controller.go_to(
            Destination(tuple(mhz + 500 for mhz in PLANNED)), BY_HAND, force=True
        )
        assert {write.channel for write in rig.our_writes()} == {"OCH-2", "OCH-3", "OCH-4"}
        assert "as far as the limits on the carrier offset allow" in record.explanation
