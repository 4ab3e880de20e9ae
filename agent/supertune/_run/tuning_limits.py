"""Narrows a group to the range and the resolution that its devices report."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from supertune._model.group import PER_DB, Group, Laser, Setting
from supertune._run.laser_set import LaserSet
from supertune_common.errors import SupertuneError
from supertune_common.port import Port
from supertune_common.units import ANCHOR_MHZ, FREQUENCY, SPAN
from supertune_drivers.internal.profiles import ReportsLimits, TuningLimits

# A way back must not wait for a device that it can do without.
_HURRIED_S = 1.0


class _Disagreement(NamedTuple):
    text: str
    # Set where only the figures differ from laser to laser, and the file needs no correction.
    kind: str = ""


class ReportedLimits:
    """Asks each device until it has answered once."""

    def __init__(self, laser_set: LaserSet) -> None:
        self._laser_set = laser_set
        self._unasked = {n: t for n, t in laser_set.tuners.items() if isinstance(t, ReportsLimits)}
        self._limits: dict[Port, TuningLimits] = {}
        self._applied = 0

    async def read(self, *, in_a_hurry: bool = False) -> None:
        """A device that fails is left for the read of its lasers."""
        if self._unasked:
            with suppress(TimeoutError):
                async with asyncio.timeout(_HURRIED_S if in_a_hurry else None):
                    await asyncio.gather(*map(self._ask, list(self._unasked)))

    def applied(self, group: Group) -> Group:
        def narrowed(laser: Laser, one: Setting) -> Setting:
            return _within(one, limits) if (limits := self._limits.get(laser.port)) else one

        # A power is taken afresh from the file each time, and a frequency stays narrowed.
        is_due = self._limits and (group.powers or len(self._limits) > self._applied)
        self._applied = len(self._limits)
        return group.with_settings(narrowed) if is_due else group

    def disagreements(self, group: Group) -> Iterator[str]:
        """Where the file, as `group` has it, asks more than a device offers, each said once."""
        alike: dict[str, list[tuple[Port, str]]] = defaultdict(list)
        for laser in group.lasers:
            if (limits := self._limits.get(laser.port)) and not laser.is_pinned:
                found = list(_beyond(laser.frequency, limits))
                if laser.power and laser.power.range and laser.power.is_planned:
                    found += _power_beyond(laser.power, limits)
                for text, kind in found:
                    alike[kind or text].append((laser.port, text))
        for (port, text), *others in alike.values():
            names = ", ".join(str(other) for other, _ in others)
            yield f"{port} {text}" + f" (likewise {names})" * bool(others)

    async def _ask(self, name: str) -> None:
        with suppress(SupertuneError):
            found = await self._unasked[name].read_limits(self._laser_set.channels(name))
            self._limits |= {Port(name, channel): each for channel, each in found.items()}
            self._unasked.pop(name, None)


def reach_mhz(plan_mhz: int, limits: TuningLimits) -> tuple[int, int] | None:
    """The range counts from the laser's grid channel or, with no grid reported, from its plan."""
    if limits.range_mhz is None:
        return None
    center_mhz = limits.center_mhz or plan_mhz
    if limits.grid_mhz and not limits.center_mhz:
        center_mhz -= round(math.remainder(plan_mhz - ANCHOR_MHZ, limits.grid_mhz))
    return center_mhz - limits.range_mhz, center_mhz + limits.range_mhz


def _within(setting: Setting, limits: TuningLimits) -> Setting:
    if setting.kind == "power":
        if limits.power_dbm is None:
            return setting
        low, high = (round(dbm * PER_DB, 6) for dbm in limits.power_dbm)
        return replace(setting, reach=(math.ceil(low), math.floor(high)))
    resolution = math.lcm(setting.resolution, limits.resolution_mhz or 1)
    return replace(setting, resolution=resolution, reach=reach_mhz(setting.plan, limits))


def _power_beyond(power: Setting, limits: TuningLimits) -> Iterator[_Disagreement]:
    narrow = _within(power, limits)
    if narrow.reach and narrow.bounds != power.bounds:
        low, high = narrow.reach
        text = f"takes powers from {power.show(low)} to {power.show(high)}, which"
        if low <= power.plan <= high:
            yield _Disagreement(
                f"{text} is less than its `power_range`; runs keep to that", "power"
            )
        else:
            yield _Disagreement(f"{text} leaves out its planned power; correct `power`")


def _beyond(setting: Setting, limits: TuningLimits) -> Iterator[_Disagreement]:
    narrow = _within(setting, limits)
    if narrow.resolution != setting.resolution:
        step = SPAN.show(narrow.resolution)
        use = "so it stays put; raise `max_step`" if narrow.resolution > setting.max_step else None
        yield _Disagreement(
            f"reports steps of {SPAN.show(limits.resolution_mhz or 0)}, "
            + (use or f"so runs use {step} and not its `resolution`; set that to {step}")
        )
    if narrow.reach and narrow.bounds != setting.bounds:
        low, high = map(FREQUENCY.show, narrow.reach)
        text = f"reports that it fine-tunes from {low} to {high}, which"
        if narrow.reach[0] <= setting.plan <= narrow.reach[1]:
            text += f" is less than its `range` of {SPAN.show(setting.range)}; runs keep to that"
            yield _Disagreement(text, "range")
        else:
            yield _Disagreement(f"{text} leaves out its planned frequency; correct `frequency`")
