"""A daemon whose devices refuse its login."""

import asyncio
from contextlib import suppress
from types import SimpleNamespace

import pytest

from supertune._config.publish import PublishSettings
from supertune._daemon.orders import ResumeOrder, RollbackOrder, TriggerOrder
from supertune._process import publisher
from supertune._site.site import Site
from supertune_common.virtual_time import run_virtual
from supertune_drivers import Driver, PermanentError
from supertune_drivers.internal import registry
from tests.agent.rig import running_daemon
from tests.drivers.test_logins import refusing_broker


@pytest.fixture
def east(monkeypatch):
    """The receivers' device, behind a third party's driver that has to log in."""

    class East:
        is_locked, logins = True, 0

        def __init__(self, device):
            self.device = device

        async def stream(self, channels):
            East.logins += 1
            if East.is_locked:
                raise PermanentError("east: bad password")
            async for item in self.device.stream(channels):
                yield item

        async def close(self):
            await self.device.close()

    def open_device(site, name):
        device = usual(site, name)
        if name != "east":
            return device
        settings = site.config.devices[name]
        return registry.open_device(Driver(type(settings), lambda *_: East(device)), name, settings)

    usual = Site._open
    monkeypatch.setattr(Site, "_open", open_device)
    return East


@pytest.mark.parametrize("order", [TriggerOrder(), ResumeOrder(), RollbackOrder(to="plan"), None])
def test_status_says_why_a_device_waits_and_a_person_ends_the_wait(east, order):
    async def main():
        async with running_daemon() as rig:
            await asyncio.sleep(230)
            assert east.logins == 2
            assert "bad password. To keep the account from" in (await rig.status()).message
            east.is_locked = False
            await (rig.daemon.order("sc", order) if order else rig.daemon.reload(rig.daemon.config))
            await asyncio.sleep(2)
            assert rig.daemon.site.feeds["east"].is_live
            if isinstance(order, TriggerOrder):
                assert (await rig.status()).state == "running"

    run_virtual(main())


async def test_the_publisher_waits_too(monkeypatch, tmp_path):
    monkeypatch.setattr(publisher, "ASK_AGAIN_S", 0.01)
    monkeypatch.setattr(publisher, "backoff_s", lambda *_: iter(lambda: 0.01, None))

    config = SimpleNamespace(state_dir=tmp_path, is_simulated=False)
    daemon = SimpleNamespace(listeners=[], ownership=SimpleNamespace(agent="one"), config=config)
    async with refusing_broker(sent := []) as where:
        settings = PublishSettings(**where, username="me", password="wrong")
        task = asyncio.create_task(publisher.Publisher(settings, daemon).publish())
        while not sent:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        await asyncio.sleep(0.3)
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
    assert sent == ["wrong"]
