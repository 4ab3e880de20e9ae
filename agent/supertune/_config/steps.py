"""Refuses a longest step that a device cannot take, or that no guard could act on."""

from collections.abc import Iterator, Mapping

from supertune._config.plausible import LONGEST_SAFE_STEP_MHZ, USUAL, Plausible
from supertune._config.power import power_problems
from supertune._config.retuning import Devices, may_be_hitless
from supertune._config.superchannel import SuperchannelSettings
from supertune._model.group import Group, Setting
from supertune_common.settings import Problem
from supertune_common.units import SPAN


def step_problems(
    group: Group,
    members: Mapping[str, SuperchannelSettings],
    devices: Devices,
    *,
    tunes_frequency: bool,
) -> Iterator[Problem]:
    """A laser has the shortest step of its superchannels, and that one is to blame."""
    for passband in group.passbands:
        name = passband.name or next(iter(members))
        key = ("superchannels", name, "max_step")
        for laser in (group.lasers[i] for i in passband.signals):
            frequency, device = laser.frequency, laser.port.device
            if laser.is_pinned or frequency.max_step != members[name].max_step_mhz:
                continue
            is_too_coarse = tunes_frequency and frequency.resolution > frequency.max_step
            if is_too_coarse and may_be_hitless(devices[device]):
                cure = "raise it, correct that resolution, or pin those"
                yield key, f"is below the {frequency.resolution} MHz resolution of {device}; {cure}"
            if why := _too_long_a_step(frequency):
                yield key, why
    name = min(members, key=lambda one: members[one].max_power_step_db)
    yield from ((("superchannels", name, key), why) for key, why in power_problems(group))


def _too_long_a_step(frequency: Setting) -> str | None:
    """The one slip that is refused: no guard can act between the write and the harm."""
    # A laser that has no finer step, and is not written to in service, needs a long one.
    is_watched_only = frequency.resolution > LONGEST_SAFE_STEP_MHZ and not frequency.is_hitless
    longest_mhz = min(frequency.max_step, 2 * frequency.range)
    if longest_mhz > LONGEST_SAFE_STEP_MHZ and not is_watched_only:
        cure = Plausible.of(USUAL["superchannels"]["max_step_mhz"], SPAN).cure
        return (
            f"{SPAN.show(frequency.max_step)} in one write could cut traffic, as receivers "
            f"lose lock beyond {SPAN.show(LONGEST_SAFE_STEP_MHZ)}; {cure(frequency.max_step)}"
        )
    return None
