"""All that is learnt by Get: lasers, their limits, and the inventory."""

import asyncio
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import product
from typing import NamedTuple, NoReturn

from grpc import StatusCode

from supertune_common.errors import PermanentError, SupertuneError
from supertune_drivers._contract import Inventory, TuningLimits
from supertune_drivers._decoding import Decoder, PayloadError, Update, vocabulary_of
from supertune_drivers._decoding.lasers import limits_of, powers_in
from supertune_drivers._gnmi.branches import wider_paths
from supertune_drivers._gnmi.failures import RpcError
from supertune_drivers._gnmi.habits import SEARCH_AGAIN_S
from supertune_drivers._gnmi.requests import Spelling, get_request
from supertune_drivers._gnmi.session import GnmiSession
from supertune_drivers._gnmi.settings import Encoding, GnmiSettings
from supertune_drivers._laser_settings import SettingKey, keys_of
from supertune_drivers._profiles import Steps
from supertune_drivers._profiles.patterns import parse_steps


class LaserReading(NamedTuple):
    """Of one setting."""

    value: float
    # What `Profile.edit` needs.
    base_mhz: Fraction = Fraction()


class _Silences:
    """The first Gets that went unanswered. A caller may lose patience, and the next goes on."""

    def __init__(self) -> None:
        self._since: dict[tuple[Encoding, bool], float] = {}
        self._has_hung = False

    def holds(self, encoding: Encoding, *, only_config: bool) -> bool:
        since = self._since.get((encoding, only_config), -math.inf)
        return asyncio.get_running_loop().time() < since + SEARCH_AGAIN_S

    def note(self, error: RpcError, encoding: Encoding, *, only_config: bool) -> None:
        if error.timed_out:
            self._since[encoding, only_config] = asyncio.get_running_loop().time()
        elif self._has_hung:
            self._since, self._has_hung = {}, False

    def blame_device(self, likeliest: Encoding) -> None:
        """No way was answered. Only the likeliest is tried, until that shows the device is back."""
        self._since.pop((likeliest, False), None)
        self._has_hung = True


class Reader:
    """Its methods raise as a session's do. `label` names the device in other errors."""

    def __init__(self, label: str, settings: GnmiSettings) -> None:
        self._label, self._settings, self._profile = label, settings, settings.model
        self._search_at: dict[tuple[Steps, ...], float] = {}
        self._silences = _Silences()

    async def get(
        self, session: GnmiSession, paths: Sequence[Steps], *, of_config: bool = False
    ) -> list[Update]:
        """Until the device has answered one Get, this is put in every way that might suit it."""
        habits, targets = session.habits, self._profile.gnmi
        target = targets.config_target if of_config else targets.state_target
        refusals: list[RpcError] = []
        encodings, was_empty = habits.encodings("Get"), False
        is_known = habits.has_answered("Get")
        types = [bool(habits.serves_only_config)] if is_known else [False, True]
        ways = list(product(habits.styles("Get", paths[0]), types))
        now = asyncio.get_running_loop().time()
        is_search = now >= self._search_at.get(tuple(paths), now)
        for style, only_config in ways if is_search else ways[:1]:
            for encoding in list(encodings):
                if not is_known and self._silences.holds(encoding, only_config=only_config):
                    continue
                request = get_request(self._settings, paths, Spelling(style, encoding), target)
                request["type"] = "CONFIG" if only_config else "ALL"
                try:
                    found = await session.get(request)
                except RpcError as error:
                    self._silences.note(error, encoding, only_config=only_config)
                    if error.rejects_encoding:
                        encodings.remove(encoding)
                    elif not error.rejects_spelling and (is_known or not error.timed_out):
                        raise
                    refusals.append(error.detached())
                    if encoding in encodings and (is_known or not error.may_be_encoding):
                        break
                    continue
                if found is not None:
                    _learn(session, paths, Spelling(style, encoding), only_config=only_config)
                    return found
                was_empty = True
                if is_known:
                    break
        if not was_empty and all(error.timed_out for error in refusals):
            self._silences.blame_device(encodings[0])
            raise RpcError("Get", StatusCode.DEADLINE_EXCEEDED, "no answer")
        if is_search and len(ways) > 1:
            self._search_at[tuple(paths)] = now + SEARCH_AGAIN_S
        return [] if was_empty else _raise_likeliest(refusals)

    async def state(self, session: GnmiSession, paths: Sequence[Steps]) -> list[Update]:
        """Readings. A device that refuses a Get of type ALL may yet serve one of type STATE."""
        habits = session.habits
        if not habits.serves_only_config:
            return await self.get(session, paths)
        spelling = Spelling(habits.styles("Get", paths[0])[0], habits.encodings("Get")[0])
        request = get_request(self._settings, paths, spelling, self._profile.gnmi.state_target)
        return await session.get({**request, "type": "STATE"}) or []

    async def get_if_there(
        self, session: GnmiSession, paths: Sequence[Steps], *, of_config: bool = False
    ) -> list[Update]:
        """Branches that the device may lack, or may not let us read."""
        try:
            return await self.get(session, paths, of_config=of_config) if paths else []
        except RpcError as error:
            if not error.rejects_request:
                raise
        return []

    async def lasers(
        self, session: GnmiSession, keys: Collection[SettingKey]
    ) -> dict[SettingKey, LaserReading]:
        leaves = self._profile.setting_paths(keys)
        found = self._lasers_in(await self.get_if_there(session, leaves, of_config=True))
        return {
            key: found.get(self.own_key(key)) or await self._laser(session, key) for key in keys
        }

    def own_key(self, key: SettingKey) -> SettingKey:
        """Under the first of its channel's names, as replies are read."""
        return key._replace(channel=self._profile.own_name(key.channel))

    async def inventory(self, session: GnmiSession) -> Inventory:
        decoder, _ = await self._every_laser(session)
        if media := self._profile.media_channels:
            decoder.decode(await self.get_if_there(session, [parse_steps(media)]))
        return decoder.inventory()

    async def all_values(self, session: GnmiSession) -> dict[SettingKey, float]:
        """Empty if the device does not list them."""
        with suppress(RpcError, PayloadError, SupertuneError):
            _, updates = await self._every_laser(session)
            return {key: reading.value for key, reading in self._lasers_in(updates).items()}
        return {}

    async def _every_laser(self, session: GnmiSession) -> tuple[Decoder, list[Update]]:
        profile, decoder, refusal = self._profile, self._new_decoder(), None
        updates: list[Update] = []
        # A chassis has thousands of components, but not every device knows wildcards.
        branches = wider_paths(profile.setting_paths(None))
        for path in branches or wider_paths(profile.frequency_paths(None)):
            try:
                decoder.decode(updates := await self.get(session, [path], of_config=True))
                refusal = None
            except RpcError as error:
                if not error.rejects_request:
                    raise
                refusal = error.detached()
            if decoder.inventory().frequencies_mhz:
                break
        if refusal and refusal.code != StatusCode.NOT_FOUND:
            raise refusal.as_error(self._label, "check that `profile` is its model")
        return decoder, updates

    async def limits(
        self, session: GnmiSession, channels: Collection[str]
    ) -> dict[str, TuningLimits]:
        profile, decoder = self._profile, self._new_decoder()
        powers_dbm: dict[str, float] = {}
        for name in channels:
            # One leaf that the device lacks would fail a Get of several.
            with suppress(PayloadError):
                for path in (paths := profile.limit_paths(name)):
                    decoder.decode(await self.get_if_there(session, [path]))
                for path in profile.frequency_paths(name)[1:] if paths else ():
                    decoder.decode(await self.get_if_there(session, [path], of_config=True))
                if profile.power and profile.power.unset_dbm is not None:
                    paths = profile.setting_paths(keys_of((), [name]))
                    updates = await self.get_if_there(session, paths, of_config=True)
                    powers_dbm |= powers_in(profile, updates)
        return limits_of(profile, channels, decoder.lasers.limits(), powers_dbm)

    async def _laser(self, session: GnmiSession, key: SettingKey) -> LaserReading:
        """For a device that serves only some paths, and to learn which channel is missing."""
        refusals, channel = [], key.channel
        for paths in self._ways_to(key):
            try:
                found = self._lasers_in(await self.get(session, paths, of_config=True))
            except RpcError as error:
                if not error.rejects_request:
                    raise
                refusals.append(error.detached())
                continue
            if laser := found.get(self.own_key(key)):
                return laser
        cure = "check the name against `supertune discover`, and `profile`"
        if key.is_power:
            cure = f"configure its launch power, or {cure}"
        if refusals:
            # A failure that may pass must not be taken for a missing channel.
            refusal = min(refusals, key=lambda error: error.permanent)
            raise refusal.as_error(f"{self._label}, optical channel {channel!r}", cure)
        raise PermanentError(
            f"{self._label}: no optical channel {channel!r} with a {key.noun}; {cure}"
        )

    def _ways_to(self, key: SettingKey) -> Iterator[list[Steps]]:
        yield (leaves := self._profile.setting_paths([key]))
        yield from ([path] for path in wider_paths(leaves))

    def _lasers_in(self, updates: list[Update]) -> dict[SettingKey, LaserReading]:
        decoder = self._new_decoder()
        decoder.decode(updates)
        found_mhz = decoder.inventory().frequencies_mhz.items()
        base_mhz = decoder.lasers.base_mhz
        found_dbm = powers_in(self._profile, updates).items()
        return {
            **{SettingKey(n): LaserReading(mhz, base_mhz(n)) for n, mhz in found_mhz if mhz},
            **{SettingKey(n, "power"): LaserReading(dbm) for n, dbm in found_dbm},
        }

    def _new_decoder(self) -> Decoder:
        return Decoder(vocabulary=vocabulary_of(self._profile))


def _raise_likeliest(refusals: list[RpcError]) -> NoReturn:
    """The refusal that is likeliest to be about the paths, and not about how they were put."""
    raise min(
        refusals, key=lambda e: e.rejects_type or e.rejects_encoding or e.timed_out
    ).detached()


def _learn(
    session: GnmiSession, paths: Sequence[Steps], spelling: Spelling, *, only_config: bool
) -> None:
    session.habits.worked("Get", paths, spelling)
    session.habits.serves_only_config = only_config
    if only_config:
        session.habits.tell("the device's Get serves only type CONFIG")
