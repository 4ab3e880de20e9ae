"""A gNMI device: a Tuner, a Telemetry source and Discoverable."""

import asyncio
from collections import Counter
from collections.abc import AsyncGenerator, AsyncIterator, Collection
from contextlib import aclosing, asynccontextmanager, suppress

from supertune_common.errors import (
    ForeignChangeError,
    LoginRefusedError,
    OutcomeUnknownError,
    PermanentError,
    RetryableError,
    SupertuneError,
)
from supertune_common.tls import address
from supertune_drivers._contract import Alarm, Inventory, Sample, Write
from supertune_drivers._decoding import Decoder, PayloadError
from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.requests import (
    COMPONENTS,
    MEDIA_CHANNELS,
    check_band,
    optical_channel,
)
from supertune_drivers._gnmi.session import Credentials, GnmiSession
from supertune_drivers._gnmi.settings import GnmiSettings
from supertune_drivers._gnmi.telemetry import Subscriber, get_if_there

_SUBSCRIBE_CURE = "check that it streams OpenConfig, and as often as `sample_interval` asks"
_CONNECT_CURE = "check `host`, `port` and `tls`, and whether it wants a `cert_file`"
_RECONNECT_CURE = "it answered before, so it may be restarting or cut off"


class GnmiDevice:
    """Calls share one connection. After a loss, the next call makes a new one."""

    def __init__(self, name: str, settings: GnmiSettings) -> None:
        self._label = f"{name} ({address(settings.host, settings.port)})"
        self._settings = settings
        self._credentials = Credentials(name, settings)
        self._subscriber = Subscriber(name, settings)
        self._current: GnmiSession | None = None
        self._users: Counter[GnmiSession] = Counter()
        self._writing = asyncio.Lock()
        self._has_answered = False

    @property
    def dropped_payloads(self) -> int:
        """How many payloads were malformed or over a limit."""
        return self._subscriber.drops.count

    async def read_frequencies(self, channels: Collection[str]) -> dict[str, int]:
        async with self._session() as session:
            return await self._read(session, channels)

    async def write_frequencies(self, write: Write) -> None:
        check_band(write.frequencies_mhz)
        expected_mhz = write.expected_mhz or {}
        write.check_permit()
        if not write.frequencies_mhz:
            return
        async with self._turn_to_write(), self._session() as session:
            # An update creates what is missing, so the channels must be seen to exist.
            # gNMI has no lock: another writer can still slip in between this and the Set.
            write.check_permit()
            found_mhz = await self._read(session, {**write.frequencies_mhz, **expected_mhz})
            for name, mhz in expected_mhz.items():
                if found_mhz[name] != mhz:
                    raise ForeignChangeError(
                        f"{self._label}: {name!r} is at {found_mhz[name]} MHz, not at {mhz} MHz "
                        "where it was left; somebody else changed it"
                    )
            try:
                await session.set(write.frequencies_mhz, write.check_permit)
            except RpcError as error:
                if error.refused and (doubt := await self._doubt(session, error, found_mhz)):
                    raise OutcomeUnknownError(f"{error.as_error(self._label)}; {doubt}") from None
                raise

    async def confirm(self, channels: Collection[str]) -> None:
        """Nothing to do: gNMI 0.8 has no commit that undoes itself."""

    async def inventory(self) -> Inventory:
        decoder = Decoder()
        async with self._session() as session:
            # A chassis has thousands of components, but not every device knows wildcards.
            decoder.decode(await get_if_there(session, optical_channel("*")))
            if not decoder.inventory().frequencies_mhz:
                decoder.decode(await session.get([COMPONENTS]))
            decoder.decode(await get_if_there(session, MEDIA_CHANNELS))
        return decoder.inventory()

    async def stream(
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

    async def _read(self, session: GnmiSession, channels: Collection[str]) -> dict[str, int]:
        decoder = Decoder()
        if channels:
            leaves = [optical_channel(name, "config", "frequency") for name in channels]
            try:
                decoder.decode(await session.get(leaves))
            except RpcError as error:
                if not error.rejects_request:
                    raise
        found_mhz = decoder.inventory().frequencies_mhz
        return {
            name: found_mhz.get(name) or await self._read_one(session, name) for name in channels
        }

    async def _read_one(self, session: GnmiSession, channel: str) -> int:
        """For a device that serves only some paths, and to learn which channel is missing."""
        leaf, refusals = optical_channel(channel, "config", "frequency"), []
        for path in (leaf, optical_channel(channel), COMPONENTS):
            decoder = Decoder()
            try:
                decoder.decode(await session.get([path]))
            except RpcError as error:
                if not error.rejects_request:
                    raise
                refusals.append(error)
            if mhz := decoder.inventory().frequencies_mhz.get(channel):
                return mhz
        cure = "check the name against `supertune discover`"
        if refusals:
            # A failure that may pass must not be taken for a missing channel.
            refusal = min(refusals, key=lambda error: error.permanent)
            raise refusal.as_error(f"{self._label}, optical channel {channel!r}", cure)
        raise PermanentError(
            f"{self._label}: no optical channel {channel!r} with a frequency; {cure}"
        )

    async def _doubt(
        self, session: GnmiSession, refusal: RpcError, before_mhz: dict[str, int]
    ) -> str:
        """A refused Set must be rolled back whole, but a simple device stops where it failed."""
        with suppress(RpcError, SupertuneError):
            is_intact = await self._read(session, before_mhz) == before_mhz
            return "" if is_intact else "a frequency changed all the same"
        # gRPC itself gives this code to a call that was cut off, or whose reply was too large.
        return "it may have been applied" if refusal.exhausted else ""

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
        """The connection. One that is retired stays open until its last call has ended."""
        session = self._current = self._current or GnmiSession(self._settings, self._credentials)
        self._users[session] += 1
        try:
            await session.connect()
            self._has_answered = True
            yield session
        except RpcError as error:
            if error.lost:
                self._retire(session)
            raise error.as_error(self._label, self._cure(error)) from None
        except LoginRefusedError as error:
            self._retire(session)
            raise LoginRefusedError(f"{self._label}: {error}") from None
        except PayloadError as error:
            self._subscriber.drops.add(error)
            raise RetryableError(f"{self._label}: a gNMI reply was dropped: {error}") from None
        finally:
            self._users[session] -= 1
            if session is not self._current and not self._users[session]:
                del self._users[session]
                await session.close()

    def _cure(self, error: RpcError) -> str:
        if error.call == "Capabilities" and error.lost:
            return _RECONNECT_CURE if self._has_answered else _CONNECT_CURE
        return _SUBSCRIBE_CURE if error.call == "Subscribe" and error.permanent else ""

    def _retire(self, session: GnmiSession) -> None:
        if session is self._current:
            self._current = None
