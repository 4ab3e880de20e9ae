"""The one Subscribe stream of a device."""

import asyncio
from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing, suppress

import structlog
from grpc import StatusCode

from supertune_drivers._contract import Alarm, Sample
from supertune_drivers._decoding import Decoder, Freshness, PayloadError, Reading, Update
from supertune_drivers._decoding.alarms import SAMPLES_PER_SWEEP
from supertune_drivers._decoding.drops import Drops
from supertune_drivers._decoding.paths import DELETED, Path, describes_layout
from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.pacing import paced
from supertune_drivers._gnmi.plans import SubscribePlan, indexes_with_quality, plans, smaller_plans
from supertune_drivers._gnmi.requests import LOGICAL_CHANNELS
from supertune_drivers._gnmi.session import GnmiSession, read_response
from supertune_drivers._gnmi.settings import Encoding, GnmiSettings

_log = structlog.get_logger(__name__)

Events = list[Sample | Alarm]

# A little under one, so that each round of samples gets its check.
_CHECK_INTERVALS = 0.9


async def get_if_there(session: GnmiSession, path: Path) -> list[Update]:
    """A branch that the device may lack, or may not let us read."""
    try:
        return await session.get([path])
    except RpcError as error:
        if not error.rejects_request:
            raise
    return []


class Subscriber:
    """Lives as long as the device, so that it knows what earlier streams have said."""

    def __init__(self, name: str, settings: GnmiSettings) -> None:
        self._name = name
        self._settings = settings
        self._decoder = Decoder(settings.logical_channels)
        self._freshness = Freshness(settings, name)
        self._known_good: SubscribePlan | None = None
        # A device may accept a path and stay silent, so each narrow stream has to prove itself.
        self._doubts_narrow = False
        self.drops = Drops(name)

    async def events(
        self, session: GnmiSession, channels: Collection[str] | None
    ) -> AsyncGenerator[Events, None]:
        """Ask for less and less until the device accepts, and then follow. Ends in RpcError."""
        untried = await self._plans(session, channels)
        first_refusal: RpcError | None = None
        crowded = False
        while True:
            plan, encoding = untried[0], session.encoding("Subscribe")
            try:
                async with aclosing(self._follow(session, plan, encoding, channels)) as batches:
                    async for events in batches:
                        # What was given up while the device was busy is asked for next time.
                        self._known_good = None if crowded else plan
                        yield events
            except _FruitlessError:
                untried = [plan for plan in untried if not plan.is_narrow] or untried
            except _RefusedError as refusal:
                error = refusal.error
                if session.try_another_encoding(error, encoding):
                    continue
                first_refusal = error if error.exhausted else first_refusal or error
                del untried[0]
                if error.exhausted:
                    crowded = True
                    untried = smaller_plans(untried, plan)
                if not untried:
                    raise first_refusal from None

    async def _plans(
        self, session: GnmiSession, channels: Collection[str] | None
    ) -> list[SubscribePlan]:
        self._decoder.reconnected()
        try:
            survey = await get_if_there(session, LOGICAL_CHANNELS)
        except PayloadError as error:
            self.drops.add(error)
            survey = []
        # Some devices stream no assignments, since those are configuration.
        if layout := [update for update in survey if describes_layout(update.path)]:
            # Nobody sends the deletes that were missed between two streams.
            self._decoder.decode([Update(LOGICAL_CHANNELS, DELETED), *layout])
        found = plans(channels, self._decoder, survey)
        return sorted(
            found,
            key=lambda plan: (plan.is_narrow and self._doubts_narrow, plan != self._known_good),
        )

    async def _follow(
        self,
        session: GnmiSession,
        plan: SubscribePlan,
        encoding: Encoding,
        channels: Collection[str] | None,
    ) -> AsyncGenerator[Events, None]:
        interval_s = self._settings.sample_interval_s
        sampled_alarms = any(not alarms.on_change for alarms in plan.alarms)
        sweep_s = SAMPLES_PER_SWEEP * interval_s
        swept_at: float | None = None
        check_at = 0.0
        # Some devices never say that their first round is complete.
        complete_at = asyncio.get_running_loop().time() + self._settings.timeout_s + sweep_s
        on_trial, doubted = plan.is_narrow, self._doubts_narrow
        self._doubts_narrow |= on_trial
        try:
            async with (
                aclosing(session.subscribe(plan.subscriptions, encoding)) as responses,
                aclosing(paced(responses, interval_s)) as arrivals,
            ):
                async for raw, now in arrivals:
                    try:
                        updates, synchronised = read_response(raw)
                    except PayloadError as error:
                        self.drops.add(error)
                        continue
                    if on_trial and indexes_with_quality(updates):
                        on_trial = self._doubts_narrow = False
                    elif on_trial and now > complete_at:
                        raise _FruitlessError
                    found = self._decode(updates, plan, None if swept_at is None else channels)
                    if swept_at is None:
                        sweep = synchronised or now > complete_at
                        if sweep and not plan.alarms:
                            _log.warning("the device streams no alarms", device=self._name)
                    else:
                        sweep = sampled_alarms and now - swept_at > sweep_s
                    if sweep:
                        swept_at = now
                        found += self._decoder.sweep_alarms()
                    events = self._freshness.events(found, channels, arrived_at=now)
                    self._freshness.witness(updates, now)
                    if swept_at is not None and now >= check_at:
                        check_at = now + _CHECK_INTERVALS * interval_s
                        events += await self._check_steady(session, plan, now)
                    if events:
                        yield events
        except RpcError as error:
            if swept_at is None and error.rejects_request:
                self._doubts_narrow = doubted
                raise _RefusedError(error) from None
            raise

    async def _check_steady(self, session: GnmiSession, plan: SubscribePlan, now: float) -> Events:
        """Where no stamp shows that the stream is live, a Get has to."""
        if not self._freshness.in_doubt(now):
            return []
        asked_at, updates = asyncio.get_running_loop().time(), []
        for part in filter(None, (plan.optical, plan.logical)):
            with suppress(RpcError, PayloadError):
                updates += await session.get([path for path, on_change in part if not on_change])
        found = self._decoder.decode(u for u in updates if not describes_layout(u.path))
        return self._freshness.confirmed(found, asked_at)

    def _decode(
        self, updates: list[Update], plan: SubscribePlan, watched: Collection[str] | None
    ) -> list[Reading | Alarm]:
        """A subscription cannot be changed, so it ends when a watched channel moves out of it."""
        before = self._decoder.reassignments
        found = self._decoder.decode(updates)
        has_news = self._decoder.reassignments != before
        if watched and has_news and plan.misses_any(self._decoder.logical_channels(watched)):
            raise RpcError("Subscribe", StatusCode.CANCELLED, "logical channels were reassigned")
        return found


class _FruitlessError(Exception):
    """The device accepted narrow paths, but sent no readings for them."""


class _RefusedError(Exception):
    """The device turned a subscription down before it had sent all of it once."""

    def __init__(self, error: RpcError) -> None:
        self.error = error
