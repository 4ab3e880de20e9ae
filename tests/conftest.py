import gc

import pytest
from hypothesis import HealthCheck, settings

from tests.forked import forked_starts
from tests.support import SUPERTUNE

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")

# These hold the long tests, which run first so that no worker is left with one at the end.
_SLOW_FILES = (
    "test_cluster.py",
    "test_docs.py",
    "test_first_contact.py",
    "test_daemon_on_lab.py",
    "test_lab_end_to_end.py",
)


@pytest.fixture(scope="session", autouse=True)
def _quick_starts():
    with forked_starts(SUPERTUNE):
        yield


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in _SLOW_FILES)


def pytest_collection_finish():
    # Searching all the imported modules for garbage, again and again, is wasted time.
    gc.freeze()
    gc.set_threshold(50_000)
