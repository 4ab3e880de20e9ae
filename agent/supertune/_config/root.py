"""The top level of a configuration."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from supertune._config import retuning
from supertune._config.api import ApiSettings
from supertune._config.cluster import ClusterSettings
from supertune._config.identity import laser_identities
from supertune._config.places import default_state_dir
from supertune._config.plausible import LONGEST_SAFE_STEP_MHZ, USUAL, Plausible
from supertune._config.power import power_problems
from supertune._config.publish import PublishSettings
from supertune._config.references import lacking, reference_problems
from supertune._config.subchannel import Name
from supertune._config.superchannel import SuperchannelSettings
from supertune._config.translation import group_of
from supertune._config.whereabouts import SIMULATED, Mode
from supertune._model.group import Group, Kind
from supertune_common.errors import InputError
from supertune_common.port import Port
from supertune_common.settings import (
    AnyCase,
    Key,
    LocalPath,
    Model,
    Problem,
    invalid,
    key_name,
    suggest,
)
from supertune_common.units import SPAN, Duration
from supertune_drivers import DeviceSettings
from supertune_drivers.internal.registry import driver_names, load_driver
from supertune_sim.internal import SimulationSettings


def _by_driver(value: Any, info: ValidationInfo) -> Any:
    """Each driver has keys of its own."""
    if not isinstance(value, Mapping):
        return value
    if "driver" not in value:
        raise invalid([(("driver",), f"this key is required; {suggest('', driver_names())}")])
    name = str(value["driver"]).strip().lower()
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
        min_length=1, description="Transponders and telemetry sources, by a name of your choice."
    )
    superchannels: dict[Name, SuperchannelSettings] = Field(
        min_length=1, description="What to tune, by a name of your choice."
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
    log_level: Annotated[Literal["debug", "info", "warning", "error"], AnyCase] = Field(
        "info", description="The least that is logged."
    )

    @classmethod
    def _cross_check(cls, data: Mapping[str, Any]) -> Iterable[Problem]:
        return reference_problems(data)

    @model_validator(mode="after")
    def _fits_the_devices(self) -> Self:
        problems = [*self._way_back_problems()] or [*self._lasers_named_twice()]
        if problems := [*self._device_problems(), *problems]:
            raise invalid(problems)
        return self

    @cached_property
    def groups(self) -> dict[str, Group]:
        """What is tuned, by name."""
        return {name: group_of(name, one, self.devices) for name, one in self.superchannels.items()}

    @property
    def is_simulated(self) -> bool:
        """Whether no real device is involved."""
        return self.mode == "dry-run" or all(d.driver == SIMULATED for d in self.devices.values())

    def pick(self, name: str | None) -> str:
        """The superchannel that a command means."""
        if name is None and len(self.superchannels) == 1:
            return next(iter(self.superchannels))
        if name is None:
            raise InputError(f"name a superchannel; {suggest('', self.superchannels)}")
        if name not in self.superchannels:
            cure = suggest(name, self.superchannels)
            raise InputError(f"no superchannel is called {name!r}; {cure}")
        return name

    @property
    def mode_refusal(self) -> str | None:
        """Why nothing at all may be written."""
        asked_to_observe = self.mode == "observe" and "mode" in self.model_fields_set
        if self.mode == "live" or (self.is_simulated and not asked_to_observe):
            return None
        return "mode is observe, which never writes; try --dry-run, or set `mode: live`"

    def refusal(self, name: str, *, out_of_service: bool = False) -> str | None:
        """Why this superchannel's lasers may not be written to, if they may not."""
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
                        yield ("superchannels", name, "subchannels"), text
                        break
                    first_use[identity] = port

    def _way_back_problems(self) -> Iterator[Problem]:
        """Its ports may be implied, so the check of the raw keys has not seen them all."""
        entries = [
            (("superchannels", name, "subchannels", i), subchannel, one.bidirectional)
            for name, one in self.superchannels.items()
            for i, subchannel in enumerate(one.subchannels)
        ]
        uses: dict[tuple[bool, Port], Key] = {}
        for key, s, _ in entries:
            uses |= {(True, s.tx.port): (*key, "tx"), (False, s.rx.port): (*key, "rx")}
            uses |= {(True, s.far_end.port): (*key, "far_end")} if s.far_end else {}
        for key, s, _ in (entry for entry in entries if entry[2]):
            for tunes, (tail, port) in ((True, s.way_back_sender), (False, s.way_back_receiver)):
                thing, end = ("laser", "tx") if tunes else ("receiver", "rx")
                first = uses.setdefault((tunes, port), (*key, *tail))
                if lack := lacking(self.devices[port.device].driver, tunes=tunes):
                    text = (
                        f"{lack.partition(';')[0]}; name the way back's {thing} as `reverse.{end}`"
                    )
                    yield (*key, *tail), f"serves the way back, but {text}"
                elif first not in ((*key, *tail), (*key, "far_end")):
                    text = f"the way back's {thing} {port} is also {key_name(first)}"
                    yield (*key, *tail), f"{text}; list it once, or correct `reverse`"

    def _device_problems(self) -> Iterator[Problem]:
        simulated = [name for name, device in self.devices.items() if device.driver == SIMULATED]
        if 0 < len(simulated) < len(self.devices):
            text = "simulated and real devices cannot be mixed; use --dry-run to simulate them all"
            yield ("devices", simulated[0], "driver"), text
        for name, group in self.groups.items():
            written = {
                laser.port.device: laser.frequency for laser in group.lasers if not laser.is_pinned
            }
            for device, frequency in written.items():
                is_too_coarse = (grid := frequency.resolution) > frequency.max_step
                is_too_coarse &= "frequency" in self._tuned_kinds(name)
                if is_too_coarse and retuning.may_be_hitless(self.devices[device]):
                    cure = "raise it, correct that resolution, or pin those"
                    text = f"is below the {grid} MHz resolution of {device}; {cure}"
                    yield ("superchannels", name, "max_step"), text
            if why := _too_long_a_step(group):
                yield ("superchannels", name, "max_step"), why
            yield from ((("superchannels", name, key), why) for key, why in power_problems(group))


def _too_long_a_step(group: Group) -> str | None:
    """The one slip that is refused: no guard can act between the write and the harm."""
    for frequency in (laser.frequency for laser in group.lasers if not laser.is_pinned):
        # A laser that has no finer step, and is not written to in service, needs a long one.
        is_watched_only = frequency.resolution > LONGEST_SAFE_STEP_MHZ and not frequency.is_hitless
        longest_mhz = min(frequency.max_step, 2 * frequency.range)
        if longest_mhz > LONGEST_SAFE_STEP_MHZ and not is_watched_only:
            cure = Plausible.of(USUAL["superchannels"]["max_step_mhz"], SPAN).cure
            return (
                f"{SPAN.show(frequency.max_step)} in one write could cut traffic, as receivers "
                f"lose lock beyond {SPAN.show(LONGEST_SAFE_STEP_MHZ)}; {cure(frequency.max_step)}"
            )
    return None
