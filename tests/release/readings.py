"""What the code makes of the samples and the NETCONF profiles that users of the release have."""

import json
from importlib.metadata import entry_points
from xml.etree.ElementTree import canonicalize

from tests.release.stores import INPUTS

# By name: the device's key that takes it, and the name of a channel.
PROFILES = {
    "profile.yaml": ("profile_file", "3:line-1"),
    "offset-profile.yaml": ("profile_file", "line-1"),
    "openconfig": ("profile", "OCH-1-1"),
    "openroadm-och": ("profile", "och-1"),
    "openroadm-otsi": ("profile", "otsi-1"),
    "goldstone": ("profile", "piu1/0"),
}


def of_samples(shell):
    done = shell("decode", INPUTS / "samples.json", "--source", "east", "--json")
    return json.loads(done.stdout), done.stderr


def of_profile(name):
    """The edit that a dry run would show. Nothing is contacted."""
    (entry,) = entry_points(group="supertune.drivers", name="netconf")
    driver, (key, channel) = entry.load(), PROFILES[name]
    profile = {key: str(INPUTS / name) if key == "profile_file" else name}
    settings = driver.settings(driver="netconf", host="127.0.0.1", **profile)
    edit = driver.render_edit(settings, {channel: 193_100_100})
    return {
        "resolution_mhz": settings.resolution_mhz,
        "edit": canonicalize(edit, strip_text=True).replace('"', "'"),
    }
