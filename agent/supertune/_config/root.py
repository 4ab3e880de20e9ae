"""The top level of a configuration."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from supertune._config import retuning
from supertune._config.api import ApiSettings
from supertune._config.channels import Channel, channels_of
from supertune._config.cluster import ClusterSettings
from supertune._config.identity import laser_identities
from supertune._config.joint_keys import joint_keys
from supertune._config.places import default_state_dir
from supertune._config.publish import PublishSettings
from supertune._config.references import lacking, reference_problems
from supertune._config.steps import step_problems
from supertune._config.subchannel import Name
from supertune._config.superchannel import SuperchannelSettings
from supertune._config.translation import group_of
from supertune._config.whereabouts import SIMULATED, Mode
from supertune._model.group import MAX_SIGNALS, Group, Kind
from supertune_common.errors import InputError
from supertune_common.port import Port
from supertune_common.settings import (
    Key,
    LocalPath,
    Model,
    Problem,
    invalid,
    key_name,
    suggest,
)
from supertune_common.spelling import respell
from supertune_common.units import Duration
from supertune_drivers import DeviceSettings
from supertune_drivers.internal.registry import driver_names, load_driver
from supertune_sim.internal import SimulationSettings


def _by_driver(value: Any, info: ValidationInfo) -> Any:
    """Each driver has keys of its own."""
    if not isinstance(value, Mapping):
        return value
    if "driver" not in value:
        raise invalid([(("driver",), f"this key is required; {suggest('', driver_names())}")])
    name = respell(str(value["driver"]).strip().lower(), driver_names())
    try:
        settings = load_driver(name).settings
    except InputError as error:
        raise invalid([(("driver",), str(error))]) from None
    return settings.model_validate({**value, "driver": name}, context=info.context)


AnyDevice = Annotated[DeviceSettings, BeforeValidator(_by_driver)]


class Config(Model):
    """A supertune configuration."""

    mode: Mode = Field(
        "observe", description="Only `live` writes to a real device. `dry-run` contacts none."
    )
    state_dir: LocalPath = Field(
        default_factory=default_state_dir,
        description="Holds the journal. By default `~/.local/state/supertune`.",
    )
    devices: dict[Name, AnyDevice] = Field(
        min_length=1,
        description="Transponders and telemetry sources, by a name of your choice. Required, "
        "except to tune by hand.",
    )
    superchannels: dict[Name, SuperchannelSettings] = Field(
        min_length=1, description="What to tune, by a name of your choice."
    )
    members: dict[Name, tuple[Name, ...]] = Field(
        default_factory=dict,
        alias="groups",
        description="Superchannels that are tuned together, because signals pass several of "
        f"their filters. A group takes up to {MAX_SIGNALS} signals.",
    )
    api: ApiSettings = Field(ApiSettings(), description="The daemon's HTTP interface and page.")
    cluster: ClusterSettings | None = Field(None, description="Share the work through etcd.")
    publish: PublishSettings | None = Field(None, description="Publish state and results on MQTT.")
    simulation: SimulationSettings = Field(
        SimulationSettings(), description="The network behind a dry run or `driver: simulated`."
    )
    max_concurrent_runs: int = Field(4, gt=0, description="More wait for their turn.")
    shutdown_timeout_s: Duration = Field(
        60.0, gt=0, description="The time allowed for walking back after SIGTERM."
    )
    retention_s: Duration = Field(90 * 86400.0, gt=0, description="Older history is dropped.")
    retention_runs: int = Field(20_000, gt=0, description="The most runs that are kept.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="The least that is logged."
    )

    @classmethod
    def _cross_check(cls, data: Mapping[str, Any]) -> Iterable[Problem]:
        return reference_problems(data)

    @model_validator(mode="after")
    def _fits_the_devices(self) -> Self:
        if problems := [*self._group_problems()]:
            raise invalid(problems)
        problems = [*self._reverse_problems()] or [*self._lasers_named_twice()]
        if problems := [*self._device_problems(), *problems]:
            raise invalid(problems)
        return self

    @cached_property
    def groups(self) -> dict[str, Group]:
        """What is tuned, by name: each group, and each superchannel that is in none."""
        return {
            name: group_of(name, members, self._channels[name], self.keys_of(name), self.devices)
            for name, members in self.members_of.items()
        }

    @cached_property
    def group_names(self) -> dict[str, str]:
        """For each superchannel, the name that it is tuned under."""
        grouped = {member: name for name, members in self.members.items() for member in members}
        return {name: grouped.get(name, name) for name in self.superchannels}

    @cached_property
    def members_of(self) -> dict[str, dict[str, SuperchannelSettings]]:
        """The superchannels of each of `groups`."""
        return {
            name: {member: self.superchannels[member] for member in self.members.get(name, [name])}
            for name in dict.fromkeys(self.group_names.values())
        }

    def keys_of(self, name: str) -> SuperchannelSettings:
        """The keys that hold for a whole run. Its filters and signals are in `groups`."""
        return self._joint_keys[name][0]

    @cached_property
    def _joint_keys(self) -> dict[str, tuple[SuperchannelSettings, list[Problem]]]:
        return {name: joint_keys(name, members) for name, members in self.members_of.items()}

    @cached_property
    def _channels(self) -> dict[str, list[Channel]]:
        return {name: channels_of(ones, self.devices) for name, ones in self.members_of.items()}

    def _key(self, name: str, *tail: str) -> Key:
        return ("groups", name) if name in self.members else ("superchannels", name, *tail)

    @property
    def is_simulated(self) -> bool:
        """Whether no real device is involved."""
        return self.mode == "dry-run" or all(d.driver == SIMULATED for d in self.devices.values())

    def pick(self, name: str | None) -> str:
        """The group that a command means. A superchannel's name stands for its group."""
        if name is None and len(self.groups) == 1:
            return next(iter(self.groups))
        if name is None:
            raise InputError(f"name a {self.noun}; {suggest('', self.groups)}")
        if name not in self.groups and name not in self.superchannels:
            raise InputError(self.no_such(name))
        return self.group_names.get(name, name)

    @property
    def noun(self) -> str:
        return "group or superchannel" if self.members else "superchannel"

    def no_such(self, name: str) -> str:
        cure = suggest(name, self.groups | self.superchannels)
        return f"no {self.noun} is called {name!r}; {cure}"

    @property
    def mode_refusal(self) -> str | None:
        """Why nothing at all may be written."""
        asked_to_observe = self.mode == "observe" and "mode" in self.model_fields_set
        if self.mode == "live" or (self.is_simulated and not asked_to_observe):
            return None
        return "mode is observe, which never writes; try --dry-run, or set `mode: live`"

    def refusal(self, name: str, *, out_of_service: bool = False) -> str | None:
        """Why this group's lasers may not be written to, if they may not."""
        never, mode = retuning.why_never(self._written(name)), self.mode_refusal
        bars, kinds = self.bars(name, out_of_service=out_of_service), self._tuned_kinds(name)
        if never and kinds == ["frequency"]:
            return never
        if mode or any(kind not in bars for kind in kinds):
            return mode
        return ". And ".join(bars[kind] for kind in kinds)

    def bars(self, name: str, *, out_of_service: bool = False) -> dict[Kind, str]:
        """Why a kind of setting may not be written to, whatever the mode, for each that may not.

        A simulation needs no permission, but keeps to the kinds that a live run would tune.
        """
        written, lasers = self._written(name), self.groups[name].lasers
        powered = {one.port.device for one in lasers if one.power and one.power.range}
        in_service: dict[Kind, str | None] = {
            "frequency": retuning.why_not_in_service(written),
            "power": retuning.why_no_power_in_service({d: written[d] for d in sorted(powered)}),
        }
        is_untried = self.is_simulated and all(map(in_service.get, self._tuned_kinds(name)))
        bars = {} if out_of_service or is_untried else in_service
        bars["frequency"] = retuning.why_never(written) or bars.get("frequency")
        return {kind: why for kind, why in bars.items() if why}

    def _tuned_kinds(self, name: str) -> list[Kind]:
        lasers = (laser for laser in self.groups[name].lasers if not laser.is_pinned)
        kinds = {one.kind for laser in lasers for one in laser.settings if one.range}
        return sorted(kinds) or ["frequency"]

    def disable_first(self, name: str) -> frozenset[str]:
        """The devices of this superchannel that retune only a disabled port."""
        return retuning.disable_first(self._written(name))

    def relock_s(self, name: str) -> float:
        """The longest of its lasers' devices, and of any other of its devices that states one."""
        others = (self.devices[device] for device in self.groups[name].devices)
        stating = (one for one in others if "relock_time_s" in one.model_fields_set)
        devices = (*self._written(name).values(), *stating)
        return max((one.relock_time_s for one in devices), default=0.0)

    def _written(self, name: str) -> dict[str, DeviceSettings]:
        lasers = (laser for laser in self.groups[name].lasers if not laser.is_pinned)
        return {laser.port.device: self.devices[laser.port.device] for laser in lasers}

    def lasers_of(self, names: Iterable[str]) -> dict[str, str]:
        """Each identity of these superchannels' lasers, with its superchannel."""
        return {
            identity: name
            for name in names
            for laser in self.groups[name].lasers
            for identity in laser_identities(laser.port, self.devices)
        }

    def _lasers_named_twice(self) -> Iterator[Problem]:
        first_use: dict[str, Port] = {}
        for name, group in self.groups.items():
            for port in (laser.port for laser in group.lasers):
                for identity in laser_identities(port, self.devices):
                    if first := first_use.get(identity):
                        text = f"{port} and {first} are both {identity}; list it once"
                        yield self._key(name, "subchannels"), text
                        break
                    first_use[identity] = port

    def _reverse_problems(self) -> Iterator[Problem]:
        """Its ports may be implied, so the check of the raw keys has not seen them all."""
        channels = [channel for ones in self._channels.values() for channel in ones]
        uses: dict[tuple[bool, Port], Key] = {}
        for one in channels:
            key, far_end = one.entries[0].key, one.own.far_end
            uses |= {(True, one.tx): (*key, "tx"), (False, one.rx): (*key, "rx")}
            uses |= {(True, far_end.port): (*key, "far_end")} if far_end else {}
        for key, s in ((one.entries[0].key, one.own) for one in channels if one.keys.bidirectional):
            for tunes, (tail, port) in ((True, s.reverse_sender), (False, s.reverse_receiver)):
                thing, end = ("laser", "tx") if tunes else ("receiver", "rx")
                first = uses.setdefault((tunes, port), (*key, *tail))
                if lack := lacking(self.devices[port.device].driver, tunes=tunes):
                    text = f"{lack.partition(';')[0]}; name the reverse {thing} as `reverse.{end}`"
                    yield (*key, *tail), f"serves the reverse direction, but {text}"
                elif first not in ((*key, *tail), (*key, "far_end")):
                    text = f"the reverse {thing} {port} is also {key_name(first)}"
                    yield (*key, *tail), f"{text}; list it once, or correct `reverse`"

    def _device_problems(self) -> Iterator[Problem]:
        simulated = [name for name, device in self.devices.items() if device.driver == SIMULATED]
        if 0 < len(simulated) < len(self.devices):
            text = "simulated and real devices cannot be mixed; use --dry-run to simulate them all"
            yield ("devices", simulated[0], "driver"), text
        for name, group in self.groups.items():
            tunes = "frequency" in self._tuned_kinds(name)
            members = self.members_of[name]
            yield from dict.fromkeys(
                step_problems(group, members, self.devices, tunes_frequency=tunes)
            )

    def _group_problems(self) -> Iterator[Problem]:
        for name, channels in self._channels.items():
            yield from self._joint_keys[name][1]
            yield from dict.fromkeys(problem for one in channels for problem in one.conflicts())
            count = sum(1 + one.keys.bidirectional for one in channels)
            if not count:
                text = "has only somebody else's channels; give one of ours a `tx` and an `rx`"
                yield self._key(name, "subchannels"), text
            if count > MAX_SIGNALS:
                each = ", counting both directions" * (count > len(channels))
                cure = "split it, and list each part's neighbours as `pinned`, without `tx`"
                limit = f"a group takes {MAX_SIGNALS}"
                yield self._key(name), f"has {count} signals{each}, and {limit}; {cure}"
            lacking_it = [one.entries[0].key[:2] for one in channels if one.required_snr_db is None]
            for key in dict.fromkeys(lacking_it) if len(lacking_it) < len(channels) else ():
                text = f"other subchannels of group {name} have one; add it here too"
                yield (*key, "required_snr"), text
