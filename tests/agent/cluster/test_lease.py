"""How long an agent is sure of its lease."""

import asyncio

import pytest

from supertune._cluster.lease import Lease
from supertune._store.claim import LeaseLostError
from tests.support import virtual_time


class SlowStore:
    """Every keep-alive succeeds, each after the next of these delays."""

    def __init__(self, *delays_s):
        self._delays_s = iter(delays_s)

    async def grant(self, ttl_s):
        return 1

    async def keep_alive(self, lease):
        await asyncio.sleep(next(self._delays_s))
        return True


@virtual_time
async def test_it_counts_from_when_the_keep_alive_was_sent():
    now = asyncio.get_running_loop().time
    lease = await Lease.grant(SlowStore(5, 100), 10, now)
    await lease.keep()
    # Sent at 1.25 s and answered at 6.25 s. etcd may end it at 11.25 s.
    assert now() == pytest.approx(1.25 + 8)
    with pytest.raises(LeaseLostError):
        lease.check()


@pytest.mark.parametrize("is_checked_meanwhile", [False, True])
@virtual_time
async def test_a_reply_that_comes_after_the_machine_slept_does_not_bring_it_back(
    is_checked_meanwhile,
):
    now, slept_s = asyncio.get_running_loop().time, 0
    lease = await Lease.grant(SlowStore(1, 0, 0), 10, lambda: now() + slept_s)
    keeping = asyncio.create_task(lease.keep())
    await asyncio.sleep(2)
    lease.check()
    # Past the end as it stood, but not past that of the keep-alive on its way.
    slept_s = 6.1
    if is_checked_meanwhile:
        assert await asyncio.to_thread(lambda: lease.loss)
    await keeping
    with pytest.raises(LeaseLostError, match="not renewed in time"):
        lease.check()
