import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.forked import forked_starts
from tests.support import SUPERTUNE

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")

# Tests that run for long in real time, mostly waiting on other processes.
_WAITING_FILES = (
    "interop/test_cluster.py",
    "tests/test_manual.py",
    "commissioning/test_first_contact.py",
    "interop/test_daemon_on_lab.py",
    "interop/test_out_of_service.py",
    "interop/test_lab_end_to_end.py",
    "discovery/test_command.py",
)
# Each of these stays on one worker, so that its peer is started or imported only once.
_ONE_WORKER_FILES = ("test_gnpy.py", "test_netconfd.py", "test_opticommpy.py", "test_store.py")
_MOST_WORKERS = 12


@pytest.fixture(scope="session", autouse=True)
def _quick_starts():
    with forked_starts(SUPERTUNE):
        yield


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Many tests wait on a peer, so it takes more workers than cores to keep those busy."""
    if "PYTEST_XDIST_AUTO_NUM_WORKERS" in os.environ:
        return None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min((cores or 1) + 2, _MOST_WORKERS)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("xdist_group"):
            continue
        if item.path.name in _ONE_WORKER_FILES:
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
        elif getattr(item.function, "is_hypothesis_test", False):
            # The first in each process has Hypothesis parse all of our source.
            item.add_marker(pytest.mark.xdist_group("hypothesis"))
    items[:] = _mixed(items)


def _mixed(items):
    """The waiting tests go between the other files of the first half.

    The cores then have work while they wait, and no worker is left with a long one at the end.
    """
    files = {}
    for item in items:
        files.setdefault(item.path, []).append(item)
    paths = [path for name in _WAITING_FILES for path in files if path.match(name)]
    waiting = [item for path in paths for item in files.pop(path)]
    mixed, placed = [], 0
    for file in files.values():
        due = 1 + 2 * len(waiting) * len(mixed) // len(items)
        mixed += [*waiting[placed:due], *file]
        placed = due
    return mixed + waiting[placed:]


def pytest_collection_finish():
    # Searching all the imported modules for garbage, again and again, is wasted time.
    gc.freeze()
    gc.set_threshold(50_000)
