"""Builds the simulated network that stands in for a configuration's devices."""

from collections.abc import Iterable

from supertune._config.root import Config
from supertune._model.group import Group
from supertune_sim.internal import SimulatedNetwork, SubchannelWiring, SuperchannelWiring


def simulated_network(config: Config, names: Iterable[str]) -> SimulatedNetwork:
    has_far_offsets = bool(config.simulation.reverse_laser_offsets_mhz)
    wirings = [_wiring(name, config.groups[name], has_far_offsets) for name in names]
    return SimulatedNetwork(wirings, config.simulation)


def make_retunes_hit(network: SimulatedNetwork, config: Config, name: str) -> None:
    """`relock_time` is the longest outage, so a simulated one takes half of that."""
    for device in {laser.port.device for laser in config.groups[name].lasers}:
        shelf = network.shelves[device]
        shelf.relock_s = shelf.relock_s or config.devices[device].relock_time_s / 2
        shelf.disable_first = device in config.disable_first(name)


def _wiring(name: str, group: Group, has_far_offsets: bool) -> SuperchannelWiring:
    """Watched receivers read a steady SNR, unless the file says how their lasers have drifted."""
    heard = sum(bool(signal.receiver) for signal in group.signals)
    modelled, forward = heard if has_far_offsets else group.scored, group.directions["forward"]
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
        tuple(map(wire, forward)),
        watched=tuple(receiver.port for receiver in group.receivers[modelled:]),
        way_back=tuple(map(wire, range(len(forward), modelled))),
    )
