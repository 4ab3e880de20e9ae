"""The open devices of a configuration. Superchannels that share a device share its connection."""

import asyncio
import math
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any, Self

from supertune._config.root import SIMULATED, Config
from supertune._config.superchannel import SuperchannelSettings
from supertune._control.optimizer import OptimizerFactory
from supertune._control.rules import Rules
from supertune._model.records import Layout
from supertune._optimizers import load_optimizer, optimizer_factory
from supertune._optimizers.options import Options
from supertune._run.controller import GroupSetup
from supertune._run.feed import Feed, default_silence_s, refresh_period_s
from supertune._run.laser_set import Laser, LaserSet
from supertune._run.meter import Timing
from supertune._run.receivers import Receivers, SampleBuffer
from supertune._site.simulation import simulated_network
from supertune_common.errors import InputError
from supertune_common.quality import Metric
from supertune_drivers import Device, Telemetry, Tuner
from supertune_drivers.internal.registry import load_driver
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
        superchannels = {name: config.superchannels[name] for name in names or config.superchannels}
        self.network = network
        if network is None and config.is_simulated:
            self.network = simulated_network(config, superchannels)
        self.now = _wall_clock(simulated=config.is_simulated)
        used = set().union(*(one.device_names for one in superchannels.values()))
        self.devices = {name: self._open(name) for name in config.devices if name in used}
        self.feeds = self._feeds(superchannels.values())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await asyncio.gather(*(feed.close() for feed in self.feeds.values()))
        await asyncio.gather(*(device.close() for device in self.devices.values()))

    def setup(self, name: str) -> GroupSetup:
        superchannel = self.config.superchannels[name]
        # Now, and not while other runs wait on the event loop.
        load_optimizer(superchannel.optimizer)
        rules = superchannel.rules(self.config.devices)
        receivers = self._receivers(superchannel, rules.receiver_names)
        timeout_s = superchannel.settle_timeout_s
        if timeout_s is None:
            slowest_s = max(member.period_s for member in receivers.members)
            timeout_s = 4 * max(superchannel.window_s, 3 * slowest_s)
        return GroupSetup(
            name=name,
            rules=rules,
            layout=_layout(superchannel, rules),
            timing=Timing(superchannel.settle_s, superchannel.window_s, timeout_s),
            rest_s=superchannel.rest_s,
            laser_set=self._laser_set(superchannel),
            receivers=receivers,
            optimizer=lambda memory: _optimizer(superchannel, memory),
            refusal=self.config.refusal(name),
            simulated=self.config.is_simulated,
            now=self.now,
        )

    def render_edit(self, device: str, frequencies_mhz: Mapping[str, int]) -> str | None:
        """What the configured driver would send."""
        settings = self.config.devices[device]
        render = load_driver(settings.driver).render_edit
        return render(settings, frequencies_mhz) if render else None

    def _open(self, name: str) -> Device:
        settings = self.config.devices[name]
        try:
            device = load_driver(SIMULATED if self.network else settings.driver).open(
                name, settings
            )
        except InputError as error:
            raise InputError(f"devices.{name}: {error}") from None
        if self.network:
            self.network.attach(device)
        return device

    def _feeds(self, superchannels: Collection[SuperchannelSettings]) -> dict[str, Feed]:
        channels: dict[str, dict[str, None]] = {name: {} for name in self.devices}
        silences_s: dict[str, float] = {}
        for superchannel in superchannels:
            for port in superchannel.receivers:
                channels[port.device][port.channel] = None
                silence_s = self._silence_s(superchannel, port.device)
                silences_s[port.device] = max(silences_s.get(port.device, 0.0), silence_s)
        # A device with no receiver of ours is streamed only for alarms, and may well be quiet.
        return {
            name: Feed(name, device, list(channels[name]), silences_s.get(name))
            for name, device in self.devices.items()
            if isinstance(device, Telemetry)
        }

    def _silence_s(self, superchannel: SuperchannelSettings, device: str) -> float:
        return superchannel.silence_timeout_s or default_silence_s(self.config.devices[device])

    def _receivers(self, superchannel: SuperchannelSettings, names: tuple[str, ...]) -> Receivers:
        members = []
        entries = zip(names, superchannel.receivers, superchannel.modulations, strict=True)
        for name, port, modulation in entries:
            period_s = refresh_period_s(self.config.devices[port.device])
            depth = min(math.ceil(2 * superchannel.window_s / period_s) + 8, _DEEPEST_SERIES)
            feed, silence_s = self.feeds[port.device], self._silence_s(superchannel, port.device)
            members.append(
                SampleBuffer(name, feed, port.channel, modulation, period_s, silence_s, depth)
            )
        metric = None if superchannel.metric == "auto" else Metric(superchannel.metric)
        return Receivers(members, metric)

    def _laser_set(self, superchannel: SuperchannelSettings) -> LaserSet:
        ordered = superchannel.by_frequency
        leaders = [*(None for _ in ordered), *(i for i, s in enumerate(ordered) if s.far_end)]
        lasers = [
            Laser(
                port.device, port.channel, self.config.devices[port.device].resolution_mhz, leader
            )
            for port, leader in zip(superchannel.lasers, leaders, strict=True)
        ]
        return LaserSet(lasers, {laser.device: self._tuner(laser.device) for laser in lasers})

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


def _optimizer(
    superchannel: SuperchannelSettings, memory: Mapping[str, Any] | None
) -> OptimizerFactory:
    options = Options(
        seed=superchannel.seed,
        tolerance_db=superchannel.tolerance_db,
        memory=memory,
        step_mhz=superchannel.step_mhz,
        minibatch=superchannel.minibatch,
        patience=superchannel.patience,
    )
    return optimizer_factory(superchannel.optimizer, options)


def _layout(superchannel: SuperchannelSettings, rules: Rules) -> Layout:
    plan, ordered = rules.plan, superchannel.by_frequency
    return Layout(
        center_mhz=plan.center_mhz,
        width_mhz=plan.width_mhz,
        planned_mhz=list(superchannel.planned_mhz),
        symbol_rates_gbd=list(plan.symbol_rates_gbd),
        roll_offs=list(plan.roll_offs),
        min_snr_db=[db if math.isfinite(db) else None for db in rules.min_snr_db[: plan.size]],
        required_snr_db=list(rules.goal.required_snr_db),
        lasers=[str(subchannel.tx) for subchannel in ordered],
        receivers=[str(subchannel.rx) for subchannel in ordered],
        objective=superchannel.objective,
        optimizer=superchannel.optimizer,
        max_step_mhz=superchannel.max_step_mhz,
    )
