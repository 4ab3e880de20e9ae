"""The NETCONF driver. ncclient and asyncssh load only when a device is opened."""

from collections.abc import Mapping

from supertune_drivers._contract import Device, Driver
from supertune_drivers._netconf.settings import NetconfSettings


def _open(name: str, settings: NetconfSettings) -> Device:
    from supertune_drivers._netconf.device import NetconfDevice

    return NetconfDevice(name, settings)


def _render_edit(settings: NetconfSettings, frequencies_mhz: Mapping[str, int]) -> str:
    from supertune_drivers._netconf.lasers import render_edit

    return render_edit(settings.model, frequencies_mhz)


DRIVER = Driver(NetconfSettings, _open, render_edit=_render_edit)
