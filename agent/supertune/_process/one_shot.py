"""One superchannel, opened for one command."""

import asyncio
import signal
import time
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, closing
from typing import Any, TypeVar

import structlog

from supertune._config.root import Config
from supertune._model.reasons import Cause, Reason
from supertune._process.pruning import prune
from supertune._process.stores import open_journal, sole_claim
from supertune._run.controller import RunController
from supertune._run.recorder import RunListener
from supertune._site.site import Site
from supertune._store.journal import Journal
from supertune_common.errors import SupertuneError
from supertune_common.virtual_time import run_virtual

T = TypeVar("T")

_log = structlog.get_logger(__name__)
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def run_for(config: Config, main: Coroutine[Any, Any, T]) -> T:
    """Run on virtual time if no real device is involved."""
    return run_virtual(main) if config.is_simulated else asyncio.run(main)


@asynccontextmanager
async def open_controller(
    site: Site,
    name: str,
    command: str,
    follow: RunListener,
    journal: Journal | None = None,
    *,
    out_of_service: bool = False,
) -> AsyncIterator[RunController]:
    """Claim the superchannel and listen to it. Ctrl-C, SIGTERM and a hang-up walk its run back."""
    loop, began = asyncio.get_running_loop(), time.time()
    command += " --out-of-service" * out_of_service
    with closing(journal or open_journal(site.config)) as journal:
        async with sole_claim(site.config, journal, name, command) as claim:
            setup = site.setup(name, out_of_service=out_of_service)
            controller = RunController(setup, claim, journal, follow)
            controller.setup.receivers.start()
            for number in (*STOP_SIGNALS, signal.SIGHUP):
                loop.add_signal_handler(number, _stop, controller, number)
            try:
                await try_to_enable_ports(controller)
                yield controller
            finally:
                controller.setup.receivers.stop()
                for number in (*STOP_SIGNALS, signal.SIGHUP):
                    loop.remove_signal_handler(number)
        # With no daemon, nothing else would. Not before the run, which may be an urgent rollback.
        await prune(journal, site.config, began)


async def try_to_enable_ports(controller: RunController) -> None:
    """Each command does, whatever it is for, and goes on if that fails."""
    try:
        await controller.enable_ports()
    except SupertuneError as error:
        _log.error("not enabled", why=str(error))


def _stop(controller: RunController, number: signal.Signals) -> None:
    _log.warning("stopping: the lasers are walked back first", signal=number.name)
    controller.abort(Cause(Reason.SHUTDOWN, f"stopped by {number.name}"))
    if number is signal.SIGINT:
        # Ctrl-C is a person's `abort`, which turns a forced rollback round too.
        controller.recall(Cause(Reason.REQUESTED, f"stopped by {number.name}"))
