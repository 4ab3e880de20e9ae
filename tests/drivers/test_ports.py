"""Disabling and enabling a port, on each platform of the lab and by each transport."""

import pytest

from supertune_drivers import UnsafeError
from supertune_drivers.internal.registry import load_driver
from supertune_sim._lab import Lab

CASES = [
    ("ciena-waveserver", "netconf"),
    # Its switch is on the logical channel.
    ("openconfig", "netconf"),
    ("openconfig", "gnmi"),
    # A leaf that is present or absent.
    ("ocnos", "netconf"),
    ("cisco-xr", "gnmi"),
]


def refuse():
    raise UnsafeError("the lease has ended")


@pytest.mark.parametrize(("profile", "transport"), CASES)
async def test_only_the_port_that_is_named_is_switched(tmp_path, profile, transport):
    own = tmp_path / "profile.yaml"
    own.write_text(f"version: 2\nextends: {profile}\nfine_tuning: {{disable_first: true}}")
    async with Lab(profile=profile) as lab:
        shelf, driver = lab.network.shelves["west"], load_driver(transport)
        keys = getattr(lab, f"{transport}_settings")("west")
        keys.pop("profile", None)
        keys |= {"profile_file": str(own), "hitless": False}
        first, second, *_ = shelf.lasers
        device = driver.open("west", driver.settings.model_validate(keys))
        try:
            with pytest.raises(UnsafeError, match="the lease has ended"):
                await device.switch_ports([second], on=False, check_permit=refuse)
            assert await device.read_ports([first, second]) == {first: True, second: True}
            await device.switch_ports([second], on=False, check_permit=lambda: None)
            assert shelf.disabled() == [second]
            assert await device.read_ports([first, second]) == {first: True, second: False}
            await device.switch_ports([second], on=True, check_permit=lambda: None)
            assert (shelf.disabled(), await device.read_ports([second])) == ([], {second: True})
            assert not shelf.record
        finally:
            await device.close()
