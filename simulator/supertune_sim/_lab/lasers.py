"""The settings of a shelf's lasers as its platform keeps them, and what they do to the light."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import NamedTuple

from supertune_common.errors import PermanentError
from supertune_sim._lab.platforms.description import LaserSettings, Platform, Role
from supertune_sim._lab.platforms.leaf_types import ON
from supertune_sim._plant import FaultKind, Shelf


class LaserSetting(NamedTuple):
    channel: str
    role: Role


# In the order that the client gave them.
Changes = Mapping[LaserSetting, Decimal]


class ShelfLasers:
    """The shelf has the last word on frequency and power, which faults change behind our back."""

    def __init__(self, shelf: Shelf, platform: Platform) -> None:
        self._shelf = shelf
        self._platform = platform
        self._edits = 0
        self._settings = {
            channel: {
                Role.TRANSMITTER: ON,
                Role.ADMIN_STATE: ON,
                Role.RESOLUTION: Decimal(shelf.settings.resolution_mhz),
            }
            for channel in shelf.lasers
        }

    def version(self) -> object:
        """Differs after any change of a setting."""
        return self._edits, self._shelf.setpoints_mhz(), self._shelf.powers_dbm()

    def settings(self, channel: str, pending: Changes | None = None) -> LaserSettings:
        settings, setpoint_mhz = self._settings[channel], self._shelf.lasers[channel].setpoint_mhz
        if settings.get(Role.TUNED) != setpoint_mhz:
            settings.update(self._platform.rule.settings_for(setpoint_mhz, settings))
            settings[Role.TUNED] = Decimal(setpoint_mhz)
        settings[Role.POWER] = Decimal(repr(self._shelf.lasers[channel].power_dbm))
        return settings | {
            key.role: new for key, new in (pending or {}).items() if key[0] == channel
        }

    def value(self, setting: LaserSetting) -> Decimal:
        return self.settings(setting.channel)[setting.role]

    def validate(self, changes: Changes) -> None:
        """Raise a PermanentError unless the platform takes these changes."""
        frequencies_mhz = self._frequencies_mhz(changes)
        self._shelf.validate(frequencies_mhz, _powers_dbm(changes))
        low_mhz, high_mhz = self._platform.band_mhz
        for channel, mhz in frequencies_mhz.items():
            if not low_mhz <= mhz <= high_mhz:
                raise PermanentError(f"{channel}: {mhz} MHz is outside {low_mhz}..{high_mhz} MHz")
        for channel in {setting.channel for setting in changes}:
            self._platform.check(self.settings(channel), self.settings(channel, changes))

    async def write(
        self,
        changes: Changes,
        author: str,
        *,
        check: Callable[[], None],
        applied: Callable[[Changes], None] = lambda old: None,
    ) -> None:
        """As `Shelf.write`. `applied` is given the old values of the settings that changed."""
        before: dict[str, LaserSettings] = {}

        def last_check() -> None:
            check()
            self.validate(changes)
            if not self._shelf.faults.find(FaultKind.IGNORE):
                before.update(self._before(changes))

        await self._shelf.write(
            self._frequencies_mhz(changes),
            author,
            check=last_check,
            powers_dbm=_powers_dbm(changes),
            applied=lambda _: applied(self._store(changes if before else {}, before)),
        )

    def apply(self, changes: Changes, author: str) -> None:
        """Make changes, past every check."""
        before = self._before(changes)
        self._shelf.apply(self._frequencies_mhz(changes), author, _powers_dbm(changes))
        self._store(changes, before)

    def _before(self, changes: Changes) -> dict[str, LaserSettings]:
        return {channel: self.settings(channel) for channel, _ in changes}

    def _frequencies_mhz(self, changes: Changes) -> dict[str, int]:
        tuning = (Role.FREQUENCY, Role.FINE_TUNING, Role.GRID, Role.CHANNEL)
        frequencies_mhz = {}
        for channel in (channel for channel, role in changes if role in tuning):
            mhz = self._platform.rule.tuned_mhz(self.settings(channel, changes))
            if mhz is not None:
                if mhz != round(mhz):
                    raise PermanentError(f"{channel}: {mhz:f} MHz is not a whole number of MHz")
                frequencies_mhz[channel] = round(mhz)
        return frequencies_mhz

    def _store(self, changes: Changes, before: Mapping[str, LaserSettings]) -> Changes:
        """Follow the shelf, which has just taken the frequencies and powers."""
        self._edits += 1
        for (channel, role), new in changes.items():
            self._settings[channel][role] = new
        shelf = self._shelf
        for channel, old in before.items():
            settings, laser = self._settings[channel], shelf.lasers[channel]
            settings[Role.TUNED] = Decimal(laser.setpoint_mhz)
            shelf.switch(channel, on=settings[Role.TRANSMITTER] == settings[Role.ADMIN_STATE] == ON)
            if laser.enabled and any(settings[r] != old[r] for r in self._platform.rule.coarse):
                laser.switch(shelf.clock.now_s(), 0.0, on=False)
                laser.switch(shelf.clock.now_s(), shelf.relock_s or shelf.brief_outage_s, on=True)
        was = {setting: before[setting.channel][setting.role] for setting in changes}
        return {setting: old for setting, old in was.items() if old != changes[setting]}


def _powers_dbm(changes: Changes) -> dict[str, float]:
    return {channel: float(new) for (channel, role), new in changes.items() if role is Role.POWER}
