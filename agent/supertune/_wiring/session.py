"""One superchannel, opened for one command."""

import asyncio
import signal
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, closing
from typing import Any, TypeVar

import structlog

from supertune._config.root import Config
from supertune._control.reasons import Cause, Reason
from supertune._journal.journal import Journal
from supertune._loop.logbook import Follower
from supertune._loop.station import Station
from supertune._wiring.site import Site
from supertune._wiring.stores import open_journal, sole_claim
from supertune_common.virtual_time import run_virtual

T = TypeVar("T")

_log = structlog.get_logger(__name__)
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def run_for(config: Config, main: Coroutine[Any, Any, T]) -> T:
    """Run on virtual time if no real device is involved."""
    return run_virtual(main) if config.is_simulated else asyncio.run(main)


@asynccontextmanager
async def open_station(
    site: Site, name: str, command: str, follow: Follower, journal: Journal | None = None
) -> AsyncIterator[Station]:
    """Claim the superchannel and listen to it. Ctrl-C, SIGTERM and a hang-up walk its run back."""
    loop = asyncio.get_running_loop()
    with closing(journal or open_journal(site.config)) as journal:
        async with sole_claim(site.config, journal, name, command) as claim:
            station = Station(site.equipment(name), claim, journal, follow)
            station.equipment.receivers.start()
            for number in (*STOP_SIGNALS, signal.SIGHUP):
                loop.add_signal_handler(number, _stop, station, number)
            try:
                yield station
            finally:
                station.equipment.receivers.stop()
                for number in (*STOP_SIGNALS, signal.SIGHUP):
                    loop.remove_signal_handler(number)


def _stop(station: Station, number: signal.Signals) -> None:
    _log.warning("stopping: the lasers are walked back first", signal=number.name)
    station.abort(Cause(Reason.SHUTDOWN, f"stopped by {number.name}"))
