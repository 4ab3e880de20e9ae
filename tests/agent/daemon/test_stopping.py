import asyncio

import pytest

from tests.agent.cluster.fleet import running_fleet
from tests.support import virtual_time


@pytest.mark.parametrize("turns", range(4))
@virtual_time
async def test_an_agent_leaves_the_fleet_even_as_news_of_it_arrives(turns):
    async with running_fleet(1) as fleet:
        ownership = fleet.agents[0].daemon.ownership
        ownership._rebalancer._wake.set()
        for _ in range(turns):
            await asyncio.sleep(0)
        closed, _ = await asyncio.wait([asyncio.create_task(ownership.close())], timeout=60)
        assert closed
