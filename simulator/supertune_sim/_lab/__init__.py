"""Emulated shelves on loopback that speak NETCONF, gNMI and MQTT, with the simulator behind.

async with Lab() as lab:
    settings = lab.netconf_settings("west")  # the keys of an entry under `devices`
    lab.network.inject(Fault(kind="lose-reply", device="west"))
    lab.network.record()
"""

from typing import TYPE_CHECKING

from supertune_common.lazy import on_first_use

if TYPE_CHECKING:
    from supertune_sim._lab.lab import Lab
    from supertune_sim._lab.layout import lab_wirings
    from supertune_sim._lab.options import Broker, GnmiOptions, NetconfOptions, ShelfOptions
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = ["Broker", "GnmiOptions", "Lab", "NetconfOptions", "ShelfOptions", "lab_wirings"]
