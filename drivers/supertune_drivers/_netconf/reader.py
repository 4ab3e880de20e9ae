"""Reads the lasers of a device's running configuration."""

from collections.abc import Collection

from supertune_common.errors import PermanentError
from supertune_common.settings import suggest
from supertune_drivers._laser_settings import SettingKey
from supertune_drivers._netconf.elements import Element
from supertune_drivers._netconf.lasers import Entries, laser_filter, read_lasers, values_in
from supertune_drivers._netconf.link import Requests
from supertune_drivers._profiles import Profile


class LaserReader:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile

    def values(
        self, requests: Requests, keys: Collection[SettingKey] | None = None
    ) -> dict[SettingKey, float | None]:
        """Those that it shows when asked for these settings (None: for all)."""
        return values_in(self._get(requests, keys))

    def frequencies(self, requests: Requests) -> dict[str, int | None]:
        """Of every laser."""
        found = self.values(requests).items()
        return {k.channel: round(mhz) if mhz else None for k, mhz in found if not k.is_power}

    def require(
        self, requests: Requests, keys: Collection[SettingKey], running: Element | None = None
    ) -> Entries:
        """These settings. Each must exist, or an edit would create it."""
        self._profile.setting_paths(keys)  # raises for one that the profile does not have
        entries = (
            self._get(requests, keys) if running is None else read_lasers(self._profile, running)
        )
        for key in keys:
            if key not in entries or entries[key].value is None:
                raise _missing(key, self.frequencies(requests))
        return entries

    def read(self, requests: Requests, keys: Collection[SettingKey]) -> dict[SettingKey, float]:
        """Just these, which must exist."""
        entries = self.require(requests, keys, None)
        return {key: entries[key].value or 0.0 for key in keys}

    def _get(self, requests: Requests, keys: Collection[SettingKey] | None) -> Entries:
        subtree = laser_filter(self._profile, keys)
        data = requests.get_config("running", subtree, cure="check that `profile` is its model")
        return read_lasers(self._profile, data)


def _missing(key: SettingKey, known: Collection[str]) -> PermanentError:
    if (name := key.channel) in known:
        return PermanentError(f"{name!r} has no {key.noun} configured; provision it first")
    cure = suggest(name, known) if known else "it shows none, so check `profile`"
    return PermanentError(f"it has no optical channel {name!r}; {cure}")
