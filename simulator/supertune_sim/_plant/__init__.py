"""Simulated equipment: lines that carry superchannels, the shelves at their ends, and faults."""

from typing import TYPE_CHECKING

from supertune_common.lazy import on_first_use

if TYPE_CHECKING:
    from supertune_sim._plant.driver import DRIVER, SimulatedDevice
    from supertune_sim._plant.faults import Fault, FaultKind
    from supertune_sim._plant.hooks import Stall, WritePoint
    from supertune_sim._plant.network import SimulatedNetwork
    from supertune_sim._plant.receiver import ReceiverReading
    from supertune_sim._plant.record import AppliedPower, AppliedWrite
    from supertune_sim._plant.settings import SimulationSettings
    from supertune_sim._plant.shelf import ReplyLostError, Shelf
    from supertune_sim._plant.wiring import (
        ForeignCarrier,
        PassbandWiring,
        SubchannelWiring,
        SuperchannelWiring,
    )
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = [
    "DRIVER",
    "AppliedPower",
    "AppliedWrite",
    "Fault",
    "FaultKind",
    "ForeignCarrier",
    "PassbandWiring",
    "ReceiverReading",
    "ReplyLostError",
    "Shelf",
    "SimulatedDevice",
    "SimulatedNetwork",
    "SimulationSettings",
    "Stall",
    "SubchannelWiring",
    "SuperchannelWiring",
    "WritePoint",
]
