"""Finds a Subscribe request that a device accepts and answers, in few tries."""

import asyncio
import math
from contextlib import aclosing, suppress
from typing import NamedTuple

from supertune_drivers._decoding import PayloadError
from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.habits import SEARCH_AGAIN_S
from supertune_drivers._gnmi.plans import Choice, SubscribePlan, smaller_plans
from supertune_drivers._gnmi.requests import Request, Spelling, subscribe_request
from supertune_drivers._gnmi.session import GnmiSession, read_response
from supertune_drivers._gnmi.settings import GnmiSettings

# The intervals to fall back on.
_INTERVALS_S = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 15.0, 20.0, 30.0, 60.0, 120.0)
# Any device that samples at all is taken to accept one of these. 0 asks for its own shortest.
_EASY_INTERVALS_S = (60.0, 300.0, 0.0)
# A device refuses at once, but may not confirm before its first sample.
_REFUSAL_S = 2.0
# Lets a device that caps its streams notice that the last has ended.
_BETWEEN_STREAMS_S = 0.02


class Offer(NamedTuple):
    """One try. On trial, a stream that sends no value soon is given up for another spelling."""

    plan: SubscribePlan
    spelling: Spelling
    interval_s: float
    is_on_trial: bool


class Negotiation:
    """Lives as long as the device. For each connection, call `begin` and then `offer` in turn."""

    def __init__(self, settings: GnmiSettings) -> None:
        self._settings = settings
        self.interval_s = settings.sample_interval_s
        self._known_good: tuple[Choice, ...] | None = None
        # Spellings that were refused or gave nothing. The agent may end a try before we do.
        self._fruitless: set[Spelling] = set()
        self._search_at = -math.inf
        self._plans: list[SubscribePlan] = []
        self._begin_search()

    def begin(self, plans: list[SubscribePlan], *, avoid_narrow: bool) -> None:
        self._plans = sorted(
            plans,
            key=lambda plan: (plan.is_narrow and avoid_narrow, plan.choices != self._known_good),
        )
        self._begin_search()

    def _begin_search(self) -> None:
        self._untried = self._plans
        self._verdicts: dict[Choice, bool] = {}
        self._first_refusal: RpcError | None = None
        self._is_crowded = False
        self._easy_intervals_s = list(_EASY_INTERVALS_S)
        # Each search asks at most this often why nothing is accepted: for interval, and spelling.
        self._causes_left = 2
        self._rejected: set[Spelling] = set()

    def offer(self, session: GnmiSession) -> Offer:
        plan = self._untried[0]
        spellings = [each for each in self._spellings(session, plan) if each not in self._rejected]
        fresh = [each for each in spellings if each not in self._fruitless]
        if fresh and plan.sampled and not session.habits.has_answered("Subscribe"):
            self._fruitless.add(fresh[0])
            return Offer(plan, fresh[0], self.interval_s, is_on_trial=len(spellings) > 1)
        # So the spelling may not be at fault. Stay with the likeliest, and try all again next time.
        self._fruitless.clear()
        return Offer(plan, spellings[0], self.interval_s, is_on_trial=False)

    def request(self, offer: Offer) -> Request:
        subscriptions = offer.plan.subscriptions
        return subscribe_request(self._settings, subscriptions, offer.spelling, offer.interval_s)

    def answered(self, session: GnmiSession, offer: Offer) -> None:
        """The device has sent a value."""
        paths = [each.path for each in offer.plan.subscriptions]
        session.habits.worked("Subscribe", paths, offer.spelling)
        # What was given up while the device was busy is asked for next time.
        self._known_good = None if self._is_crowded else offer.plan.choices
        self._search_at = -math.inf
        if offer.interval_s != self._settings.sample_interval_s:
            every = f"every {offer.interval_s:g} s" if offer.interval_s else "at its own pace"
            habit = f"the device refused `sample_interval`, so it samples {every}"
            session.habits.tell(habit, warn=True)

    def interrupted(self, offer: Offer) -> None:
        """The try ended for a cause that says nothing about its spelling."""
        self._fruitless.discard(offer.spelling)

    def avoid_narrow(self) -> None:
        self._untried = [plan for plan in self._untried if not plan.is_narrow] or self._untried

    async def refused(self, session: GnmiSession, offer: Offer, error: RpcError) -> None:
        """Prepare another offer, or raise if there is none."""
        now = asyncio.get_running_loop().time()
        others = set(self._spellings(session, offer.plan)) - self._rejected - {offer.spelling}
        is_long_shot = offer.is_on_trial and bool(
            self._fruitless - self._rejected - {offer.spelling}
        )
        if is_long_shot or (error.rejects_encoding and _other_encoding(others, offer)):
            self._rejected.add(offer.spelling)
            return
        self.interrupted(offer)
        if now < self._search_at:
            raise error.detached()
        if error.exhausted or not self._first_refusal:
            self._first_refusal = error
        if error.rejects_encoding:
            # Every encoding was refused, so it may be a path that none is served for.
            self._rejected.clear()
            self._fruitless.clear()
        if error.rejects_interval and await self._blames_interval(session, offer):
            self._verdicts.clear()
        elif error.exhausted:
            self._is_crowded = True
            self._untried = smaller_plans(self._untried, offer.plan)
        else:
            await self._find_culprits(session, offer)
        if not self._untried:
            self.interval_s = self._settings.sample_interval_s
            self._search_at = -math.inf if self._is_crowded else now + SEARCH_AGAIN_S
            raise self._first_refusal.detached()

    def _spellings(self, session: GnmiSession, plan: SubscribePlan) -> list[Spelling]:
        """Each encoding in the likeliest style and then, until one is answered, each style."""
        habits, path = session.habits, plan.subscriptions[0].path
        (style, *styles), encodings = (
            habits.styles("Subscribe", path),
            habits.encodings("Subscribe"),
        )
        others = [] if habits.knows_style(path) and habits.has_answered("Subscribe") else styles
        return [
            *(Spelling(style, encoding) for encoding in encodings),
            *(Spelling(other, encodings[0]) for other in others),
        ]

    async def _blames_interval(self, session: GnmiSession, offer: Offer) -> bool:
        """A refusal may speak of the interval only because it quotes the request."""
        while self._easy_intervals_s:
            easy_s = self._easy_intervals_s.pop(0)
            if await self._find_interval(session, offer, offer.plan.subscriptions, easy_s):
                return True
        return False

    async def _find_culprits(self, session: GnmiSession, offer: Offer) -> None:
        """Ask for each part alone. A refusal seldom says which path is at fault."""
        plan = offer.plan
        for choice in filter(None, plan.choices):
            if choice not in self._verdicts:
                is_all = choice == plan.subscriptions
                self._verdicts[choice] = not is_all and await self._accepts(session, offer, choice)
        takes_some = any(self._verdicts.get(c) for each in self._plans for c in each.sampled)
        is_first = plan is self._plans[0] and self._causes_left > 0
        if plan.sampled and not takes_some and is_first and await self._find_cause(session, offer):
            self._causes_left -= 1
            self._verdicts.clear()
        elif all(self._verdicts[choice] for choice in plan.choices if choice):
            self._untried = smaller_plans(self._untried, plan)
        else:
            refused = {choice for choice, is_taken in self._verdicts.items() if not is_taken}
            self._untried = [each for each in self._untried if refused.isdisjoint(each.choices)]

    async def _find_cause(self, session: GnmiSession, offer: Offer) -> bool:
        """Where every sampled part is refused, the interval or the spelling may be at fault."""
        choices, habits = offer.plan.sampled, session.habits
        for choice in choices:
            if await self._find_interval(session, offer, choice, _EASY_INTERVALS_S[0]):
                return True
        path = choices[0][0].path
        # A device may have two habits, so the interval must not be in the way of these tries.
        easy = offer._replace(interval_s=max(offer.interval_s, _EASY_INTERVALS_S[0]))
        for style in habits.styles("Subscribe", path)[1:]:
            restyled = easy._replace(spelling=offer.spelling._replace(style=style))
            for choice in choices:
                if await self._accepts(session, restyled, choice):
                    habits.prefer("Subscribe", path, style)
                    return True
        refused = {offer.spelling}
        for encoding in () if habits.has_answered("Subscribe") else habits.encodings("Subscribe"):
            spelling = offer.spelling._replace(encoding=encoding)
            is_new = spelling not in refused | self._rejected
            if is_new and await self._accepts(
                session, easy._replace(spelling=spelling), choices[0]
            ):
                self._rejected |= refused
                return True
            refused.add(spelling)
        return False

    async def _find_interval(
        self, session: GnmiSession, offer: Offer, choice: Choice, easy_s: float
    ) -> bool:
        """Whether it is accepted at `easy_s`. If so, adopt the shortest interval at which it is."""
        if 0 < easy_s <= offer.interval_s or not offer.interval_s:
            return False
        if not await self._accepts(session, offer._replace(interval_s=easy_s), choice):
            return False
        self.interval_s = easy_s
        for interval_s in (s for s in _INTERVALS_S if offer.interval_s < s < easy_s):
            if await self._accepts(session, offer._replace(interval_s=interval_s), choice):
                self.interval_s = interval_s
                break
        return True

    async def _accepts(self, session: GnmiSession, offer: Offer, choice: Choice) -> bool:
        request = subscribe_request(self._settings, choice, offer.spelling, offer.interval_s)
        due_at = asyncio.get_running_loop().time() + min(_REFUSAL_S, self._settings.timeout_s)
        try:
            async with aclosing(session.subscribe(request, lambda: due_at)) as responses:
                with suppress(PayloadError):
                    read_response(await anext(responses))
        except RpcError as error:
            if error.rejects_request:
                return False
            if not error.timed_out:
                raise
        await asyncio.sleep(_BETWEEN_STREAMS_S)
        return True


def _other_encoding(others: set[Spelling], offer: Offer) -> bool:
    return any(other.style is offer.spelling.style for other in others)
