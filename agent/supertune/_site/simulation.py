"""Builds the simulated network that stands in for a configuration's devices."""

from collections.abc import Iterable

from supertune._config.root import Config
from supertune._model.group import Group
from supertune_sim.internal import SimulatedNetwork, SubchannelWiring, SuperchannelWiring


def simulated_network(config: Config, names: Iterable[str]) -> SimulatedNetwork:
    wirings = [_wiring(name, config.groups[name]) for name in names]
    return SimulatedNetwork(wirings, config.simulation)


def _wiring(name: str, group: Group) -> SuperchannelWiring:
    oscillators = {
        tie.signal: group.lasers[tie.oscillator].port
        for tie in group.ties
        if tie.oscillator is not None
    }

    def wire(i: int) -> SubchannelWiring:
        signal, receiver = group.signals[i], group.receivers[i]
        return SubchannelWiring(
            signal.laser.frequency.plan,
            signal.symbol_rate_gbd,
            signal.roll_off,
            receiver.modulation,
            tx=signal.laser.port,
            rx=receiver.port,
            oscillator=oscillators.get(i),
        )

    return SuperchannelWiring(
        name,
        group.passbands[0].center_mhz,
        group.passbands[0].width_mhz,
        tuple(map(wire, group.directions["forward"])),
        watched=tuple(receiver.port for receiver in group.receivers[group.scored :]),
        way_back=tuple(map(wire, group.directions.get("reverse", ()))),
    )
