"""`supertune discover`, on simulated devices and on the lab."""

import asyncio
import os
from pathlib import Path

import pytest
import typer
import yaml

from supertune._cli.commands.discover import command
from supertune._config.load import load_config, load_with_slips
from supertune._discovery.draft import draft
from supertune._discovery.exploration import explore
from supertune._discovery.sources import Source, from_file, from_flags
from supertune._discovery.superchannels import interpret
from supertune._discovery.survey import survey
from supertune_common.virtual_time import run_virtual
from supertune_drivers import DeviceSettings, InputError, Metric, RetryableError, Sample
from tests.agent.config.samples import CONFIGURATION
from tests.agent.rig import PLANNED, settings
from tests.lab_process import LabProcess
from tests.support import free_port, supertune_json, virtual_time


def plan(keys):
    # The lab's own file plans no power, and its lasers are at 0 dBm.
    subchannels = [
        (one.power_dbm or 0, {**dict(one), "power_dbm": None}) for one in keys.by_frequency
    ]
    return subchannels, keys.center_mhz, keys.width_mhz, keys.symbol_rate_gbd, keys.roll_off


def simulated(tmp_path, **keys):
    path = tmp_path / "a.yaml"
    path.write_text(yaml.safe_dump(settings(**keys)))
    return path


def test_a_slow_device_gets_its_measured_refresh_interval(tmp_path):
    sources = from_file(simulated(tmp_path, device={"refresh_interval": "60 s", "hitless": True}))
    surveys = run_virtual(explore(sources, None))
    text = draft(interpret(surveys), None)
    assert "refresh_interval: 1 min  # measured" in text
    assert "settle: 2 min" in text
    assert "hitless:" not in text
    assert max(one.listened_s for one in surveys) <= 300


class Repeater:
    """Sends every 10 s, measures every `refresh` samples, and fails after `last`."""

    def __init__(self, refresh, last=10**6, error=RetryableError):
        self.refresh, self.last, self.error = refresh, last, error

    async def stream(self, channels):
        for n in range(self.last):
            now = asyncio.get_running_loop().time()
            yield Sample("1/1", Metric.Q, 9 + n // self.refresh / 100, True, now)
            await asyncio.sleep(10)
        raise self.error("hunter2" if self.error is KeyError else "the stream was lost")


SOURCE = Source("a", DeviceSettings(driver="any"), {}, ())


@pytest.mark.parametrize(("refresh", "listened_s"), [(1, 40), (3, 200), (6, 200)])
@virtual_time
async def test_listening_is_bounded_and_stops_early_when_all_is_clear(refresh, listened_s):
    found = await survey(SOURCE, Repeater(refresh), None)
    assert (found.refresh_s, found.listened_s) == pytest.approx((10 * refresh, listened_s))


@pytest.mark.parametrize("error", [RetryableError, KeyError])
@virtual_time
async def test_what_was_heard_before_a_failure_is_kept(error):
    found = await survey(SOURCE, Repeater(3, last=2, error=error), None)
    assert found.channels["1/1"].is_lit
    assert found.error
    assert "hunter2" not in found.error


def test_a_file_needs_only_devices_and_its_superchannels_are_ignored(tmp_path):
    path = tmp_path / "a.yaml"
    path.write_text(CONFIGURATION.replace("137.5 GHz", "wide"))
    west, _ = from_file(path).devices
    assert west.keys["password_file"] == str(tmp_path / "secrets/west")
    path.write_text("devcies: {}")
    with pytest.raises(InputError, match="did you mean 'devices'"):
        from_file(path)


def test_flags_describe_devices():
    hosts = ["west=127.0.0.1:1", "[::1]:2", "::1"]
    flags = {"driver": "gnmi", "ca_file": Path("ca.pem"), "username": None}
    devices = from_flags(hosts, flags, ["password=hunter2", "timeout=3 s"]).devices
    assert [(d.settings.host, d.settings.port) for d in devices] == [
        ("127.0.0.1", 1),
        ("::1", 2),
        ("::1", 9339),
    ]
    west = devices[0]
    assert (west.name, west.withheld, west.settings.timeout_s) == ("west", ("password",), 3)
    assert west.keys["ca_file"] == str(Path.cwd() / "ca.pem")
    for host, extra, words in (
        ("a:b", [], "^--host: expected"),
        ("me:hunter2@a", [], "^--host: expected [^2]*$"),
        ("a", ["hunter2"], "^--set: expected [^2]*$"),
        ("a", ["timout=3 s"], "^--set: .*did you mean 'timeout'"),
    ):
        with pytest.raises(InputError, match=words):
            from_flags([host], flags, extra)


def test_no_file_is_replaced_unless_asked(tmp_path):
    source, output = simulated(tmp_path), tmp_path / "draft.yaml"
    output.write_text("mine")
    for path, force in ((output, False), (source, True), (tmp_path / "no/folder", True)):
        with pytest.raises(InputError, match=path.name):
            command(source, path, force)
    assert output.read_text() == "mine"
    command(source, output, force=True)
    assert list(load_config(output).groups["sc"].planned_mhz) == PLANNED


def test_with_no_device_reached_there_is_no_draft(tmp_path):
    flags = {"host": [f"127.0.0.1:{free_port()}"], "driver": "gnmi", "other_keys": ["tls=false"]}
    with pytest.raises(typer.Exit) as caught:
        command(output=tmp_path / "draft.yaml", **flags)
    assert caught.value.exit_code == 3
    assert not list(tmp_path.iterdir())


def test_the_lab_with_far_ends_a_password_and_a_dead_device(tmp_path):
    with LabProcess(tmp_path / "lab", "--far-end") as lab:
        original = load_config(lab.config)
        devices = yaml.safe_load(lab.config.read_text())["devices"]
        password = original.devices["west"].read_password()
        del devices["west"]["password_file"]
        devices["west"]["password"] = password
        devices["gone"] = devices["east"] | {"port": free_port()}
        (tmp_path / "devices.yaml").write_text(yaml.safe_dump({"devices": devices}))
        env = {**os.environ, "SUPERTUNE_DEVICES__EAST__PASSWORD": password}
        result = supertune_json("discover", "-c", "devices.yaml", cwd=tmp_path, env=env)
        assert not lab.writes()
    text = (tmp_path / "supertune-draft.yaml").read_text()
    assert password not in text + str(result)
    assert "set SUPERTUNE_DEVICES__WEST__PASSWORD" in text
    assert [name for name, device in result["devices"].items() if device["error"]] == ["gone"]
    assert result["devices"]["east-gnmi"]["metrics"]["snr"]["refreshed_every_s"] < 1
    config, slips = load_with_slips(tmp_path / "supertune-draft.yaml")
    assert slips == []
    assert config.mode == "observe"
    assert not any(device.hitless for device in config.devices.values())
    drafted, true = (one.superchannels["west-east"] for one in (config, original))
    assert plan(drafted) == plan(true)


@pytest.mark.parametrize("transport", ["netconf+gnmi", "netconf", "gnmi"])
def test_a_two_way_lab_is_drafted_as_it_is_wired(tmp_path, transport):
    with LabProcess(tmp_path / "lab", "--bidirectional", "--transport", transport) as lab:
        # As after tuning, which takes each end's hidden offset out.
        apart_mhz = lab.truth()["carrier_offsets_mhz"][0] // 50 * 50
        lab.inject("manual", device="east", channel="OCH-1-1", amount=apart_mhz)
        result = supertune_json("discover", "-c", lab.config, "--listen", "1 s", cwd=tmp_path)
    drafted, true = (
        load_config(path).superchannels["west-east"]
        for path in (tmp_path / "supertune-draft.yaml", lab.config)
    )
    assert (drafted.bidirectional, drafted.watch) == (True, ())
    assert plan(drafted) == plan(true)
    assert "No receiver" not in result["draft"]
    found = result["superchannels"]["west-east"]
    assert found["bidirectional"]
    assert (
        found["subchannels"][0]["reverse_frequency_mhz"]
        == true.by_frequency[0].frequency_mhz + apart_mhz
    )
