"""Spreads simulations over the machine's cores."""

import functools
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain

from supertune_common.errors import RetryableError
from supertune_sim import LinkModel, Scenario, build_model
from supertune_sim.internal import ModelKind

Configurations = Sequence[Sequence[float]]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Enough batches to keep many cores busy, each large enough to be worth sending.
_BATCHES = 32
_LEAST_BATCH = 4


@dataclass(frozen=True)
class Recipe:
    """A model in a form that can be sent to another process."""

    scenario: Scenario
    kind: ModelKind
    seed: int = 0
    symbols: int | None = None
    tolerance_db: float | None = None

    def snr_db(self, frequencies_mhz: Sequence[float]) -> tuple[float, ...]:
        return _built(self).evaluate(frequencies_mhz).snr_db


def measure_all(
    pool: Executor, recipe: Recipe, configurations: Configurations
) -> Iterator[tuple[float, ...]]:
    """The SNRs of each configuration, in order."""
    size = max(len(configurations) // _BATCHES, _LEAST_BATCH)
    batches = (configurations[i : i + size] for i in range(0, len(configurations), size))
    return chain.from_iterable(pool.map(functools.partial(_measure_batch, recipe), batches))


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def worker_pool(jobs: int) -> Iterator[Executor]:
    """A process for each job, or one thread for a single job. Leaving it drops waiting work."""
    # A worker reads these as it loads numpy, which would otherwise start a thread on each core.
    unset = [name for name in _THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    pool: Executor = ThreadPoolExecutor(1)
    if jobs > 1:
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool
    except BrokenProcessPool:
        raise RetryableError("a worker died, perhaps for lack of memory; lower --jobs") from None
    except BaseException:
        # The work in hand may take minutes, and nobody is waiting for it.
        for worker in multiprocessing.active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        for name in unset:
            del os.environ[name]


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Workers that start in here are deaf to Ctrl-C even while they load. We get it after."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@functools.lru_cache(maxsize=4)
def _built(recipe: Recipe) -> LinkModel:
    return build_model(
        recipe.scenario,
        recipe.kind,
        seed=recipe.seed,
        symbols=recipe.symbols,
        tolerance_db=recipe.tolerance_db,
    )


def _measure_batch(recipe: Recipe, configurations: Configurations) -> list[tuple[float, ...]]:
    model = _built(recipe)
    return [model.evaluate(frequencies_mhz).snr_db for frequencies_mhz in configurations]


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle, and no worker outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
