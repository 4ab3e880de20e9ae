"""A NETCONF device, as the event loop sees it."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Collection
from contextlib import suppress
from functools import partial
from typing import TypeVar

from supertune_common.errors import (
    ForeignChangeError,
    InputError,
    LoginRefusedError,
    OutcomeUnknownError,
    PermanentError,
    RetryableError,
    SupertuneError,
    UnsafeError,
)
from supertune_drivers._contract import Alarm, Inventory, RehearsedStep, Sample, TuningLimits, Write
from supertune_drivers._decoding import Decoder, Freshness, PayloadError, vocabulary_of
from supertune_drivers._decoding.aliases import by_any_name
from supertune_drivers._decoding.drops import Drops
from supertune_drivers._decoding.lasers import limits_of, powers_in
from supertune_drivers._laser_settings import by_kind, keys_of
from supertune_drivers._netconf.editor import Editor
from supertune_drivers._netconf.keeper import Keeper
from supertune_drivers._netconf.link import Link, Requests
from supertune_drivers._netconf.modules import advertised_modules
from supertune_drivers._netconf.monitoring import Monitor, end_lock_holder
from supertune_drivers._netconf.polling import Poll, PolledState, quality_poll
from supertune_drivers._netconf.ports import PortEditor
from supertune_drivers._netconf.reader import LaserReader
from supertune_drivers._netconf.rehearsal import rehearse
from supertune_drivers._netconf.settings import NetconfSettings
from supertune_drivers._netconf.startup import Startup
from supertune_drivers._netconf.worker import Checkpoint, OverdueError, Worker
from supertune_drivers._profiles import recognise
from supertune_drivers._profiles.patterns import parse_steps

T = TypeVar("T")

_CLOSE_S = 2.0
# A call may take this many replies' time, its wait for the worker included.
_REPLIES_PER_CALL = 4
_KINDS = (
    ForeignChangeError,
    UnsafeError,
    OutcomeUnknownError,
    RetryableError,
    InputError,
    LoginRefusedError,
)


class NetconfDevice:
    """A PowerTuner, a Telemetry source and Discoverable, on one session and one worker."""

    def __init__(self, name: str, settings: NetconfSettings) -> None:
        self._name = name
        self._settings = settings
        self._link = Link(name, settings)
        self._reader, self._keeper = LaserReader(settings.model), Keeper(self._link, settings)
        self._editor = Editor(self._keeper, settings.model)
        self._ports = PortEditor(self._keeper, settings.model)
        self._startup = Startup(name, self._keeper, self._reader)
        self._monitor = Monitor()
        self._worker = Worker(f"netconf-{name}", self._keeper.tend, self._link.drop)
        self._profile = settings.model
        self._decoder, self._freshness = self._new_decoder(), Freshness(settings, name)
        self._drops = Drops(name)

    @property
    def dropped_payloads(self) -> int:
        """How many replies to a poll were malformed or over a limit."""
        return self._drops.count

    async def read_frequencies(self, channels: Collection[str]) -> dict[str, int]:
        return (await self.read_settings(channels, ()))[0]

    async def read_powers(self, channels: Collection[str]) -> dict[str, float]:
        return (await self.read_settings((), channels))[1]

    async def read_settings(
        self, channels: Collection[str], powered: Collection[str]
    ) -> tuple[dict[str, int], dict[str, float]]:
        keys = keys_of(channels, powered)
        return by_kind(
            await self._ask(lambda asker: self._reader.read(asker, keys)) if keys else {}
        )

    async def write_frequencies(self, write: Write) -> None:
        def job(_: Checkpoint, permitted: Checkpoint) -> None:
            self._startup.note(write)
            self._editor.write(permitted, write)

        if write.frequencies_mhz or write.powers_dbm:
            await self._run_permitted(job, write.check_permit, writes=True)

    async def confirm(self, channels: Collection[str]) -> None:
        names = list(channels)
        await self._run(lambda check: self._keeper.confirm(check, names), writes=True)

    async def undo_unconfirmed(self, write: Write) -> bool:
        """Have the device take back its unconfirmed commit, if that is exactly this write."""
        job = partial(self._keeper.undo, write=write)
        return await self._run_permitted(job, write.check_permit, writes=True)

    async def rehearse_write(
        self, channels: Collection[str], powered: Collection[str] = ()
    ) -> list[RehearsedStep]:
        def job(checkpoint: Checkpoint) -> list[RehearsedStep]:
            # Comparing the candidate reads all of the configuration.
            self._link.route.is_private = True
            try:
                return rehearse(self._keeper, self._profile, checkpoint, keys_of(channels, powered))
            finally:
                self._link.route.is_private = False

        return await self._run(job)

    async def read_ports(self, channels: Collection[str]) -> dict[str, bool]:
        return await self._ask(lambda asker: self._ports.read(asker, channels))

    async def switch_ports(
        self, channels: Collection[str], *, on: bool, check_permit: Callable[[], None]
    ) -> None:
        def job(_: Checkpoint, permitted: Checkpoint) -> None:
            self._ports.switch(permitted, channels, on=on)

        await self._run_permitted(job, check_permit, writes=True)

    def hold_saving(self, channels: Collection[str]) -> None:
        self._startup.hold(channels)

    async def save(self, channels: Collection[str], check_permit: Callable[[], None]) -> None:
        """These lasers' run is over. Save any change to startup, once all others are too."""
        if self._settings.saves:
            await self._run_permitted(
                lambda _, permitted: self._startup.save(permitted, channels), check_permit
            )

    async def identify_session(self) -> str | None:
        """Text that fits no other session, past or future. It never connects for this."""

        def identify(checkpoint: Checkpoint) -> str | None:
            session = self._link.open_session
            return self._monitor.identify(Requests(session, checkpoint)) if session else None

        return await self._run(identify)

    async def end_session(self, identity: str, check_permit: Callable[[], None]) -> bool:
        """End that session if it holds a lock. The device then undoes its unconfirmed move."""

        def end(_: Checkpoint, permitted: Checkpoint) -> bool:
            return self._link.repeatable(permitted, lambda asker: end_lock_holder(asker, identity))

        return await self._run_permitted(end, check_permit)

    def stream(self, channels: Collection[str] | None) -> AsyncGenerator[Sample | Alarm, None]:
        return by_any_name(self._settings.model, self._stream, channels)

    async def _stream(
        self, channels: Collection[str] | None
    ) -> AsyncGenerator[Sample | Alarm, None]:
        loop = asyncio.get_running_loop()
        wanted = None if channels is None else dict.fromkeys(channels)
        alarms = self._profile.alarms
        poll = quality_poll(self._profile, wanted, alarms)
        alarms_top = parse_steps(alarms)[0].name if alarms else None
        self._decoder.reconnected()
        while True:
            asked_at = loop.time()
            if state := await self._ask(lambda requests: self._sample(poll, requests, alarms_top)):
                found = self._decoder.decode(state.updates)
                if alarms_top not in state.refused:
                    found += self._decoder.sweep_alarms()
                for event in self._freshness.events(found, wanted, asked_at=asked_at):
                    yield event
            await asyncio.sleep(asked_at + self._settings.sample_interval_s - loop.time())

    def _sample(self, poll: Poll, requests: Requests, alarms_top: str | None) -> PolledState | None:
        try:
            state = poll(requests)
        except PayloadError as error:
            self._drops.add(error)
            return None
        if refusal := poll.refuses_all(state, but=alarms_top):
            cure = "check that `profile` is its model, and that this user may read it"
            raise refusal.error("show its optical channels", cure, may_pass=True)
        return state

    async def inventory(self) -> Inventory:
        configured = await self._ask(self._reader.frequencies)
        state = await self._ask(quality_poll(self._profile, None, self._profile.media_channels))
        decoder = self._new_decoder()
        decoder.decode(state.updates)
        seen = decoder.inventory()
        # A channel with state and no configuration can still serve as a receiver.
        frequencies_mhz = {**configured, **seen.frequencies_mhz}
        frequencies_mhz.update({name: mhz for name, mhz in configured.items() if mhz})
        return Inventory(frequencies_mhz, seen.media_channels_mhz)

    async def read_limits(self, channels: Collection[str]) -> dict[str, TuningLimits]:
        profile, decoder, updates = self._profile, self._new_decoder(), []
        if paths := [steps for name in channels for steps in profile.limit_paths(name)]:
            paths += profile.setting_paths(keys_of(channels))
        if profile.power and profile.power.unset_dbm is not None:
            paths += profile.setting_paths(keys_of((), channels))
        if paths:
            with suppress(PayloadError):
                updates = (await self._ask(Poll(profile, paths))).updates
        decoder.decode(updates)
        return limits_of(profile, channels, decoder.lasers.limits(), powers_in(profile, updates))

    async def platforms(self) -> list[str]:
        return recognise(await self._ask(advertised_modules))

    def _new_decoder(self) -> Decoder:
        return Decoder(vocabulary=vocabulary_of(self._profile))

    async def close(self) -> None:
        """An unconfirmed move is left for the device to undo."""
        self._worker.stop()
        self._link.route.close()
        ended = False
        try:
            ended = await self._worker.join(_CLOSE_S)
        finally:
            if not ended:
                self._link.cut()
        await self._worker.join(_CLOSE_S)

    async def _ask(self, job: Callable[[Requests], T]) -> T:
        return await self._run(lambda checkpoint: self._link.repeatable(checkpoint, job))

    async def _run_permitted(
        self,
        job: Callable[[Checkpoint, Checkpoint], T],
        check_permit: Callable[[], None],
        *,
        writes: bool = False,
    ) -> T:
        """The job's second checkpoint checks the permit too, whose error goes back as it is."""
        own: list[BaseException] = []

        def guarded(checkpoint: Checkpoint) -> T:
            def permitted() -> None:
                try:
                    check_permit()
                except SupertuneError as error:
                    own.append(error)
                    raise
                checkpoint()

            return job(checkpoint, permitted)

        return await self._run(guarded, writes=writes, own=own)

    async def _run(
        self,
        job: Callable[[Checkpoint], T],
        *,
        writes: bool = False,
        own: Collection[BaseException] = (),
    ) -> T:
        """Run a job on the worker, and name the device in what it raises."""
        settings = self._settings
        deadline_s = 2 * settings.connect_timeout_s + _REPLIES_PER_CALL * settings.timeout_s
        try:
            return await self._worker.run(job, deadline_s)
        except SupertuneError as error:
            if error in own:
                raise
            kind = next((kind for kind in _KINDS if isinstance(error, kind)), PermanentError)
            if writes and isinstance(error, OverdueError) and error.started:
                kind = OutcomeUnknownError
            host = f"[{settings.host}]" if ":" in settings.host else settings.host
            raise kind(f"{self._name} ({host}:{settings.port}): {error}") from None
