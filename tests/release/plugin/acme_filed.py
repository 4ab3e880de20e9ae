"""A third party's driver, as docs/writing-drivers.md teaches. Its link is a folder.

`west.json` has the lasers, `east.json` any far ends, and `writes.jsonl` every write to either.
`drifts.json` says how far the light is from its setpoints.
While `stall` holds a number, the write that makes the log that long lands but is not answered.
"""

import asyncio
import json
import math
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Literal

from supertune_drivers import (
    DeviceSettings,
    Driver,
    ForeignChangeError,
    Inventory,
    Metric,
    PermanentError,
    Sample,
)

EDGES_MHZ = (193_062_500, 193_137_500)
_HALF_BAND_MHZ = 16_000
# These leave something to gain.
DRIFTS_MHZ = (1500, -500)


def snr_db(frequencies_mhz, drifts_mhz=DRIFTS_MHZ):
    """Noise, and a leak that grows as a neighbour or an edge of the filter comes near."""
    light = [mhz + drift for mhz, drift in zip(frequencies_mhz, drifts_mhz, strict=True)]
    places = [EDGES_MHZ[0] - _HALF_BAND_MHZ, *light, EDGES_MHZ[1] + _HALF_BAND_MHZ]
    leaks = [0.02 * math.exp((34_000 - high + low) / 2000) for low, high in pairwise(places)]
    return [round(-10 * math.log10(0.015 + left + right), 2) for left, right in pairwise(leaks)]


class FiledSettings(DeviceSettings):
    folder: str
    end: Literal["west", "east"] = "west"


class Filed:
    def __init__(self, name, settings):
        self.name, self.settings, self.folder = name, settings, Path(settings.folder)

    async def read_frequencies(self, channels):
        lasers = self._read(self.settings.end)
        for channel in channels:
            if channel not in lasers:
                raise PermanentError(f"{self.name} has no channel {channel!r}; check its name")
        return {channel: lasers[channel] for channel in channels}

    async def write_frequencies(self, write):
        found = await self.read_frequencies(write.frequencies_mhz)
        if any(found[channel] != mhz for channel, mhz in (write.expected_mhz or {}).items()):
            raise ForeignChangeError(f"{self.name} is at {found} MHz; look who changed it")
        write.check_permit()
        count = self._set(dict(write.frequencies_mhz))
        while self._stalls_at(count):  # noqa: ASYNC110 (another process ends the stall)
            await asyncio.sleep(self.settings.sample_interval_s)

    async def confirm(self, channels):
        pass

    async def stream(self, channels):
        while True:
            asked_at = asyncio.get_running_loop().time()
            for channel, snr in self._readings().items():
                if channels is None or channel in channels:
                    yield Sample(channel, Metric.SNR, snr, valid=True, taken_at=asked_at)
            await asyncio.sleep(self.settings.sample_interval_s)

    async def inventory(self):
        return Inventory(self._read(self.settings.end), {"media-1": EDGES_MHZ})

    async def close(self):
        pass

    def _read(self, name):
        return json.loads((self.folder / f"{name}.json").read_text())

    def _readings(self):
        lasers, far_ends = self._read("west"), self._read("east")
        snrs = snr_db(lasers.values(), self._read("drifts"))
        # A receiver loses 1 dB for each GHz that its far end is off.
        return {
            channel: snr - abs(far_ends.get(channel, mhz) - mhz) / 1000
            for (channel, mhz), snr in zip(lasers.items(), snrs, strict=True)
        }

    def _set(self, frequencies_mhz):
        end, draft = self.settings.end, self.folder / "draft"
        draft.write_text(json.dumps(self._read(end) | frequencies_mhz))
        draft.replace(self.folder / f"{end}.json")
        with (self.folder / "writes.jsonl").open("a+") as log:
            log.write(json.dumps({end: frequencies_mhz}) + "\n")
            log.seek(0)
            return len(log.readlines())

    def _stalls_at(self, count):
        with suppress(FileNotFoundError):
            return (self.folder / "stall").read_text() == str(count)
        return False


def render_edit(settings, frequencies_mhz):
    return f"set {settings.end} {json.dumps(dict(frequencies_mhz))}"


DRIVER = Driver(settings=FiledSettings, open=Filed, render_edit=render_edit)
