"""Finds drivers by entry point."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from supertune_common.errors import InputError
from supertune_common.settings import suggest
from supertune_common.spelling import respell
from supertune_drivers._contract import Device, DeviceSettings, Driver
from supertune_drivers._plugin_logins import GuardedPlugin

_GROUP = "supertune.drivers"
_OWN_PACKAGES = ("supertune_drivers.", "supertune_sim.")


@cache
def _installed() -> dict[str, EntryPoint]:
    # Looking reads the metadata of every package, and a file may ask once for each device.
    return {entry.name: entry for entry in reversed(list(entry_points(group=_GROUP)))}


def driver_names() -> list[str]:
    """The names of the installed drivers."""
    return sorted(_installed())


@cache
def load_driver(name: str) -> Driver:
    """The driver that is installed under this name."""
    entry = _installed().get(respell(name, _installed()))
    if entry is None:
        raise InputError(f"no driver is called {name!r}; {suggest(name, driver_names())}")
    try:
        driver = entry.load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"driver {name!r} does not load ({error}); reinstall it") from error
    if not isinstance(driver, Driver):
        raise InputError(f"entry point {entry.value} must be a supertune_drivers.Driver")
    return driver


def open_device(driver: Driver, name: str, settings: DeviceSettings) -> Device:
    """Our own drivers guard their logins themselves."""
    if str(getattr(driver.open, "__module__", "")).startswith(_OWN_PACKAGES):
        return driver.open(name, settings)
    return GuardedPlugin(driver, name, settings)
