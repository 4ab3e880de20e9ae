"""The open devices of a configuration. Superchannels that share a device share its connection."""

import asyncio
import inspect
import math
import time
from collections.abc import Callable, Collection
from typing import Self

from supertune._config.power import power_setting
from supertune._config.retuning import why_no_power_in_service
from supertune._config.root import Config
from supertune._config.whereabouts import SIMULATED
from supertune._model.group import Group
from supertune._model.records import Edit
from supertune._model.state import GroupState
from supertune._optimizers import load_optimizer, optimizer_factory
from supertune._run.feed import Feed, default_silence_s, refresh_period_s
from supertune._run.laser_set import LaserSet
from supertune._run.meter import Timing
from supertune._run.powers import Powers
from supertune._run.receivers import Receivers, SampleBuffer
from supertune._run.setup import GroupSetup
from supertune._site.simulation import make_retunes_hit, simulated_network
from supertune_common.errors import InputError
from supertune_common.login_guard import retry_logins
from supertune_common.port import Port
from supertune_common.quality import Metric
from supertune_drivers import Device, Telemetry, Tuner
from supertune_drivers.internal.registry import load_driver, open_device
from supertune_sim.internal import SimulatedNetwork

_DEEPEST_SERIES = 5000


class Site:
    """Opening reads secrets but contacts nothing: each device connects on first use."""

    def __init__(
        self,
        config: Config,
        names: Collection[str] | None = None,
        network: SimulatedNetwork | None = None,
    ) -> None:
        self.config = config
        names = names or config.groups
        self.network = network
        if network is None and config.is_simulated:
            self.network = simulated_network(config, names)
        self.now = _wall_clock(simulated=config.is_simulated)
        used = set().union(*(config.groups[name].devices for name in names))
        self.devices = {name: self._open(name) for name in config.devices if name in used}
        self.feeds = self._feeds(names)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await asyncio.gather(*(feed.close() for feed in self.feeds.values()))
        await asyncio.gather(*(device.close() for device in self.devices.values()))

    def setup(self, name: str, *, out_of_service: bool = False) -> GroupSetup:
        """Only a command that has asked a person may take the group out of service."""
        superchannel = self.config.keys_of(name)
        # Now, and not while other runs wait on the event loop.
        load_optimizer(superchannel.optimizer)
        group = self.config.groups[name]
        refusal = self.config.refusal(name, out_of_service=out_of_service)
        # Where nothing is written anyway, every setting is still held against its plan.
        bars = {} if refusal else self.config.bars(name, out_of_service=out_of_service)
        group = group.barring(bars) if bars else group
        ports, receivers = (
            [laser.port for laser in group.lasers],
            self._receivers(name, group),
        )
        timeout_s = superchannel.settle_timeout_s
        if timeout_s is None:
            slowest_s = max(member.period_s for member in receivers.members)
            timeout_s = 4 * max(superchannel.window_s, 3 * slowest_s)
        rules, disable_first = superchannel.rules(group), self.config.disable_first(name)
        tuners = {port.device: self._tuner(port.device) for port in ports}
        if out_of_service and self.network and self.config.is_simulated:
            make_retunes_hit(self.network, self.config, name)
        needs_permission = not (refusal or out_of_service or self.config.is_simulated)
        setup = GroupSetup(
            name=name,
            rules=rules.out_of_service() if out_of_service else rules,
            timing=Timing(superchannel.settle_s, superchannel.window_s, timeout_s),
            rest_s=superchannel.rest_s,
            relock_s=self.config.relock_s(name),
            laser_set=LaserSet(ports, tuners, disable_first if out_of_service else frozenset()),
            powers=Powers(
                group,
                tuners,
                lambda port: power_setting(superchannel, self.config.devices[port.device]),
                lambda port: bars.get("power") or self._power_bar(port, needs_permission),
            ),
            receivers=receivers,
            optimizer=lambda memory: optimizer_factory(
                superchannel.optimizer, superchannel.options(memory)
            ),
            refusal=refusal,
            mode_refusal=self.config.mode_refusal,
            simulated=self.config.is_simulated,
            now=self.now,
        )
        setup.follow(GroupState())
        return setup

    def retry_logins(self, name: str) -> None:
        """A person has asked for this group, so devices that refused a login are tried again."""
        devices = self.config.groups[name].devices
        retry_logins(devices)
        for device in self.feeds.keys() & devices:
            self.feeds[device].retry_login()

    def render_edit(self, edit: Edit) -> str | None:
        """What the configured driver would send. One that sets no power is shown none."""
        settings = self.config.devices[edit.device]
        if (render := load_driver(settings.driver).render_edit) is None:
            return None
        if edit.after_dbm and len(inspect.signature(render).parameters) > 2:
            return render(settings, edit.after_mhz, edit.after_dbm)
        return render(settings, edit.after_mhz) if edit.after_mhz else None

    def _power_bar(self, port: Port, needs_permission: bool) -> str | None:
        """That of a power with no range, which only a way back would write."""
        devices = {port.device: self.config.devices[port.device]}
        return why_no_power_in_service(devices) if needs_permission else None

    def _open(self, name: str) -> Device:
        settings = self.config.devices[name]
        try:
            device = open_device(
                load_driver(SIMULATED if self.network else settings.driver), name, settings
            )
        except InputError as error:
            raise InputError(f"devices.{name}: {error}") from None
        if self.network:
            self.network.attach(device)
        return device

    def _feeds(self, names: Collection[str]) -> dict[str, Feed]:
        channels: dict[str, dict[str, None]] = {name: {} for name in self.devices}
        silences_s: dict[str, float] = {}
        for name in names:
            own_s = self._silences_s(name)
            for port in (receiver.port for receiver in self.config.groups[name].receivers):
                channels[port.device][port.channel] = None
                silence_s = own_s[port.device]
                silences_s[port.device] = max(silences_s.get(port.device, 0.0), silence_s)
        # A device with no receiver of ours is streamed only for alarms, and may well be quiet.
        return {
            name: Feed(name, device, list(channels[name]), silences_s.get(name))
            for name, device in self.devices.items()
            if isinstance(device, Telemetry)
        }

    def _silences_s(self, name: str) -> dict[str, float]:
        """By device. A member that states none gets the device's own, so the longest holds."""
        stated = {one.silence_timeout_s for one in self.config.members_of[name].values()}
        return {
            device: max(one or default_silence_s(self.config.devices[device]) for one in stated)
            for device in self.config.groups[name].devices
        }

    def _receivers(self, group_name: str, group: Group) -> Receivers:
        superchannel, silences_s = self.config.keys_of(group_name), self._silences_s(group_name)
        members = []
        for receiver in group.receivers:
            name, port, modulation = receiver.name, receiver.port, receiver.modulation
            period_s = refresh_period_s(self.config.devices[port.device])
            depth = min(math.ceil(2 * superchannel.window_s / period_s) + 8, _DEEPEST_SERIES)
            feed, silence_s = self.feeds[port.device], silences_s[port.device]
            member = SampleBuffer(name, feed, port.channel, modulation, period_s, silence_s, depth)
            member.is_refresh_declared = bool(self.config.devices[port.device].refresh_interval_s)
            members.append(member)
        metric = None if superchannel.metric == "auto" else Metric(superchannel.metric)
        return Receivers(members, metric)

    def _tuner(self, name: str) -> Tuner:
        device = self.devices[name]
        if not isinstance(device, Tuner):
            raise InputError(f"devices.{name}: its driver cannot set lasers; use another")
        return device


def _wall_clock(*, simulated: bool) -> Callable[[], float]:
    """Unix time. A simulation's follows the event loop, which may run ahead of the real one."""
    if not simulated:
        return time.time
    loop = asyncio.get_running_loop()
    epoch = time.time() - loop.time()
    return lambda: epoch + loop.time()
