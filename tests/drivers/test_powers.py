"""Launch powers through both drivers, against the lab and a scripted server."""

import json
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
from lxml import etree
from pydantic import ValidationError

from supertune_drivers import ForeignChangeError, OutcomeUnknownError, PermanentError, Write
from supertune_drivers.internal.registry import load_driver
from supertune_drivers.testing import Bench, PowerTunerContract
from tests.drivers.netconf.scripted import HANG_UP, START, Scripted, components, refusal
from tests.simulator.lab.clients import opened, quick_lab, set_powers

LOW, HIGH = {"a": -2.5, "b": -1.5}, {"a": -2.0, "b": -2.0}
POWER = "target-output-power"
NO_POWER = """version: 2
frequency: {path: "/shelf/line[name={channel}]/frequency", type: uint32}
"""


@asynccontextmanager
async def on_the_lab(profile, transport):
    async with quick_lab(profile) as lab, opened(lab, transport) as device:
        yield lab, device, set_powers(lab, "-2")


class TestOnTheLab(PowerTunerContract):
    @pytest.fixture(params=["netconf", "gnmi"])
    def bench(self, request):
        @asynccontextmanager
        async def bench():
            async with on_the_lab("openconfig", request.param) as (_, device, lasers):
                yield Bench(device, lasers, compares=True)

        return bench()


async def test_sonic_keeps_to_its_side_of_the_power_that_it_ignores():
    async with on_the_lab("sonic", "gnmi") as (lab, device, (first, _)):
        assert (await device.read_limits([first]))[first].power_dbm[1] == -0.1
        with pytest.raises(PermanentError, match="would be ignored"):
            await device.write_frequencies(Write({}, powers_dbm={first: 0.0}))
        assert [step.passed for step in await device.rehearse_write([], [first])] == [True]
        set_powers(lab, "1")
        assert (await device.read_limits([first]))[first].power_dbm[0] == 0.1
        set_powers(lab, "0")
        with pytest.raises(PermanentError, match="configure its launch power"):
            await device.read_powers([first])


def test_a_dry_run_spells_a_power_and_refuses_one_that_the_model_lacks():
    driver = load_driver("gnmi")
    settings = driver.settings(driver="gnmi", host="localhost", profile="nokia-sros")
    (update,) = json.loads(driver.render_edit(settings, {}, {"1/1/c1": -1.0}))["update"]
    assert update["val"] == {"json_ietf_val": '"-1.00"'}
    with pytest.raises(PermanentError, match="outside the model's -20 to 3 dBm"):
        driver.render_edit(settings, {}, {"1/1/c1": 3.1})
    with pytest.raises(PermanentError, match="between the model's steps"):
        driver.render_edit(settings.as_platform("cisco-xr"), {}, {"Optics0/0/0/1": -2.55})
    # Text may hold more digits than a run steps by, and those have to come back.
    assert "-2.55" in driver.render_edit(settings.as_platform("sonic"), {}, {"Ethernet0": -2.55})


@pytest.mark.parametrize(
    ("profile", "given", "used"),
    [
        ("openconfig", None, 0.1),
        ("openconfig", 0.01, 0.01),
        ("goldstone", 0.25, 0.25),
        ("cisco-xr", 0.01, 0.1),
        ("cisco-xr", 0.25, 0.5),
    ],
)
def test_the_resolution_suits_both_the_device_and_its_model(profile, given, used):
    keys = {"power_resolution": f"{given} dB"} if given else {}
    settings = load_driver("netconf").settings(driver="netconf", host="h", profile=profile, **keys)
    assert settings.power_resolution_db == used


def test_hitless_power_needs_a_profile_that_has_a_power(tmp_path):
    (path := tmp_path / "own.yaml").write_text(NO_POWER)
    keys = {"driver": "gnmi", "host": "h", "profile_file": path}
    assert not load_driver("gnmi").settings(**keys).hitless_power
    with pytest.raises(ValidationError, match="its profile has no `power`"):
        load_driver("gnmi").settings(**keys, hitless_power=True)


@pytest.fixture
async def server():
    async with Scripted() as scripted:
        power = f"</frequency><{POWER}>-2.0000000476837158</{POWER}>"
        scripted.load(components(START).replace("</frequency>", power))
        yield scripted


def dbm(server, store="running"):
    return [round(float(leaf.text), 2) for leaf in server.stores[store].iter(f"{{*}}{POWER}")]


def leaves_sent(server):
    """Of each edit: the channel and the name of each setting."""
    return [
        [
            (entry.findtext("{*}name"), etree.QName(leaf).localname)
            for entry in request.iter("{*}component")
            for leaf in entry.find("{*}optical-channel/{*}config")
        ]
        for request in server.requests
        if request.tag.endswith("edit-config")
    ]


async def test_both_kinds_are_read_in_one_request(server):
    assert await server.open().read_settings(["a", "b"], ["b"]) == (START, {"b": -2.0})
    assert server.steps == ["get-config running"]


async def test_a_power_that_falls_goes_first_and_no_frequency_goes_with_it(server):
    await server.open().write_frequencies(Write({}, START, powers_dbm={"b": -1.5, "a": -2.5}))
    assert leaves_sent(server) == [[("a", POWER), ("b", POWER)]]


async def test_an_edit_is_split_only_where_one_would_lose_the_order(server):
    device = server.open()
    await device.write_frequencies(Write(START, powers_dbm=LOW))
    assert len(leaves_sent(server)) == 1
    await device.write_frequencies(Write(START, powers_dbm=HIGH))
    assert leaves_sent(server)[1:] == [
        [("b", POWER)],
        [("a", "frequency"), ("b", "frequency")],
        [("a", POWER)],
    ]
    assert server.steps.count("commit") == 2


async def test_a_part_that_running_took_is_an_unknown_outcome(server):
    server.capabilities = ["base:1.0", "capability:writable-running:1.0"]
    answers = iter([None, refusal("invalid-value")])
    server.script["edit-config running"] = lambda _: next(answers)
    with pytest.raises(OutcomeUnknownError):
        await server.open().write_frequencies(Write(START, powers_dbm={"b": -2.5, "a": -1.5}))
    assert dbm(server) == [-2, -2.5]


AWAY = Write({}, undo_after_s=60, powers_dbm=LOW, expected_dbm=HIGH)
BACK = Write({}, powers_dbm=HIGH, expected_dbm=LOW)


async def test_a_power_is_cancelled_unless_somebody_changed_another(server):
    device = server.open()
    await device.write_frequencies(AWAY)
    assert not await device.undo_unconfirmed(replace(BACK, powers_dbm={"a": -2.0}))
    assert await device.undo_unconfirmed(BACK)
    assert dbm(server) == [-2, -2]
    await device.write_frequencies(Write({"a": START["a"] + 100}, undo_after_s=60))
    server.stores["running"].findall(f".//{{*}}{POWER}")[1].text = "-3"
    assert not await device.undo_unconfirmed(Write({"a": START["a"]}))


async def test_the_device_never_has_two_writes_of_a_laser_to_undo(server):
    device = server.open()
    await device.write_frequencies(Write({"a": START["a"] + 100}, undo_after_s=60))
    await device.write_frequencies(AWAY)
    commits = [step for step in server.steps if "commit" in step]
    assert commits == ["confirmed-commit", "commit", "confirmed-commit"]


async def test_a_power_of_a_lost_session_is_not_taken_for_somebody_elses(server):
    device = server.open()
    server.once("confirmed-commit", HANG_UP)
    with pytest.raises(OutcomeUnknownError):
        await device.write_frequencies(AWAY)
    assert dbm(server, "candidate") == [-2.5, -1.5]
    with pytest.raises(OutcomeUnknownError, match="was not kept"):
        await device.write_frequencies(BACK)
    await device.write_frequencies(AWAY)
    with pytest.raises(ForeignChangeError, match=r"'a' is at -2\.5 dBm, not at -3\.0 dBm"):
        await device.write_frequencies(replace(BACK, expected_dbm={"a": -3.0}))


async def test_a_changed_power_is_saved(server):
    server.capabilities += ["capability:startup:1.0"]
    device = server.open(save_to_startup=True)
    await device.write_frequencies(replace(AWAY, undo_after_s=None))
    await device.save(["a", "b"], lambda: None)
    assert any(step.startswith("copy-config") for step in server.steps)


async def test_a_rehearsal_tries_the_powers_alone(server):
    server.capabilities += ["capability:validate:1.1"]
    steps = await server.open().rehearse_write([], ["a"])
    assert "it took the present powers" in steps[1].detail
    assert leaves_sent(server) == [[("a", POWER)]]
