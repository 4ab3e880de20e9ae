"""Tells a device's platform, and so its `profile`."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from supertune._discovery.sources import Source
from supertune_common.errors import InputError, PermanentError
from supertune_drivers import Device, DeviceSettings, Discoverable
from supertune_drivers.internal.profiles import DEFAULT_PROFILE, ProfileSettings, Recognisable
from supertune_drivers.internal.registry import load_driver, open_device


async def with_platform(source: Source) -> Source:
    """With the profile that fits the device, unless its keys name one. Raises as drivers do."""
    settings = source.settings
    if not isinstance(settings, ProfileSettings) or {"profile", "profile_file"} & {*source.keys}:
        return source
    name = await fitting_profile(source)
    if name is None or name == DEFAULT_PROFILE:
        return source
    return replace(
        source, settings=settings.as_platform(name), keys={**source.keys, "profile": name}
    )


async def fitting_profile(source: Source) -> str | None:
    """A device may offer several models, and keep its lasers in only one."""
    settings = source.settings
    if not isinstance(settings, ProfileSettings):
        return None
    async with opened(source.name, settings) as device:
        names = await device.platforms() if isinstance(device, Recognisable) else []
    for name in names if len(names) > 1 else ():
        async with opened(source.name, settings.as_platform(name)) as device:
            with suppress(PermanentError):
                if not isinstance(device, Discoverable):
                    break
                if any((await device.inventory()).frequencies_mhz.values()):
                    return name
    return next(iter(names), None)


@asynccontextmanager
async def opened(name: str, settings: DeviceSettings) -> AsyncIterator[Device]:
    try:
        device = open_device(load_driver(settings.driver), name, settings)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    try:
        yield device
    finally:
        await device.close()
