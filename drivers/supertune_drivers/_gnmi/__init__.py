"""The gNMI driver: a profile's paths over Capabilities, Get, Set and Subscribe."""

import os

from supertune_drivers._contract import Device, Driver
from supertune_drivers._gnmi.requests import render_edit
from supertune_drivers._gnmi.settings import GnmiSettings


def _open(name: str, settings: GnmiSettings) -> Device:
    # gRPC's core would write every failed handshake to stderr, beside our own error.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    from supertune_drivers._gnmi.device import GnmiDevice

    return GnmiDevice(name, settings)


DRIVER = Driver(settings=GnmiSettings, open=_open, render_edit=render_edit)
