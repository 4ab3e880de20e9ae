"""The virtual stage has to be as harsh as the real one."""

import asyncio
import gc
from dataclasses import replace
from random import Random

from tests.chaos.director import Director
from tests.chaos.schedule import draw
from tests.chaos.virtual import virtual_stage
from tests.support import virtual_time


@virtual_time
async def test_a_killed_agent_runs_no_clean_up():
    calm = replace(draw(0), agents=1, mode="live", blows=())
    calm = replace(calm, tuners=dict.fromkeys(calm.tuners, "gnmi"))
    async with virtual_stage(calm) as (witness, stage):
        Director(witness, stage)
        await stage.order("sc1", "trigger")
        while not witness.network.record():  # noqa: ASYNC110
            await asyncio.sleep(0.001)
        journal = stage._born[0].journal
        async with stage.sigkill(Random(0)):
            left = witness.network.record()
            gc.collect()
            await asyncio.sleep(3600)
            (run,) = journal.runs()
            assert (run.ended_at, witness.network.record()) == (None, left)
            assert journal.run(run.id).writes[-1].status == "pending"
        await asyncio.sleep(60)
        assert witness.setpoints() == witness.start
