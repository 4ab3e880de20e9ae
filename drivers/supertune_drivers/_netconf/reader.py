"""Reads the lasers of a device's running configuration."""

from collections.abc import Collection, Mapping

from supertune_common.errors import PermanentError
from supertune_common.settings import suggest
from supertune_drivers._netconf.elements import Element
from supertune_drivers._netconf.lasers import LaserEntry, laser_filter, read_lasers
from supertune_drivers._netconf.link import Requests
from supertune_drivers._profiles import Profile


class LaserReader:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile

    def frequencies(
        self, requests: Requests, channels: Collection[str] | None = None
    ) -> dict[str, int | None]:
        """Those that it shows when asked for these channels (None: for all)."""
        return {name: laser.frequency_mhz for name, laser in self._get(requests, channels).items()}

    def require(
        self, requests: Requests, channels: Collection[str], running: Element | None = None
    ) -> dict[str, LaserEntry]:
        """These lasers. Each must exist, or an edit would create it."""
        lasers = (
            self._get(requests, channels)
            if running is None
            else read_lasers(self._profile, running)
        )
        for name in channels:
            if name not in lasers or lasers[name].frequency_mhz is None:
                raise _missing(name, self.frequencies(requests))
        return lasers

    def _get(self, requests: Requests, channels: Collection[str] | None) -> dict[str, LaserEntry]:
        subtree = laser_filter(self._profile, channels)
        data = requests.get_config("running", subtree, cure="check that `profile` is its model")
        return read_lasers(self._profile, data)


def _missing(name: str, known: Mapping[str, int | None]) -> PermanentError:
    if name in known:
        return PermanentError(f"{name!r} has no frequency configured; provision it first")
    cure = suggest(name, known) if known else "it shows none, so check `profile`"
    return PermanentError(f"it has no optical channel {name!r}; {cure}")
