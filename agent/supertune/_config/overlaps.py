"""Finds superchannels that share spectrum on the way from one device to another."""

from collections import defaultdict
from collections.abc import Iterator

from supertune._config.identity import address_of
from supertune._config.root import Config
from supertune_common.settings import Problem
from supertune_common.units import SPAN


def overlaps(config: Config) -> Iterator[Problem]:
    """They may be on different fibres, which a file does not say. So this is never an error."""
    place = {name: address_of(device) or name for name, device in config.devices.items()}
    routes: dict[tuple[str, str], dict[tuple[float, float, str], str]] = defaultdict(dict)
    # The filters of a group are meant to overlap.
    for name, group in (one for one in config.groups.items() if one[0] not in config.members):
        for passband in group.passbands:
            for signal in (group.signals[i] for i in passband.signals):
                if signal.receiver:
                    tx, rx = signal.laser.port.device, signal.receiver.port.device
                    routes[place[tx], place[rx]][*passband.edges_mhz, name] = f"{tx} to {rx}"
    told: set[tuple[str, str]] = set()
    # A device that hears itself stands for a far end that is not in the file, and may be any.
    for bands in (bands for (source, end), bands in routes.items() if source != end):
        reach_mhz, other = 0.0, ""
        for (low_mhz, high_mhz, name), route in sorted(bands.items()):
            shared_mhz = min(reach_mhz, high_mhz) - low_mhz
            # An odd width puts each edge half a megahertz out.
            if shared_mhz > 1 and (name, other) not in told:
                told.add((name, other))
                text = (
                    f"its filter overlaps that of {other} by {SPAN.show(shared_mhz)}, from "
                    f"{route}; unless they are on different fibres, correct center or width"
                )
                yield ("superchannels", name, "center"), text
            if high_mhz > reach_mhz:
                reach_mhz, other = high_mhz, name
