"""What a daemon gives to each of its supervisors."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from supertune._daemon.run_queue import RunQueue
from supertune._run.recorder import RunListener
from supertune._site.site import Site
from supertune._store.journal import Journal


@dataclass
class Shared:
    site: Site
    journal: Journal
    queue: RunQueue
    follow: RunListener
    # Takes the superchannel and the kind of each notice.
    count_notice: Callable[[str, str], None]
    # Bounds the reads at start-up, when every supervisor wants one.
    reads: asyncio.Semaphore
    # No tuning run starts: a reload waits.
    is_draining: bool = False
    # Nothing starts: the supervisors are about to end.
    is_closing: bool = False
