"""Builds the simulated network that stands in for a configuration's devices."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import structlog

from supertune._config.root import Config
from supertune._model.group import PER_DB, Group, Passband
from supertune_sim.internal import (
    ForeignCarrier,
    PassbandWiring,
    SimulatedNetwork,
    SubchannelWiring,
    SuperchannelWiring,
)

_log = structlog.get_logger(__name__)


def simulated_network(config: Config, names: Iterable[str]) -> SimulatedNetwork:
    has_far_offsets = bool(config.simulation.reverse_laser_offsets_mhz)
    wirings = [_wiring(name, config.groups[name], has_far_offsets) for name in names]
    network = SimulatedNetwork(wirings, config.simulation)
    if network.path_taken:
        _log.info("the link is a GNPy path", path=network.path_taken.summary)
    return network


def make_retunes_hit(network: SimulatedNetwork, config: Config, name: str) -> None:
    """`relock_time` is the longest outage, so a simulated one takes half of that."""
    for device in {laser.port.device for laser in config.groups[name].lasers}:
        shelf = network.shelves[device]
        shelf.relock_s = shelf.relock_s or config.devices[device].relock_time_s / 2
        if not config.devices[device].hitless_power:
            shelf.power_relock_s = shelf.power_relock_s or shelf.relock_s
        shelf.disable_first = device in config.disable_first(name)


def _wiring(name: str, group: Group, has_far_offsets: bool) -> SuperchannelWiring:
    """Watched receivers read a steady SNR, unless the file says how their lasers have drifted."""
    heard = sum(bool(signal.receiver) for signal in group.signals)
    modelled = heard if has_far_offsets else group.scored
    forward, back = _directions(group, modelled)
    is_network = any(
        len(passbands) > 1 or any(_strangers(group, one, modelled) for one in passbands)
        for passbands in (forward, back)
    )
    oscillators = {
        tie.signal: group.lasers[tie.oscillator].port
        for tie in group.ties
        if tie.oscillator is not None
    }

    def signals(passbands: Sequence[Passband], way: int) -> tuple[SubchannelWiring, ...]:
        """A file gives no routes, so a signal passes its passbands in the group's order."""
        routes: dict[int, list[str]] = {}
        for passband in passbands[::way]:
            for i in passband.signals:
                routes.setdefault(i, []).append(passband.name or name)
        return tuple(wire(i, routes[i]) for i in sorted(routes) if i < modelled)

    def wire(i: int, route: Sequence[str]) -> SubchannelWiring:
        signal, receiver = group.signals[i], group.receivers[i]
        return SubchannelWiring(
            signal.laser.frequency.plan,
            signal.symbol_rate_gbd,
            signal.roll_off,
            receiver.modulation,
            tx=signal.laser.port,
            rx=receiver.port,
            oscillator=oscillators.get(i),
            power_dbm=signal.laser.power.plan / PER_DB if signal.laser.power else 0.0,
            route=tuple(route) if is_network else (),
        )

    def filters(passbands: Sequence[Passband]) -> tuple[PassbandWiring, ...]:
        return tuple(
            PassbandWiring(
                one.name or name, one.center_mhz, one.width_mhz, _strangers(group, one, modelled)
            )
            for one in (passbands if is_network else ())
        )

    return SuperchannelWiring(
        name,
        forward[0].center_mhz,
        forward[0].width_mhz,
        signals(forward, 1),
        watched=tuple(receiver.port for receiver in group.receivers[modelled:]),
        reverse=signals(back, -1),
        passbands=filters(forward),
        passbands_back=filters(back),
    )


def _directions(group: Group, modelled: int) -> tuple[list[Passband], list[Passband]]:
    """The passbands that one of the first `modelled` signals passes, in both directions."""
    used = [one for one in group.passbands if any(i < modelled for i in one.signals)]
    forward = [one for one in used if one.direction == "forward"]
    back = [one for one in used if one.direction != "forward"]
    sent = {i for one in forward for i in one.signals}
    if any(i in sent for one in back for i in one.signals):
        # A signal goes forward in one passband and back in another, so all are one network.
        return forward + [replace(one, name=f"{one.name} reverse") for one in back], []
    return forward, back


def _strangers(group: Group, passband: Passband, modelled: int) -> tuple[ForeignCarrier, ...]:
    """The neighbours that stay where they are planned, and that no receiver of ours reads."""
    unheard = (group.signals[i] for i in passband.signals if i >= modelled)
    return (
        *(ForeignCarrier(s.frequency_mhz, s.symbol_rate_gbd, s.roll_off) for s in passband.foreign),
        *(ForeignCarrier(s.laser.frequency.plan, s.symbol_rate_gbd, s.roll_off) for s in unheard),
    )
