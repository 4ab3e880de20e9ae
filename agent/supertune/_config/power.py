"""A laser's launch power as a setting: what the file, the device and its profile make of it."""

from collections.abc import Collection, Iterator, Mapping

from supertune._config.superchannel import SuperchannelSettings
from supertune._model.group import PER_DB, Group, Setting, span_within
from supertune_drivers import DeviceSettings
from supertune_drivers.internal.profiles import ProfileSettings


def power_setting(
    keys: SuperchannelSettings,
    device: DeviceSettings,
    plan_dbm: float | None = None,
    range_db: float = 0.0,
) -> Setting | None:
    """None where the device's profile has no launch power."""
    if isinstance(device, ProfileSettings) and device.model.power is None:
        return None
    return Setting(
        round((plan_dbm or 0) * PER_DB),
        span_within(range_db),
        span_within(keys.max_power_step_db),
        round(device.power_resolution_db * PER_DB),
        device.hitless_power,
        kind="power",
        is_planned=plan_dbm is not None,
    )


def power_problems(group: Group) -> Iterator[tuple[str, str]]:
    """Each key that makes tuning power impossible, and why."""
    for laser in group.lasers:
        if (power := laser.power) and power.range and power.resolution > power.max_step:
            step = f"{power.show_span(power.resolution)} power resolution of {laser.port.device}"
            yield "max_power_step", f"is below the {step}; raise it, or correct that resolution"
            return


def power_advice(
    members: Collection[SuperchannelSettings], group: Group, devices: Mapping[str, DeviceSettings]
) -> Iterator[str]:
    if (keys := next((one for one in members if one.tunes_power), None)) is None:
        if any("max_power_step_db" in one.model_fields_set for one in members):
            yield "max_power_step does nothing without power_range"
        return
    if group.optimizer == "subgradient":
        yield "the `subgradient` optimizer leaves powers alone; use `guided`, or remove power_range"
    for device in sorted({laser.port.device for laser in group.lasers[: group.scored]}):
        if not power_setting(keys, devices[device]):
            yield f"the profile of {device} has no `power`, so its launch powers are left alone"
    if any(sum(group.settings[k].range > 0 for k in total) == 1 for total in group.totals):
        yield "only one power may move, and the total is held; give another a power_range"
