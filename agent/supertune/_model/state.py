"""What must outlive the agent for each group: above all, the way back.

The format is version 2. It goes by laser and by setting, so that more of either fit in it.
"""

from collections.abc import Mapping
from statistics import fmean
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from supertune._model.group import Group, Setpoints, Setting
from supertune_common.port import Port

STATE_VERSION = 2

_Key = Literal["frequency_mhz", "power_mbm"]
FREQUENCY: _Key = "frequency_mhz"
# In millibels over a milliwatt, which are hundredths of a dBm.
POWER: _Key = "power_mbm"


class _Stored(BaseModel):
    # What an agent does not know may be part of a way back, so it must not be dropped.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class SettingState(_Stored):
    confirmed: int
    # While a run is unfinished: the values that our own writes may have left it at.
    possible: tuple[int, ...] = ()
    # While a forced rollback is unfinished: where it began. `confirmed` is then its destination.
    began: int | None = None
    # Those of `possible` that no read has shown yet, each with the Unix time of its record.
    unseen: dict[int, float] = {}
    # A power as it was when its operator last set one of its passband. Their total is held.
    original: int | None = None
    # A power as its operator last set this very one. It serves for a missing plan.
    own: int | None = None
    # It is not tuned at present, so a change to it is in order.
    is_unread: bool = False

    def unread(self) -> Self:
        kept = self.model_dump(include={"confirmed", "original", "own"})
        return type(self)(**kept, is_unread=True)

    @property
    def may_have_moved(self) -> bool:
        return any(value != self.confirmed for value in self.possible)


class LaserState(_Stored):
    port: Port
    settings: dict[_Key, SettingState]

    @classmethod
    def at(
        cls,
        port: Port,
        confirmed_mhz: int,
        possible_mhz: tuple[int, ...] = (),
        began_mhz: int | None = None,
    ) -> Self:
        frequency = SettingState(confirmed=confirmed_mhz, possible=possible_mhz, began=began_mhz)
        return cls(port=port, settings={FREQUENCY: frequency})


class TieState(_Stored):
    """Bounds on the first laser's frequency less the second's, for moves that measure nothing."""

    lasers: tuple[Port, Port]
    low_mhz: int
    high_mhz: int
    # The second kept a fixed offset, and the bounds were for how far it might lag.
    follows: bool = False
    # The part that is known to be within the limit. The rest was for a probe, or the way home.
    sure_mhz: tuple[int, int] | None = None


# A little over three for wander that lasts a few hours, and five if it is forgotten within one.
_DEVIATIONS_PER_REACH = 4.0


class LineState(_Stored):
    """What the daemon has learnt of the line between runs, for each scored signal."""

    # The reference has followed the line up from this level, and is void with any other.
    confirmed_db: tuple[float, ...]
    reference_db: tuple[float, ...]
    # How far from its usual level each may stray by itself.
    wander_db: tuple[float, ...] = ()

    @property
    def wander_deviation_db(self) -> float | None:
        """The standard deviation of a usual signal's wander, if that has been learnt."""
        return fmean(self.wander_db) / _DEVIATIONS_PER_REACH if self.wander_db else None


class PowerGain(_Stored):
    """What each scored signal owes to a run's change of powers, and where that run ended."""

    since: float
    setpoints: Setpoints
    level_db: tuple[float, ...]
    gains_db: tuple[float, ...]
    noise_db: float


class PowerEffect(_Stored):
    """Whether a change of launch power lasts on the line."""

    found_at: float | None = None
    # The dB of SNR for a dB of power, where it lasts. Where it does not, what showed that.
    slope: float | None = None
    levelled: str | None = None
    # The last gain, which a slow line system may yet undo.
    gain: PowerGain | None = None


class Hold(BaseModel):
    """No run starts. It has an author, a reason and, unless it awaits a person, an end."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    author: str
    reason: str
    since: float
    until: float | None = None


class Stop(Hold):
    """Tuning has done harm, so there is no more of it until a person resumes the group."""

    # The reason for which that run ended: dark, uncorrectable_blocks or below_floor.
    kind: str


class GroupState(_Stored):
    version: Literal[2] = 2
    lasers: tuple[LaserState, ...] = ()
    # The lasers' devices, by name, so that a renamed one is known again.
    addresses: dict[str, str] = {}
    # In a group of several: the lasers of each, for the day that it is taken apart.
    superchannels: tuple[tuple[Port, ...], ...] = ()
    ties: tuple[TieState, ...] = ()
    # The run that has moved lasers and not yet confirmed them or walked them back.
    unfinished_run: str | None = None
    # The last run that moved them out of service. If it is unfinished, a person takes it back.
    out_of_service_run: str | None = None
    # The ports that we may have disabled, and have yet to enable.
    disabled: tuple[Port, ...] = ()
    # The SNRs at the confirmed setpoints, and the metrics that they were derived from.
    level_db: tuple[float, ...] | None = None
    level_metrics: tuple[str, ...] = ()
    line: LineState | None = None
    power_effect: PowerEffect = PowerEffect()
    pause: Hold | None = None
    # Set when somebody else has changed a setting. Only a person lifts it.
    foreign_change: Hold | None = None
    stop: Stop | None = None
    last_run_at: float | None = None
    fruitless_runs: int = 0
    # How many runs in a row have moved a receiver under its floor.
    floor_runs: int = 0
    memory: dict[str, Any] | None = None
    # In a fleet: the latest writers of this record, each with the number of its last write.
    writers: dict[str, int] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_version_1(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or data.get("version") != 1:
            return data
        old = _Version1.model_validate(data)
        lasers = [
            LaserState.at(
                Port(point.device, point.channel), point.confirmed_mhz, point.possible_mhz
            )
            for point in old.setpoints
        ]
        kept = {key: value for key, value in data.items() if key in cls.model_fields}
        return {**kept, "version": STATE_VERSION, "lasers": lasers}

    @property
    def is_left_out_of_service(self) -> bool:
        return self.unfinished_run is not None and self.unfinished_run == self.out_of_service_run

    @property
    def ports(self) -> list[Port]:
        return [laser.port for laser in self.lasers]

    @property
    def moved(self) -> set[Port]:
        """The lasers of which an unfinished run may have moved a setting."""
        stored = ((laser.port, one) for laser in self.lasers for one in laser.settings.values())
        return {port for port, one in stored if one.may_have_moved}

    @property
    def frequencies(self) -> dict[Port, SettingState]:
        return self._all(FREQUENCY)

    @property
    def powers(self) -> dict[Port, SettingState]:
        return self._all(POWER)

    def of(self, group: Group) -> list[SettingState | None]:
        """The record of each of the group's settings, where it has one."""
        stored = {laser.port: laser.settings for laser in self.lasers}
        return [
            stored.get(group.lasers[i].port, {}).get(key_of(setting))
            for i, setting in zip(group.owners, group.settings, strict=True)
        ]

    def _all(self, key: _Key) -> dict[Port, SettingState]:
        return {laser.port: laser.settings[key] for laser in self.lasers if key in laser.settings}


def key_of(setting: Setting) -> _Key:
    return FREQUENCY if setting.kind == "frequency" else POWER


def kept_of_part(
    changes: Mapping[str, Any], state: GroupState, whole: Group, part: Group
) -> dict[str, Any]:
    """What a run on a part may store. Other levels stay, so that a drop elsewhere still shows."""
    kept = {key: one for key, one in changes.items() if key not in ("memory", "level_metrics")}
    if new_db := kept.get("level_db"):
        by_port = {one.port: db for one, db in zip(part.receivers, new_db, strict=False)}
        old = zip(whole.receivers, state.level_db or (), strict=False)
        kept["level_db"] = tuple(by_port.get(one.port, db) for one, db in old) or None
    return kept


class _Version1Setpoint(BaseModel):
    device: str
    channel: str
    confirmed_mhz: int
    possible_mhz: tuple[int, ...] = ()


class _Version1(BaseModel):
    """Where it differs from version 2."""

    setpoints: tuple[_Version1Setpoint, ...] = ()
