"""What a device's keys and its platform's profile allow a retune to be."""

from collections.abc import Mapping

from supertune_drivers import DeviceSettings
from supertune_drivers.internal.profiles import Profile, ProfileSettings

Devices = Mapping[str, DeviceSettings]


def why_never(devices: Devices) -> str | None:
    """Why one of these cannot be fine-tuned even out of service."""
    for name, profile in _profiles(devices).items():
        if not profile.fine_tuning.available:
            return f"{name}: {profile.why_not_hitless}; supertune only reads its frequencies"
        if profile.fine_tuning.disable_first and not profile.switch:
            return f"{name}: its profile has `disable_first` and no `switch`; add that"
    return None


def why_not_in_service(devices: Devices) -> str | None:
    unproven = [name for name, device in devices.items() if not device.hitless]
    for name, profile in _profiles(devices).items():
        if why := profile.why_not_hitless:
            return (
                f"{name}: {why}; `supertune optimize --out-of-service` tunes it with outages, "
                "and `rollback --out-of-service` undoes that"
            )
    if unproven:
        return (
            f"`hitless: true` is not set for {', '.join(unproven)}; set it once "
            "`supertune commission` has shown that a small retune keeps traffic up, "
            "or accept outages with --out-of-service"
        )
    return None


def why_no_power_in_service(devices: Devices) -> str | None:
    if unproven := [name for name, device in devices.items() if not device.hitless_power]:
        return (
            f"`hitless_power: true` is not set for {', '.join(unproven)}; set it once "
            "`supertune commission` has shown that a small change of power keeps traffic up"
        )
    return None


def may_be_hitless(device: DeviceSettings) -> bool:
    """False where its platform takes no step in service, so that `max_step` says nothing of it."""
    return not (isinstance(device, ProfileSettings) and device.model.why_not_hitless)


def disable_first(devices: Devices) -> frozenset[str]:
    profiles = _profiles(devices).items()
    return frozenset(name for name, profile in profiles if profile.fine_tuning.disable_first)


def _profiles(devices: Devices) -> dict[str, Profile]:
    return {name: one.model for name, one in devices.items() if isinstance(one, ProfileSettings)}
