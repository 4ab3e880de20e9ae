"""Joins the subchannels that are one signal: those of a group that have the same `tx`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from supertune._config.identity import own_port
from supertune._config.subchannel import SubchannelSettings
from supertune._config.superchannel import SuperchannelSettings
from supertune_common.port import Port
from supertune_common.settings import Key, Problem, key_name
from supertune_drivers import DeviceSettings

# What a signal is. Wherever one of these is stated, it must be the same.
_FACTS = (
    *("frequency_mhz", "power_dbm", "rx", "far_end", "reverse", "bidirectional"),
    *("symbol_rate_gbd", "roll_off", "modulation", "required_snr_db"),
)
# What it may do. The safest value holds.
_LIMITS: dict[str, Callable[[list[Any]], Any]] = {
    "pinned": any,
    "min_snr_db": max,
    "range_mhz": min,
    "max_step_mhz": min,
    "power_range_db": min,
    "max_power_step_db": min,
    "max_carrier_offset_mhz": min,
}


class SubchannelEntry(NamedTuple):
    """One item of a superchannel's `subchannels`."""

    superchannel: str
    keys: SuperchannelSettings
    position: int

    @property
    def own(self) -> SubchannelSettings:
        return self.keys.subchannels[self.position]

    @property
    def key(self) -> Key:
        return ("superchannels", self.superchannel, "subchannels", self.position)

    def value(self, field: str) -> Any:
        own = getattr(self.own, field, None)
        return getattr(self.keys, field, None) if own is None else own

    def place(self, field: str) -> Key | None:
        """Where it is stated for this subchannel. None where it is only a default."""
        for key, model in ((self.key, self.own), (self.key[:2], self.keys)):
            is_stated = field in model.model_fields_set or field == "bidirectional"
            if is_stated and getattr(model, field, None) is not None:
                return (*key, type(model).model_fields[field].alias or field)
        return None


@dataclass(frozen=True)
class Channel:
    """A signal of ours, as each superchannel that it passes describes it."""

    entries: tuple[SubchannelEntry, ...]

    @cached_property
    def own(self) -> SubchannelSettings:
        """With what any of its entries states, and the safest of their limits."""
        own = self.entries[0].own
        return own.model_copy(update=self._joined(type(own))) if self.entries[1:] else own

    @cached_property
    def keys(self) -> SuperchannelSettings:
        """What `own` leaves to its superchannel, joined likewise."""
        keys = self.entries[0].keys
        return keys.model_copy(update=self._joined(type(keys))) if self.entries[1:] else keys

    @property
    def tx(self) -> Port:
        assert self.own.tx
        return self.own.tx.port

    @property
    def rx(self) -> Port:
        assert self.own.rx
        return self.own.rx.port

    @property
    def required_snr_db(self) -> float | None:
        own_db = self.own.required_snr_db
        return self.keys.required_snr_db if own_db is None else own_db

    def conflicts(self) -> Iterator[Problem]:
        for field in _FACTS if self.entries[1:] else ():
            stated = [(key, one.value(field)) for one in self.entries if (key := one.place(field))]
            for key, value in stated[1:]:
                if value != stated[0][1]:
                    first = key_name(stated[0][0])
                    why = f"both describe the signal of {self.tx}"
                    yield key, f"differs from {first}, and {why}; make them the same"

    def _joined(self, model: type[SubchannelSettings | SuperchannelSettings]) -> dict[str, Any]:
        joined = {}
        for field in model.model_fields:
            if field in _LIMITS:
                values = [value for one in self.entries if (value := one.value(field)) is not None]
                joined[field] = _LIMITS[field](values) if values else None
            elif field in _FACTS:
                stating = (one for one in self.entries if one.place(field))
                joined[field] = next(stating, self.entries[0]).value(field)
        return joined


def channels_of(
    members: Mapping[str, SuperchannelSettings], devices: Mapping[str, DeviceSettings]
) -> list[Channel]:
    """Lowest first. A subchannel that is in none of them is only a neighbour."""
    found: dict[tuple[Port, int], list[SubchannelEntry]] = {}
    for name, keys in members.items():
        for i, own in enumerate(keys.subchannels):
            if own.tx:
                port = own_port(own.tx.port, devices[own.tx.device])
                # One filter cannot pass a laser twice. It is left as two, and refused as such.
                is_repeat = any(one.superchannel == name for one in found.get((port, -1), ()))
                found.setdefault((port, i if is_repeat else -1), []).append(
                    SubchannelEntry(name, keys, i)
                )
    heard = (Channel(tuple(ones)) for ones in found.values() if any(one.own.rx for one in ones))
    return sorted(heard, key=lambda channel: channel.own.frequency_mhz)
