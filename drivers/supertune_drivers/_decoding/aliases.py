"""A port may have several names, as IOS XR's Optics0/0/0/4 and CoherentDSP0/0/0/4 are."""

from collections.abc import AsyncGenerator, Callable, Collection
from contextlib import aclosing
from dataclasses import replace

from supertune_drivers._contract import Alarm, Sample
from supertune_drivers._profiles import Profile

_Events = AsyncGenerator[Sample | Alarm, None]
_Stream = Callable[[Collection[str] | None], _Events]


def by_any_name(profile: Profile, stream: _Stream, channels: Collection[str] | None) -> _Events:
    """A stream that knows channels by their own names, under the names that were asked for."""
    asked: dict[str, list[str]] = {}
    for name in channels or ():
        asked.setdefault(profile.own_name(name), []).append(name)
    is_plain = all(names == [own] for own, names in asked.items())
    return stream(channels) if is_plain else _renamed(stream(asked), asked)


async def _renamed(events: _Events, asked: dict[str, list[str]]) -> _Events:
    async with aclosing(events):
        async for event in events:
            if isinstance(event, Alarm):
                yield event
                continue
            for name in asked[event.channel]:
                yield replace(event, channel=name)
