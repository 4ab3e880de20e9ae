"""`discover` and `check --connect` on a platform with a model of its own."""

import re

import pytest
import yaml

from supertune._config.root import Config
from supertune._discovery.contact import make_contact
from supertune._discovery.draft import draft
from supertune._discovery.exploration import explore
from supertune._discovery.sources import from_file
from supertune._discovery.superchannels import interpret
from supertune_sim._lab.standalone.configuration import configuration
from tests.simulator.lab.clients import quick_lab, set_powers


def settings_of(lab, folder, transport, **keys):
    data = yaml.safe_load(configuration(lab, transport, state_dir=folder, range_mhz=16_000))
    for device in data["devices"].values():
        device |= keys
        for key in [key for key, value in keys.items() if value is None]:
            del device[key]
    return data


async def surveyed(lab, folder, transport, **keys):
    (folder / "a.yaml").write_text(yaml.safe_dump(settings_of(lab, folder, transport, **keys)))
    return await explore(from_file(folder / "a.yaml"), 0.1)


@pytest.mark.parametrize(
    ("profile", "transport"),
    [("nokia-srl", "gnmi"), ("openroadm-otsi", "netconf"), ("junos-native", "netconf")],
)
async def test_the_platform_is_told_from_the_device(tmp_path, profile, transport):
    async with quick_lab(profile) as lab:
        surveys = await surveyed(lab, tmp_path, transport, profile=None, resolution=None)
    assert [(one.error, one.source.keys["profile"]) for one in surveys] == [(None, profile)] * 2
    assert all(one.channels for one in surveys)


async def test_the_draft_has_the_profile_and_a_wrong_one_gets_the_right_one(tmp_path):
    async with quick_lab("cisco-xr") as lab:
        wrong = await surveyed(lab, tmp_path, "netconf", profile="nokia-sros")
        (tmp_path / "a.yaml").write_text(
            yaml.safe_dump(settings_of(lab, tmp_path, "netconf", profile=None, resolution=None))
        )
        right = await explore(from_file(tmp_path / "a.yaml"), 1)
    assert wrong[0].error == "east: its `profile` shows no channel; set it to cisco-xr"
    west = yaml.safe_load(draft(interpret(right), None))["devices"]["west"]
    assert (west["profile"], west["resolution"]) == ("cisco-xr", "100 MHz")


@pytest.mark.parametrize("transport", ["netconf", "gnmi"])
async def test_check_holds_the_file_against_what_the_device_reports(tmp_path, transport):
    async with quick_lab("nokia-sros") as lab:
        data = settings_of(lab, tmp_path, transport, resolution="20 MHz")
        found = await make_contact(Config.model_validate(data), test_write=False)
    assert found.problems == []
    others = " (likewise east/1/1/c2, west/1/1/c3, east/1/1/c4)"
    assert found.warnings == [
        "west-east: west/1/1/c1 reports steps of 50 MHz, so runs use 100 MHz and not its "
        f"`resolution`; set that to 100 MHz{others}",
        "west-east: west/1/1/c1 reports that it fine-tunes from 193.044 THz to 193.056 THz, which "
        f"is less than its `range` of 16 GHz; runs keep to that{others}",
    ]


async def test_check_reads_powers_and_tries_just_those_where_a_frequency_is_only_read(tmp_path):
    async with quick_lab("junos-native") as lab:
        set_powers(lab, "-2.5")
        data = settings_of(lab, tmp_path, "netconf")
        data["superchannels"]["west-east"]["power_range"] = "1 dB"
        found = await make_contact(Config.model_validate(data), test_write=True)
    assert found.problems == []
    assert found.readings["west-east"]["powers_dbm"] == [-2.5, 0, -2.5, 0]
    assert "it took the present powers," in found.write_tests["west"][1].detail


async def test_the_draft_has_each_power_and_the_keys_that_tune_it_as_comments(tmp_path):
    async with quick_lab("sonic") as lab:
        set_powers(lab, "-2.5")
        text = draft(interpret(await surveyed(lab, tmp_path, "gnmi")), None)
    as_drafted = Config.model_validate(yaml.safe_load(text))
    assert not any(group.powers for group in as_drafted.groups.values())
    keys = yaml.safe_load(re.sub(r"# (hitless_power|power_range):", r"\1:", text))
    config = Config.model_validate(keys | {"mode": "live"})
    ((name, group),) = config.groups.items()
    assert config.refusal(name) is None
    assert [laser.power.plan for laser in group.lasers if laser.port.device == "west"] == [-250] * 2
