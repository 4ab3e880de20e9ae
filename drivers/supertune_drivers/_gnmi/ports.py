"""Finds and reads the switches of a device's ports."""

from collections.abc import Collection

from supertune_drivers._decoding import Update
from supertune_drivers._decoding.paths import Keys, Path
from supertune_drivers._decoding.switches import PortSwitches, assignment_paths
from supertune_drivers._gnmi.branches import wider_paths
from supertune_drivers._gnmi.reader import Reader
from supertune_drivers._gnmi.session import GnmiSession
from supertune_drivers._laser_settings import keys_of
from supertune_drivers._profiles import Profile, Steps


class PortReader:
    """Its methods raise as a session's do."""

    def __init__(self, reader: Reader, profile: Profile) -> None:
        self._reader, self._profile = reader, profile

    async def switches(self, session: GnmiSession, channels: Collection[str]) -> PortSwitches:
        # An update creates what is missing, so the channels must be seen to exist.
        await self._reader.lasers(session, keys_of(channels))
        assignments: list[Update] = []
        for path in assignment_paths(self._profile):
            # Not every device knows wildcards.
            for branch in (path, path[:-2]):
                assignments = assignments or await self._reader.get_if_there(session, [branch])
        return PortSwitches(self._profile, channels, assignments)

    async def read(self, session: GnmiSession, channels: Collection[str]) -> dict[str, bool]:
        switches = await self.switches(session, channels)
        return switches.enabled({path: await self._text(session, path) for path in switches.paths})

    async def _text(self, session: GnmiSession, leaf: Steps) -> str | None:
        for branch in dict.fromkeys((leaf, leaf[:-1], *wider_paths([leaf]))):
            updates = await self._reader.get_if_there(session, [branch], of_config=True)
            for value in (update.value for update in updates if _is_at(update.path, leaf)):
                return "" if value in (None, [None]) else _spelt(value)
            if updates:
                break
        return None


def _is_at(path: Path, leaf: Steps) -> bool:
    return len(path) >= len(leaf) and all(
        name == step.name and _has_keys(key, dict(step.keys))
        for (name, key), step in zip(path[-len(leaf) :], leaf, strict=True)
    )


def _has_keys(key: str | None, wanted: dict[str, str | None]) -> bool:
    if isinstance(key, Keys):
        return all(text in (None, key.by_name.get(name, text)) for name, text in wanted.items())
    return key is None or not wanted or not {key, None}.isdisjoint(wanted.values())


def _spelt(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
