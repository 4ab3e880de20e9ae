"""A small network for the plant's tests: west sends four subchannels to east."""

import asyncio
from contextlib import aclosing, suppress
from dataclasses import replace

from supertune_common.port import Port
from supertune_drivers import DeviceSettings, Metric, Sample
from supertune_sim._plant import (
    DRIVER,
    SimulatedNetwork,
    SimulationSettings,
    SubchannelWiring,
    SuperchannelWiring,
)

CHANNELS = ["1", "2", "3", "4"]
PLAN = dict(zip(CHANNELS, range(193_048_250, 193_160_000, 34_500), strict=True))
QUIET = {"noise_db": 0, "wander_db": 0, "rounding_db": 0, "transient_depth_db": 0}


def wiring(name="sc", shift_mhz=0, follow=False, watched=()):
    prefix = "" if name == "sc" else f"{name}/"
    subchannels = []
    for channel, mhz in PLAN.items():
        tx, rx = Port("west", prefix + channel), Port("east", prefix + channel)
        oscillator = rx if follow else None
        subchannels.append(SubchannelWiring(mhz + shift_mhz, 32, 0.1, "qpsk", tx, rx, oscillator))
    return SuperchannelWiring(name, 193_100_000 + shift_mhz, 137_500, tuple(subchannels), watched)


def two_way(name="sc", **keys):
    """East sends them back too, and each port's laser is its local oscillator."""
    forward = wiring(name, follow=True, **keys)
    back = (replace(sub, tx=sub.rx, rx=sub.tx, oscillator=sub.tx) for sub in forward.subchannels)
    return replace(forward, reverse=tuple(back))


def connect(network, name, **settings):
    device = DRIVER.open(name, DeviceSettings(driver="simulated", **settings))
    network.attach(device)
    return device


def build(wirings=None, device=None, **settings):
    network = SimulatedNetwork(wirings or [wiring()], SimulationSettings(**settings))
    return network, *(connect(network, name, **(device or {})) for name in ("west", "east"))


async def listen(device, seconds, channels=None):
    heard = []
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds), aclosing(device.stream(channels)) as stream:
            async for item in stream:
                heard.append(item)
    return heard


def samples(heard, metric=Metric.SNR, channel="1"):
    return [
        s for s in heard if isinstance(s, Sample) and (s.metric, s.channel) == (metric, channel)
    ]


def values(heard, metric=Metric.SNR, channel="1"):
    return [sample.value for sample in samples(heard, metric, channel)]
