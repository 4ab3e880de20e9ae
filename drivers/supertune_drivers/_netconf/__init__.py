"""The NETCONF driver. ncclient and asyncssh load only when a device is opened."""

from collections.abc import Mapping

from supertune_drivers._contract import Device, Driver
from supertune_drivers._laser_settings import values_of
from supertune_drivers._netconf.settings import NetconfSettings


def _open(name: str, settings: NetconfSettings) -> Device:
    from supertune_drivers._netconf.device import NetconfDevice

    return NetconfDevice(name, settings)


def _render_edit(
    settings: NetconfSettings,
    frequencies_mhz: Mapping[str, int],
    powers_dbm: Mapping[str, float] | None = None,
) -> str:
    from supertune_drivers._netconf.lasers import render_edit

    return render_edit(settings.model, values_of(frequencies_mhz, powers_dbm))


DRIVER = Driver(NetconfSettings, _open, render_edit=_render_edit)
