"""Rule 9: the same harm is not done twice."""

import asyncio
import math
from itertools import pairwise

import pytest

from supertune._daemon.orders import PauseOrder, ResumeOrder, RollbackOrder, TriggerOrder
from supertune._daemon.watchdog import Watchdog
from supertune._http.metrics import Scrape
from supertune._model.reasons import Cause, Reason
from supertune._store.claim import parse_state
from supertune._store.local_claims import MemoryClaim
from supertune_common.errors import UnsafeError
from supertune_sim._plant import WritePoint
from tests.agent.control.strategies import Scripted, shifted
from tests.agent.rig import PLANNED, one_controller, running_daemon
from tests.support import virtual_time

HOUR = 3600
SLOW = {"device": {"sample_interval": "60 s"}}


class StoredClaim(MemoryClaim):
    """`stored` is what a successor would find."""

    async def _save(self, state):
        self.stored = parse_state(state.model_dump_json(), "the record")


@pytest.mark.parametrize(("outage_s", "kind"), [(0.001, "uncorrectable_blocks"), (150, "dark")])
@virtual_time
async def test_a_move_that_costs_traffic_stops_tuning_until_a_person_resumes(outage_s, kind):
    async with running_daemon(triggers={"every": "1 h", "drop": "0.5 dB"}, **SLOW) as rig:
        rig.inject("not-hitless", device="north", amount=outage_s)
        await asyncio.sleep(8 * HOUR)
        # A pause that runs out lifts nothing.
        await rig.daemon.order("sc", PauseOrder(duration_s=60))
        await asyncio.sleep(2 * HOUR)
        (run,), status = rig.runs(), await rig.status()
        assert (status.state, status.stop.kind, rig.setpoints()) == ("held", kind, PLANNED)
        assert all(
            run.id in text and "resume" in text for text in (status.message, run.explanation)
        )
        metrics = (await Scrape.take(rig.daemon, Watchdog(1, list))).render().decode()
        assert f'supertune_stopped{{reason="{kind}",superchannel="sc"}} 1.0' in metrics
        with pytest.raises(UnsafeError, match="cost traffic"):
            await rig.daemon.order("sc", TriggerOrder())

        rig.network.clear()
        await rig.daemon.order("sc", RollbackOrder(to="plan"))
        await rig.until(lambda: rig.runs()[-1].outcome == "restored")
        assert (await rig.status()).stop
        assert "cost traffic" in await rig.daemon.order("sc", ResumeOrder())
        await rig.until(lambda: rig.runs()[-1].outcome == "improved", 3 * HOUR)


@virtual_time
async def test_the_stop_is_on_record_before_the_first_step_back():
    async with one_controller() as rig:
        claim = StoredClaim()
        rig.controller = rig.new_controller(claim)
        script = Scripted([shifted(250, 0, 0, 0)])
        rig.controller.setup.optimizer = lambda memory: lambda problem: script
        rig.inject("not-hitless", device="west", amount=0.001)
        stall = rig.network.shelves["west"].hooks.stall(WritePoint.BEFORE_WRITE, skip=1)
        doomed = asyncio.create_task(rig.optimize())
        await stall.reached.wait()
        doomed.cancel()
        successor = MemoryClaim()
        successor.state = claim.stored
        rig.controller = rig.new_controller(successor)
        with pytest.raises(UnsafeError, match="uncorrectable blocks"):
            await rig.optimize()
        assert rig.setpoints() == PLANNED


@virtual_time
async def test_blocks_that_are_lost_on_the_way_back_count_too():
    async with one_controller() as rig:
        run = asyncio.create_task(rig.optimize())
        await asyncio.sleep(200)
        rig.inject("not-hitless", device="west", amount=0.001)
        rig.controller.abort(Cause(Reason.REQUESTED, "aborted"))
        assert (await run).reason == "requested"
        assert rig.controller.claim.state.stop.kind == "uncorrectable_blocks"


@pytest.mark.parametrize(("kind", "after_s"), [("dark", 0), ("freeze", 200)])
@virtual_time
async def test_trouble_that_no_move_caused_stops_nothing(kind, after_s):
    async with one_controller() as rig:
        asyncio.get_running_loop().call_later(after_s, lambda: rig.inject(kind, device="east"))
        assert (await rig.optimize()).outcome == "aborted"
        assert rig.controller.claim.state.stop is None


def dives(rig, will):
    """Each run for which `will` has a true value heads under the floor."""

    def optimizer(memory):
        return lambda problem: Scripted([shifted(-4000, 0, 0, 0)] if next(will) else [])

    rig.daemon.supervisors["sc"].controller.setup.optimizer = optimizer


@pytest.mark.parametrize("triggers", [{"every": "1 h"}, {"cron": "0 * * * *"}], ids=str)
@virtual_time
async def test_runs_that_keep_going_under_a_floor_back_off_and_then_stop(triggers):
    async with running_daemon(triggers=triggers, min_snr="11.5 dB", **SLOW) as rig:
        dives(rig, iter([1, 0, 1, 1, 1, 0]))
        await asyncio.sleep(24 * HOUR)
        runs = rig.runs()
        assert [run.reason == "below_floor" for run in runs] == [True, False, True, True, True]
        waits_h = [(b.started_at - a.ended_at) / HOUR for a, b in pairwise(runs)]
        # `cron` counts from the hour in which the last run began.
        assert [math.ceil(hours - 0.1) for hours in waits_h] == [2, 1, 2, 4]
        assert (await rig.status()).stop.kind == "below_floor"
        await rig.daemon.order("sc", ResumeOrder())
        await rig.until(lambda: len(rig.runs()) == 6)
