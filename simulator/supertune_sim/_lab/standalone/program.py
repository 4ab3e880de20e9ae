"""Runs a lab until it is told to stop."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

from supertune_sim._lab.lab import Lab, shelf_names, usual_options
from supertune_sim._lab.options import DEFAULT_PROFILE, Broker, Transport
from supertune_sim._lab.platforms import platform_named
from supertune_sim._lab.standalone.configuration import configuration
from supertune_sim._lab.standalone.control import serve_control
from supertune_sim._lab.standalone.folder import new_start, write_config
from supertune_sim._lab.standalone.mosquitto import find_mosquitto, run_mosquitto
from supertune_sim._lab.tuning_keys import SPARE_RANGE_MHZ
from supertune_sim._plant import SimulationSettings, SuperchannelWiring


@dataclass(frozen=True)
class LabPlan:
    """Everything that a start needs."""

    folder: Path
    transport: Transport
    wirings: list[SuperchannelWiring]
    simulation: SimulationSettings
    range_mhz: int
    sample_interval_s: float
    # For MQTT. Without one, the lab runs its own.
    broker: Broker | None = None
    broker_password_file: Path | None = None
    relock_s: float = 0.0
    profile: str = DEFAULT_PROFILE
    tunes_power: bool = False


def transports_of(profile: str) -> list[Transport]:
    """What a platform can be reached by, the usual first. A collector for MQTT needs gNMI."""
    platform = platform_named(profile)
    if platform.netconf and platform.gnmi:
        return list(get_args(Transport))
    return ["gnmi", "gnmi+mqtt"] if platform.gnmi else ["netconf"]


async def run_lab(plan: LabPlan, announce: Callable[[Lab, Path], None]) -> None:
    """Start, call `announce` with the configuration's path, and return on SIGINT or SIGTERM."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    broker = plan.broker
    mosquitto = find_mosquitto() if plan.transport.endswith("mqtt") and not broker else None
    shelves = {
        name: replace(
            usual_options(number, plan.profile),
            sample_interval_s=plan.sample_interval_s,
            relock_s=plan.relock_s,
        )
        for number, name in enumerate(shelf_names(plan.wirings))
    }
    async with AsyncExitStack() as stack:
        start = stack.enter_context(new_start(plan.folder))
        if mosquitto:
            broker = await stack.enter_async_context(run_mosquitto(mosquitto, start))
        lab = await stack.enter_async_context(
            Lab(
                plan.wirings,
                shelves=shelves,
                simulation=plan.simulation,
                broker=broker,
                folder=start,
                tunes_power=plan.tunes_power,
            )
        )
        text = configuration(
            lab,
            plan.transport,
            state_dir=start / "state",
            range_mhz=plan.range_mhz + plan.simulation.drift_mhz + SPARE_RANGE_MHZ,
            broker_password_file=plan.broker_password_file,
        )
        await stack.enter_async_context(serve_control(lab, start))
        announce(lab, write_config(start, text))
        await stop.wait()
