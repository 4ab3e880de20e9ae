"""The one Subscribe stream of a device."""

import asyncio
import math
from collections import Counter
from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing, suppress

from grpc import StatusCode

from supertune_common.errors import PermanentError
from supertune_drivers._contract import Alarm, Sample
from supertune_drivers._decoding import (
    Decoder,
    Freshness,
    PayloadError,
    Reading,
    Update,
    vocabulary_of,
)
from supertune_drivers._decoding.alarms import SAMPLES_PER_SWEEP
from supertune_drivers._decoding.drops import Drops
from supertune_drivers._decoding.paths import DELETED, describes_layout
from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.habits import SEARCH_AGAIN_S
from supertune_drivers._gnmi.negotiation import Negotiation, Offer
from supertune_drivers._gnmi.pacing import paced
from supertune_drivers._gnmi.plans import Planner, SubscribePlan
from supertune_drivers._gnmi.reader import Reader
from supertune_drivers._gnmi.session import GnmiSession, read_response
from supertune_drivers._gnmi.settings import GnmiSettings
from supertune_drivers._profiles import Steps
from supertune_drivers._profiles.patterns import bind

Events = list[Sample | Alarm]

# A little under one, so that each round of samples gets its check.
_CHECK_INTERVALS = 0.9
# Where other leaves show the stream live, every second round will do.
_WITNESSED_CHECK_INTERVALS = 1.5
_LEAST_CHECK_S = 1.0
_MOST_FAILED_CHECKS = 3
# How long after its first sample is due a stream on trial may stay without a value.
_TRIAL_S = 3.0


class Subscriber:
    """Lives as long as the device, so that it knows what earlier streams have said."""

    def __init__(self, name: str, settings: GnmiSettings, reader: Reader) -> None:
        self._name, self._settings, self._reader = name, settings, reader
        self._decoder = Decoder(settings.logical_channels, vocabulary_of(settings.model))
        self._freshness = Freshness(settings, name)
        self._planner, self._negotiation = Planner(settings.model), Negotiation(settings)
        # A device may accept a path and stay silent, so each narrow stream has to prove itself.
        self._doubts_narrow = False
        self.imposed_interval_s = 0.0
        self._checked_at = -math.inf
        # In this connection, by whether there was a witness: with one, a Get is given less time.
        self._failed_checks: Counter[bool] = Counter()
        self._get_hangs = False
        self.drops = Drops(name)

    async def events(
        self, session: GnmiSession, channels: Collection[str] | None
    ) -> AsyncGenerator[Events, None]:
        """Ask in other ways until the device accepts, and then follow. Ends in RpcError."""
        negotiation = self._negotiation
        negotiation.begin(await self._plans(session, channels), avoid_narrow=self._doubts_narrow)
        while True:
            offer = negotiation.offer(session)
            try:
                async with aclosing(self._follow(session, offer, channels)) as batches:
                    async for events in batches:
                        yield events
            except _FruitlessError:
                negotiation.avoid_narrow()
            except _RefusedError as refusal:
                await negotiation.refused(session, offer, refusal.error)
            except RpcError as error:
                is_silent = error.timed_out and not session.habits.has_answered("Subscribe")
                if not (offer.is_on_trial and is_silent):
                    negotiation.interrupted(offer)
                    raise

    async def _plans(
        self, session: GnmiSession, channels: Collection[str] | None
    ) -> list[SubscribePlan]:
        self._decoder.reconnected()
        self._failed_checks.clear()
        self._get_hangs = False
        root = self._planner.logical_root
        survey = await self._survey(session, [root] if root else [])
        # Some devices stream no assignments, since those are configuration.
        if layout := [update for update in survey if describes_layout(update.path)]:
            # Nobody sends the deletes that were missed between two streams.
            gone = Update(tuple((step.name, None) for step in root), DELETED)
            self._decoder.decode([gone, *layout])
        absent = await self._absent_parts(session, channels)
        if plans := self._planner.plans(channels, self._decoder, survey, absent):
            return plans
        raise PermanentError(f"{self._name}: its profile has no metric that gNMI can stream")

    async def _absent_parts(
        self, session: GnmiSession, channels: Collection[str] | None
    ) -> list[Steps]:
        """A Get shows which side parts a device has, and how it wants its paths."""
        if not channels:
            return list(self._planner.side_parts(()))
        profile, habits, absent = self._settings.model, session.habits, []
        if not habits.knows_style(profile.laser.steps):
            variables = profile.variables(min(channels))
            await self._survey(session, [bind(profile.laser.steps, variables)], of_config=True)
        for part, choices in self._planner.side_parts(channels).items():
            # Where no Get can tell, Subscribe is asked.
            if habits.serves_only_config is not False or self._get_hangs:
                continue
            own, anywhere = choices[0][0].path, choices[1][0].path
            updates = await self._survey(session, [anywhere]) or await self._survey(session, [own])
            decoder = Decoder(vocabulary=self._decoder.vocabulary)
            decoder.decode(updates)
            is_absent = decoder.inventory().frequencies_mhz.keys().isdisjoint(channels)
            if is_absent and not self._get_hangs:
                absent.append(part)
        return absent

    async def _survey(
        self, session: GnmiSession, paths: list[Steps], *, of_config: bool = False
    ) -> list[Update]:
        """A stream can do without it, so a Get that hangs is the last of this connection."""
        try:
            if not self._get_hangs:
                return await self._reader.get_if_there(session, paths, of_config=of_config)
        except PayloadError as error:
            self.drops.add(error)
        except RpcError as error:
            if not error.timed_out:
                raise
            self._get_hangs = True
        return []

    async def _follow(
        self, session: GnmiSession, offer: Offer, channels: Collection[str] | None
    ) -> AsyncGenerator[Events, None]:
        plan, interval_s = offer.plan, self._adopt_interval(offer)
        self._freshness.reconnected()
        stream = _Stream(offer, interval_s, self._settings.timeout_s)
        is_narrow_on_trial, doubted = plan.is_narrow, self._doubts_narrow
        self._doubts_narrow |= plan.is_narrow
        request, vocabulary = self._negotiation.request(offer), self._decoder.vocabulary
        try:
            async with (
                aclosing(session.subscribe(request, lambda: stream.due_at)) as responses,
                aclosing(paced(responses, interval_s)) as arrivals,
            ):
                async for raw, now in arrivals:
                    try:
                        updates, has_value, synchronises = read_response(raw, vocabulary)
                    except PayloadError as error:
                        self.drops.add(error)
                        continue
                    if not stream.is_answered and stream.hears(has_value=has_value):
                        self._negotiation.answered(session, offer)
                    if is_narrow_on_trial and self._planner.indexes_with_quality(updates):
                        is_narrow_on_trial = self._doubts_narrow = False
                    elif is_narrow_on_trial and stream.due_at is None and now > stream.complete_at:
                        raise _FruitlessError
                    found = self._decode(updates, plan, channels if stream.is_complete else None)
                    if stream.sweeps(now, synchronises=synchronises):
                        found += self._sweep(session, plan)
                    events = self._freshness.events(found, channels, arrived_at=now)
                    self._freshness.witness(updates, now)
                    if stream.checks(now):
                        events += await self._check_steady(session, plan, channels, now)
                    if events:
                        yield events
        except RpcError as error:
            if not stream.is_answered and offer.is_on_trial and error.timed_out:
                self._doubts_narrow = doubted
            if not stream.is_complete and error.rejects_request:
                self._doubts_narrow = doubted
                raise _RefusedError(error.detached()) from None
            raise

    def _adopt_interval(self, offer: Offer) -> float:
        asked_s = self._settings.sample_interval_s
        imposed_s = offer.interval_s if offer.interval_s > asked_s else 0.0
        if imposed_s != self.imposed_interval_s:
            self.imposed_interval_s = imposed_s
            settings = self._settings.model_copy(update={"sample_interval_s": imposed_s or asked_s})
            self._freshness = Freshness(settings, self._name)
        return imposed_s or asked_s

    def _sweep(self, session: GnmiSession, plan: SubscribePlan) -> list[Alarm]:
        if self._settings.model.alarms and not plan.alarms:
            session.habits.tell("the device streams no alarms", warn=True)
        return self._decoder.sweep_alarms()

    async def _check_steady(
        self,
        session: GnmiSession,
        plan: SubscribePlan,
        channels: Collection[str] | None,
        now: float,
    ) -> Events:
        """A Get tells a steady value from one that has frozen, in all of a stream or in a part."""
        interval_s = self.imposed_interval_s or self._settings.sample_interval_s
        has_witness = self._freshness.has_witness(now)
        wait_s = _WITNESSED_CHECK_INTERVALS * interval_s if has_witness else 0.0
        if self._failed_checks[has_witness] >= _MOST_FAILED_CHECKS:
            session.habits.tell("the device answers no Get of its readings, to check steady ones")
            wait_s = SEARCH_AGAIN_S
        if now - self._checked_at < wait_s or not self._freshness.in_doubt(channels, now):
            return []
        asked_at, updates = asyncio.get_running_loop().time(), []
        self._checked_at = now
        # The stream is not read meanwhile, and one that has a witness must not go silent for it.
        with suppress(TimeoutError):
            async with asyncio.timeout(max(interval_s, _LEAST_CHECK_S) if has_witness else None):
                for choice in plan.sampled:
                    paths = [path for path, on_change in choice if not on_change]
                    updates += await self._state(session, paths)
        self._failed_checks[has_witness] = 0 if updates else self._failed_checks[has_witness] + 1
        found = self._decoder.decode(u for u in updates if not describes_layout(u.path))
        return self._freshness.confirmed(found, asked_at)

    async def _state(self, session: GnmiSession, paths: list[Steps]) -> list[Update]:
        try:
            return await self._reader.state(session, paths)
        except PayloadError as error:
            self.drops.add(error)
        except RpcError:
            pass
        return []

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


class _Stream:
    """What is due when, in one Subscribe call."""

    def __init__(self, offer: Offer, interval_s: float, timeout_s: float) -> None:
        self._offer, self._interval_s = offer, interval_s
        self._has_sampled_alarms = any(not each.on_change for each in offer.plan.alarms)
        now = asyncio.get_running_loop().time()
        # Some devices say nothing until their first sample is due.
        wait_s = min(_TRIAL_S, timeout_s) if offer.is_on_trial else timeout_s
        self.due_at: float | None = now + interval_s + wait_s
        # Some never say that their first round is complete.
        self.complete_at = now + timeout_s + SAMPLES_PER_SWEEP * interval_s
        self.is_answered = self.is_complete = False
        self._swept_at = self._check_at = now

    def hears(self, *, has_value: bool) -> bool:
        """Note a message, and say whether it shows that the device takes this spelling."""
        self.is_answered = has_value
        if has_value or not self._offer.is_on_trial:
            self.due_at = None
        return has_value

    def sweeps(self, now: float, *, synchronises: bool) -> bool:
        """Whether every active alarm has come by now since the last time."""
        if self.is_complete:
            is_over = now - self._swept_at > SAMPLES_PER_SWEEP * self._interval_s
            is_due = self._has_sampled_alarms and is_over
        else:
            is_due = self.is_complete = synchronises or now > self.complete_at
        if is_due:
            self._swept_at = now
        # A stream in a spelling that the device does not take says nothing of its alarms.
        return is_due and self.due_at is None

    def checks(self, now: float) -> bool:
        if not self.is_complete or now < self._check_at:
            return False
        self._check_at = now + _CHECK_INTERVALS * self._interval_s
        return True


class _FruitlessError(Exception):
    """The device accepted narrow paths, but sent no readings for them."""


class _RefusedError(Exception):
    """The device turned a subscription down before it had sent all of it once."""

    def __init__(self, error: RpcError) -> None:
        self.error = error
