"""How to tell that two names, in one file or in two, stand for the same device or laser."""

from collections.abc import Mapping

from supertune_common.port import Port
from supertune_drivers import DeviceSettings
from supertune_drivers.internal.profiles import ProfileSettings


def address_of(device: DeviceSettings) -> str | None:
    """None where the keys do not single the device out. An MQTT device's are only its broker's."""
    if device.driver not in ("netconf", "gnmi"):
        return None
    keys = vars(device)
    return f"{keys['host'].lower()}:{keys['port']}/{keys.get('target', '')}"


def own_port(port: Port, device: DeviceSettings) -> Port:
    """A platform may have several names for one port, and its laser must go by one."""
    if isinstance(device, ProfileSettings) and len(device.model.channel) > 1:
        return Port(port.device, device.model.own_name(port.channel))
    return port


def laser_identities(laser: Port, devices: Mapping[str, DeviceSettings]) -> list[str]:
    """Two lasers that share any of these are taken for one."""
    address = address_of(devices[laser.device])
    places = [f"device {laser.device!r}", *([address.rstrip("/")] if address else [])]
    return [f"laser {laser.channel!r} of {place}" for place in places]
