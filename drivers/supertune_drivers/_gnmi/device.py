"""A gNMI device: a PowerTuner, a Telemetry source and Discoverable."""

import asyncio
from collections import Counter
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Collection
from contextlib import AsyncExitStack, aclosing, asynccontextmanager

from supertune_common.errors import LoginRefusedError, PermanentError, RetryableError
from supertune_common.tls import address
from supertune_drivers._contract import Alarm, Inventory, RehearsedStep, Sample, TuningLimits, Write
from supertune_drivers._decoding import PayloadError
from supertune_drivers._decoding.aliases import by_any_name
from supertune_drivers._decoding.lasers import limits_of
from supertune_drivers._decoding.paths import local_name
from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.habits import Habits
from supertune_drivers._gnmi.ports import PortReader
from supertune_drivers._gnmi.reader import Reader
from supertune_drivers._gnmi.rehearsal import rehearse_set
from supertune_drivers._gnmi.session import Credentials, GnmiSession
from supertune_drivers._gnmi.settings import GnmiSettings
from supertune_drivers._gnmi.telemetry import Subscriber
from supertune_drivers._gnmi.writer import Writer
from supertune_drivers._laser_settings import by_kind, keys_of, targets_of
from supertune_drivers._profiles import recognise

_SUBSCRIBE_CURE = "check that `profile` is its model, and that it samples at `sample_interval`"
_CONNECT_CURE = "check `host`, `port` and `tls`, and whether it wants a `cert_file`"
_RECONNECT_CURE = "it answered before, so it may be restarting or cut off"


class GnmiDevice:
    """Calls share one connection. After a loss, the next call makes a new one."""

    def __init__(self, name: str, settings: GnmiSettings) -> None:
        self._label = f"{name} ({address(settings.host, settings.port)})"
        self._settings = settings
        self._credentials = Credentials(name, settings)
        self._habits = Habits(name, settings)
        self._reader = Reader(self._label, settings)
        self._writer = Writer(self._label, settings, self._reader)
        self._ports = PortReader(self._reader, settings.model)
        self._subscriber = Subscriber(name, settings, self._reader)
        self._current: GnmiSession | None = None
        self._users: Counter[GnmiSession] = Counter()
        self._writing = asyncio.Lock()
        self._has_answered = False

    @property
    def dropped_payloads(self) -> int:
        """How many payloads were malformed or over a limit."""
        return self._subscriber.drops.count

    @property
    def imposed_interval_s(self) -> float:
        """The time between samples where the device refused `sample_interval`, or else 0."""
        return self._subscriber.imposed_interval_s

    async def read_frequencies(self, channels: Collection[str]) -> dict[str, int]:
        return (await self.read_settings(channels, ()))[0]

    async def read_powers(self, channels: Collection[str]) -> dict[str, float]:
        return (await self.read_settings((), channels))[1]

    async def read_settings(
        self, channels: Collection[str], powered: Collection[str]
    ) -> tuple[dict[str, int], dict[str, float]]:
        async with self._session() as session:
            found = await self._reader.lasers(session, keys_of(channels, powered))
        return by_kind({key: reading.value for key, reading in found.items()})

    async def write_frequencies(self, write: Write) -> None:
        # What can never be written is refused before the device is troubled.
        changes = self._settings.model.edit(targets_of(write), None)
        write.check_permit()
        if changes:
            async with self._turn_to_write(), self._session() as session:
                await self._writer.write(session, write)

    async def undo_unconfirmed(self, write: Write) -> bool:
        """Have the device cancel its unconfirmed commit, if that is exactly this write."""
        if not self._writer.is_reverse(write):
            return False
        async with self._turn_to_write(), self._session() as session:
            return await self._writer.undo(session, write)

    async def confirm(self, channels: Collection[str]) -> None:
        if not self._writer.has_nothing_to_confirm(channels):
            async with self._turn_to_write(), self._session() as session:
                await self._writer.confirm(session, channels)

    async def rehearse_write(
        self, channels: Collection[str], powered: Collection[str] = ()
    ) -> list[RehearsedStep]:
        async with self._session() as session:
            return [await rehearse_set(session, self._settings)]

    async def read_ports(self, channels: Collection[str]) -> dict[str, bool]:
        async with self._session() as session:
            return await self._ports.read(session, channels)

    async def switch_ports(
        self, channels: Collection[str], *, on: bool, check_permit: Callable[[], None]
    ) -> None:
        check_permit()
        async with self._turn_to_write(), self._session() as session:
            changes = (await self._ports.switches(session, channels)).changes(on=on)
            await self._writer.switch(session, changes, check_permit)

    async def inventory(self) -> Inventory:
        async with self._session() as session:
            return await self._reader.inventory(session)

    async def platforms(self) -> list[str]:
        async with self._session() as session:
            # SR Linux lists each model as its namespace and its name, parted by a colon.
            return recognise({*session.models, *map(local_name, session.models)})

    async def read_limits(self, channels: Collection[str]) -> dict[str, TuningLimits]:
        profile = self._settings.model
        if not profile.fine_tuning.parts and (not profile.power or profile.power.unset_dbm is None):
            return limits_of(profile, channels, {}, {})
        async with self._session() as session:
            return await self._reader.limits(session, channels)

    def stream(self, channels: Collection[str] | None) -> AsyncGenerator[Sample | Alarm, None]:
        return by_any_name(self._settings.model, self._stream, channels)

    async def _stream(
        self, channels: Collection[str] | None
    ) -> AsyncGenerator[Sample | Alarm, None]:
        wanted = None if channels is None else frozenset(channels)
        async with self._session() as session:
            try:
                async with aclosing(self._subscriber.events(session, wanted)) as batches:
                    async for events in batches:
                        for event in events:
                            yield event
            finally:
                # The caller may have given up on a silent peer, whose socket still looks well.
                self._retire(session)

    async def close(self) -> None:
        self._credentials.guard.close()
        self._current = None
        for session in list(self._users):
            await session.close()
            if not self._users[session]:
                del self._users[session]

    @asynccontextmanager
    async def _turn_to_write(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(2 * self._settings.timeout_s):
                await self._writing.acquire()
        except TimeoutError:
            raise RetryableError(f"{self._label}: still busy with earlier writes") from None
        try:
            yield
        finally:
            self._writing.release()

    @asynccontextmanager
    async def _session(self) -> AsyncIterator[GnmiSession]:
        """The connection, once the device has answered on it."""
        try:
            async with AsyncExitStack() as stack:
                try:
                    session = await stack.enter_async_context(self._connected())
                except RpcError as error:
                    if not (error.untrusted and await self._may_do_without_names()):
                        raise
                    session = await stack.enter_async_context(self._connected())
                self._has_answered = True
                yield session
        except RpcError as error:
            raise error.as_error(self._label, self._cure(error)) from None
        except LoginRefusedError as error:
            raise LoginRefusedError(f"{self._label}: {error}") from None
        except PayloadError as error:
            self._subscriber.drops.add(error)
            raise RetryableError(f"{self._label}: a gNMI reply was dropped: {error}") from None

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[GnmiSession]:
        """A connection that is retired stays open until its last call has ended."""
        if self._current is None:
            # A login that waits is asked about every second, which is not worth a channel.
            self._credentials.guard.attempt()
            self._current = GnmiSession(self._settings, self._credentials, self._habits)
        session = self._current
        self._users[session] += 1
        try:
            await session.connect()
            yield session
        except (RpcError, LoginRefusedError) as error:
            if not isinstance(error, RpcError) or error.lost:
                self._retire(session)
            if session.tunnel and session.tunnel.is_refused:
                # Its certificate has changed, so gRPC gets to judge it again.
                self._habits.has_nameless_certificate = False
            raise
        finally:
            self._users[session] -= 1
            if session is not self._current and not self._users[session]:
                del self._users[session]
                await session.close()

    async def _may_do_without_names(self) -> bool:
        """Look at a certificate that gRPC has refused. Raises what is wrong with it, if it can."""
        if self._credentials.check is None:
            return False
        try:
            _, connection = await self._credentials.check.open()
        except ValueError as error:
            raise PermanentError(
                f"{self._label}: its certificate is not trusted: {error}"
            ) from None
        except OSError:
            return False
        connection.transport.abort()
        self._habits.has_nameless_certificate = True
        self._habits.tell("the device's certificate has no subjectAltName, and is verified without")
        return True

    def _cure(self, error: RpcError) -> str:
        if error.call == "Capabilities" and error.lost:
            return _RECONNECT_CURE if self._has_answered else _CONNECT_CURE
        return _SUBSCRIBE_CURE if error.call == "Subscribe" and error.permanent else ""

    def _retire(self, session: GnmiSession) -> None:
        if session is self._current:
            self._current = None
