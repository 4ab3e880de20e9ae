"""An agent on simulated devices, for tests on virtual time."""

import asyncio
from contextlib import asynccontextmanager, closing

from supertune._config.root import Config
from supertune._daemon.daemon import Daemon
from supertune._daemon.sole_ownership import SoleOwnership
from supertune._model.records import Origin
from supertune._run.controller import RunController
from supertune._site.site import Site
from supertune._store.journal import Journal
from supertune._store.local_claims import MemoryClaim
from supertune_sim._plant import Fault

PLANNED = [193_048_250, 193_082_750, 193_117_250, 193_151_750]
BY_HAND = Origin(trigger="person", actor="tester")
DRIFTED = ["-1.2 GHz", "1.6 GHz", "-1.4 GHz", "0.9 GHz"]


def superchannel(prefix="OCH", far_end=False, **keys):
    """Lasers 1 and 2 are on `west`, 3 and 4 on `north`, and every receiver is on `east`."""
    subchannels = []
    for i, frequency in enumerate(PLANNED):
        rx = {"device": "east", "channel": f"{prefix}-{i + 1}"}
        tx = rx | {"device": "west" if i < 2 else "north"}
        far = {"far_end": rx} if far_end else {}
        subchannels.append({"frequency": f"{frequency} MHz", "tx": tx, "rx": rx, **far})
    plan = {"center": "193.1 THz", "width": "137.5 GHz", "symbol_rate": "32 GBd"}
    return {**plan, "min_snr": "9 dB", "subchannels": subchannels, **keys}


def settings(simulation=None, device=None, superchannels=None, top=None, **keys):
    device = {"driver": "simulated", "sample_interval": "10 s", **(device or {})}
    return {
        "devices": {name: dict(device) for name in ("west", "north", "east")},
        "superchannels": superchannels or {"sc": superchannel(**keys)},
        "simulation": {"laser_offsets": DRIFTED, **(simulation or {})},
        **(top or {}),
    }


def config(**keys):
    return Config.model_validate(settings(**keys))


class Rig:
    def __init__(self, site, journal):
        self.site, self.journal, self.network = site, journal, site.network
        self._runs = {}

    def inject(self, kind, **fields):
        return self.network.inject(Fault(kind=kind, **fields))

    def setpoints(self, name="sc"):
        return self.network.setpoints_mhz(name)

    def shortfall_db(self, name="sc"):
        return self.network.optimum_db(name, "min") - min(self.network.true_snr_db(name))

    def our_writes(self):
        writes = [write for write in self.network.record() if write.author == "agent"]
        assert all(abs(write.new_mhz - write.old_mhz) <= 500 for write in writes)
        return writes

    def new_controller(self, claim=None):
        setup = self.site.setup("sc")
        setup.receivers.start()
        return RunController(setup, claim or MemoryClaim(), self.journal, lambda run, news: None)

    async def optimize(self):
        return (await self.controller.optimize(BY_HAND)).result

    def runs(self, name="sc"):
        """`until` asks every second, so they are read again only once the journal has changed."""
        with self.journal.database.transaction() as connection:
            version = connection, connection.total_changes
        if self._runs.get(name, (None,))[0] != version:
            self._runs[name] = version, self.journal.runs(name, 1000)
        return self._runs[name][1][::-1]

    def notices(self, kind, name="sc"):
        return [notice for notice in self.journal.notices(name, 1000)[::-1] if notice.kind == kind]

    async def status(self, name="sc"):
        return (await self.daemon.detail(name)).status

    async def until(self, condition, patience_s=7200):
        async with asyncio.timeout(patience_s):
            while not condition():  # noqa: ASYNC110
                await asyncio.sleep(1)


@asynccontextmanager
async def one_controller(**keys):
    with closing(Journal.open(None)) as journal:
        async with Site(config(**keys)) as site:
            rig = Rig(site, journal)
            rig.controller = rig.new_controller()
            yield rig


@asynccontextmanager
async def running_daemon(**keys):
    with closing(Journal.open(None)) as journal:
        rig = Rig(Site(config(**keys)), journal)
        daemon = rig.daemon = Daemon(rig.site, journal, SoleOwnership(journal, simulated=True))
        await daemon.adopt_all(await daemon.ownership.claims(daemon.config))
        try:
            await asyncio.sleep(60)
            yield rig
        finally:
            await daemon.stop()
