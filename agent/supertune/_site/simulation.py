"""Builds the simulated network that stands in for a configuration's devices."""

from collections.abc import Iterable

from supertune._config.root import Config
from supertune._config.superchannel import PortSettings, SuperchannelSettings
from supertune_common.port import Port
from supertune_sim.internal import (
    SimulatedNetwork,
    SubchannelWiring,
    SuperchannelWiring,
)


def simulated_network(config: Config, names: Iterable[str]) -> SimulatedNetwork:
    wirings = [_wiring(name, config.superchannels[name]) for name in names]
    return SimulatedNetwork(wirings, config.simulation)


def _wiring(name: str, superchannel: SuperchannelSettings) -> SuperchannelWiring:
    plan = superchannel.plan()
    subchannels = tuple(
        SubchannelWiring(
            subchannel.frequency_mhz,
            plan.symbol_rates_gbd[i],
            plan.roll_offs[i],
            superchannel.modulations[i],
            _port(subchannel.tx),
            _port(subchannel.rx),
            _port(subchannel.far_end) if subchannel.far_end else None,
        )
        for i, subchannel in enumerate(superchannel.by_frequency)
    )
    watched = tuple(map(_port, superchannel.watch))
    return SuperchannelWiring(name, plan.center_mhz, plan.width_mhz, subchannels, watched)


def _port(port: PortSettings) -> Port:
    return Port(port.device, port.channel)
