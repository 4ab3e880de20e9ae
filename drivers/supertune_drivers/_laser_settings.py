"""A laser's frequency and its launch power under one kind of key, so that one code writes both."""

from collections.abc import Collection, Iterable, Mapping
from typing import Literal, NamedTuple, TypeVar

from supertune_drivers._contract import Write

T = TypeVar("T")


class SettingKey(NamedTuple):
    channel: str
    kind: Literal["frequency", "power"] = "frequency"

    @property
    def is_power(self) -> bool:
        return self.kind == "power"

    @property
    def noun(self) -> str:
        return "launch power" if self.is_power else "frequency"

    def show(self, value: float | None) -> str:
        return f"{value} {'dBm' if self.is_power else 'MHz'}"


# Whole MHz, or dBm to two decimals. Equal values are then equal floats.
Values = Mapping[SettingKey, float]
# None where a device has the laser, and no such setting on it.
FoundValues = Mapping[SettingKey, float | None]


def rounded_dbm(dbm: float) -> float:
    """A device may keep a 32-bit float, and show -2.1 as -2.0999999."""
    return round(dbm, 2) + 0.0


def keys_of(channels: Iterable[str], powered: Iterable[str] = ()) -> list[SettingKey]:
    """The frequencies of `channels`, and the powers of `powered`."""
    powers = (SettingKey(name, "power") for name in powered)
    return list(dict.fromkeys((*map(SettingKey, channels), *powers)))


def channels_of(keys: Iterable[SettingKey]) -> list[str]:
    return list(dict.fromkeys(key.channel for key in keys))


def on_channels(by_key: Mapping[SettingKey, T], channels: Collection[str]) -> dict[SettingKey, T]:
    return {key: each for key, each in by_key.items() if key.channel in channels}


def values_of(
    frequencies_mhz: Mapping[str, int] | None, powers_dbm: Mapping[str, float] | None
) -> dict[SettingKey, float]:
    return {
        **{SettingKey(name): mhz for name, mhz in (frequencies_mhz or {}).items()},
        **{SettingKey(name, "power"): rounded_dbm(dbm) for name, dbm in (powers_dbm or {}).items()},
    }


def targets_of(write: Write) -> dict[SettingKey, float]:
    return values_of(write.frequencies_mhz, write.powers_dbm)


def expected_of(write: Write) -> dict[SettingKey, float]:
    return values_of(write.expected_mhz, write.expected_dbm)


def by_kind(values: Values) -> tuple[dict[str, int], dict[str, float]]:
    """The frequencies and the powers, by channel."""
    return (
        {key.channel: round(value) for key, value in values.items() if not key.is_power},
        {key.channel: value for key, value in values.items() if key.is_power},
    )


def in_safe_order(targets: Values, before: FoundValues) -> dict[SettingKey, float]:
    """Powers that fall, the frequencies as given, and powers that rise: no total is ever higher."""

    def turn(key: SettingKey) -> int:
        was = before.get(key)
        return 1 if not key.is_power else 0 if was is not None and targets[key] < was else 2

    return {key: targets[key] for key in sorted(targets, key=turn)}
