import threading

import pytest

from tests.drivers.netconf.scripted import Scripted


def driver_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("netconf-")}


@pytest.fixture(autouse=True)
def _no_thread_leaks():
    before = driver_threads()
    yield
    assert driver_threads() <= before


@pytest.fixture
async def server():
    async with Scripted() as scripted:
        yield scripted
