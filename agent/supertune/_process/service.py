"""The daemon as a process: its journal, API, signals and chores."""

import asyncio
import gc
import signal
import sys
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, closing, suppress
from typing import Any

import structlog

from supertune._config.root import Config
from supertune._daemon.daemon import Daemon
from supertune._daemon.watchdog import Watchdog, notify_systemd
from supertune._http.server import serve_api
from supertune._logs import configure_logs
from supertune._process.one_shot import STOP_SIGNALS
from supertune._process.pruning import keep_pruning
from supertune._process.publisher import Publisher
from supertune._process.stores import open_journal, open_ownership
from supertune._site.site import Site
from supertune_common.errors import SupertuneError

_log = structlog.get_logger(__name__)

_BEAT_S, _DRY_RUN_BEAT_S = 0.1, 10.0
_LAST_WORDS_S = 2.0


async def serve(
    config: Config,
    reread: Callable[[], Config],
    *,
    duration_s: float | None = None,
    prepare: Callable[[Daemon], None] = lambda daemon: None,
) -> bool:
    """Run until a signal, or for `duration_s`. False if not every run was walked back in time."""
    loop = asyncio.get_running_loop()
    stop, reload = asyncio.Event(), asyncio.Event()
    for number in STOP_SIGNALS:
        loop.add_signal_handler(number, stop.set)
    loop.add_signal_handler(signal.SIGHUP, reload.set)
    is_dry_run = config.mode == "dry-run"
    async with AsyncExitStack() as stack:
        journal = stack.enter_context(closing(open_journal(config)))
        site = await stack.enter_async_context(Site(config))
        daemon = Daemon(site, journal, open_ownership(config, journal))
        stack.push_async_callback(daemon.ownership.close)
        prepare(daemon)
        publisher = Publisher(config.publish, daemon) if config.publish and not is_dry_run else None
        # Claims first, so that a second agent hears who holds them and not that a port is busy.
        claims = await daemon.ownership.claims(config)
        watchdog = Watchdog(_DRY_RUN_BEAT_S if is_dry_run else _BEAT_S, daemon.stuck_supervisors)
        url = (
            None if is_dry_run and duration_s else stack.enter_context(serve_api(daemon, watchdog))
        )
        _chore(stack, watchdog.beat())
        _chore(stack, keep_pruning(journal, lambda: daemon.config))
        publishing = publisher and _chore(stack, publisher.publish())
        await daemon.start(claims)
        _keep_pauses_short()
        reloading = _chore(stack, _reload_on_request(daemon, reload, reread))
        _log.info("started", mode=config.mode, superchannels=len(config.superchannels), page=url)
        notify_systemd("READY=1")
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), duration_s)
        _log.info("stopping")
        notify_systemd("STOPPING=1")
        await _end(reloading)
        is_clean = await daemon.stop()
        if publishing:
            await asyncio.wait([publishing], timeout=_LAST_WORDS_S)
    return is_clean


def _keep_pauses_short() -> None:
    # A full collection over the modules and settings of a large site would hold up the loop.
    gc.freeze()
    gc.set_threshold(10_000)
    # After each system call, the loop waits this long for a worker thread to let go.
    sys.setswitchinterval(0.001)


def _chore(stack: AsyncExitStack, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
    def report(task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception():
            _log.error("a background task failed", exc_info=task.exception())

    task = asyncio.create_task(work)
    task.add_done_callback(report)
    stack.push_async_callback(_end, task)
    return task


async def _end(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])


async def _reload_on_request(
    daemon: Daemon, request: asyncio.Event, reread: Callable[[], Config]
) -> None:
    async def reload(config: Config) -> None:
        try:
            if await daemon.reload(config):
                daemon.reload_error = None
                configure_logs(config.log_level)
                _log.info("reloaded", mode=config.mode, superchannels=len(config.superchannels))
        except SupertuneError as error:
            refuse(error)

    def refuse(error: SupertuneError) -> None:
        daemon.reload_error = str(error)
        _log.error("reload refused; the old configuration stays in force", why=str(error))

    # A reload that waits for a run must not hold up the next, which may take permission away.
    async with asyncio.TaskGroup() as reloads:
        while True:
            await request.wait()
            request.clear()
            try:
                reloads.create_task(reload(await asyncio.to_thread(reread)))
            except SupertuneError as error:
                refuse(error)
