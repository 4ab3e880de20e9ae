import os
import signal
import stat
from pathlib import Path

import pytest
from typer.testing import CliRunner

from supertune._cli.app import app
from supertune._cli.views.lab import announce
from supertune._config.load import load_config, load_with_slips
from supertune_drivers import InputError, PermanentError, RetryableError
from supertune_sim import load_scenario
from supertune_sim._lab import Lab, lab_wirings
from supertune_sim._lab.standalone import mosquitto
from supertune_sim._lab.standalone.configuration import configuration
from supertune_sim._lab.standalone.folder import new_start, write_config
from supertune_sim._plant import SimulationSettings
from tests.lab_process import LabProcess
from tests.support import free_port, supertune


@pytest.fixture(autouse=True)
def _keep_the_logging_of_the_tests(monkeypatch):
    monkeypatch.setattr("supertune._cli.app.configure_logs", lambda: None)


def lab_command(folder, *options):
    """`supertune lab` without starting a process. Its errors are raised."""
    arguments = ["lab", "--folder", str(folder), *map(str, options)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def test_a_lab_in_a_deep_folder_is_controlled_from_another_terminal(tmp_path):
    folder = tmp_path / ("deep " * 30) / "lab"
    with LabProcess(folder) as lab:
        config, slips = load_with_slips(lab.config)
        assert slips == []
        start = config.state_dir.parent
        assert (config.mode, config.superchannels["west-east"].triggers.drop_db) == ("live", 1)
        assert stat.S_IMODE(start.stat().st_mode) == 0o700
        assert {stat.S_IMODE(f.stat().st_mode) for f in start.iterdir() if f.is_file()} == {0o600}
        assert (start / "password").read_text().strip() not in lab.config.read_text()

        before_db = lab.truth()["snr_db"]
        assert "drift on every" in supertune("lab", "--folder", folder, "--inject", "drift").stdout
        # Enough for the configuration's `drop` trigger.
        assert max(a - b for a, b in zip(before_db, lab.truth()["snr_db"], strict=True)) > 1
        lab_command(folder, "--inject", "Manual", "--device", "east", "--amount", "-0.2 GHz")
        shown = " ".join(lab_command(folder, "--status").split())
        assert "OCH-1-2 by hand" in shown
        assert "193082750 193082550" in shown
        assert "Cleared drift" in lab_command(folder, "--clear", "all")

        with pytest.raises(InputError, match="did you mean 'west'"):
            lab_command(folder, "--inject", "dark", "--device", "wset")
        with pytest.raises(RetryableError, match="already running"):
            lab_command(folder)
        assert lab.stop(signal.SIGINT) == 0
    assert lab.stderr == ""
    with pytest.raises(RetryableError, match="no lab of yours is running"):
        lab_command(folder, "--status")


def test_each_start_is_new_and_replaces_only_an_untouched_configuration(tmp_path):
    def start(text):
        with new_start(tmp_path) as folder:
            return write_config(folder, text).relative_to(tmp_path)

    (tmp_path / "start-2").write_text("mine")
    assert start("a: 1\n") == start("a: 2\n") == Path("supertune.yaml")
    edited = (tmp_path / "supertune.yaml").read_text().replace("a: 2", "a: 9")
    assert "a: 9" in edited
    (tmp_path / "supertune.yaml").write_text(edited)
    assert start("a: 3\n") == Path("start-5/supertune.yaml")
    assert (tmp_path / "supertune.yaml").read_text() == edited
    assert (tmp_path / "start-2").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--drift 2", "--drift: '2' has no unit"),
        ("--interval 1ms", "--interval: must be greater"),
        ("--scenario paper-0", "neither a file nor a built-in"),
        ("--shelves 3", "come in pairs"),
        ("--profile nokia", "no profile called 'nokia'; did you mean"),
        ("--profile ocnos --transport gnmi", "ocnos has no gnmi; choose from netconf"),
        ("--profile sonic --superchannels 20", "do not fit on one fibre"),
        ("--relock 2", "--relock: '2' has no unit"),
        ("--broker localhost", "needs --transport netconf.mqtt"),
        ("--transport netconf+mqtt --broker localhost:x", "a host and a port"),
        ("--bidirectional --far-end", "--far-end has no use with --bidirectional"),
        ("--device west", "--device needs --inject"),
        ("--status --seed 1", "--seed has no use with --status"),
        ("--status --inject dark", "--status has no use with --inject"),
        ("--inject drak", "did you mean 'dark'"),
        ("--inject drift --amount 2dB", "--amount: 'dB' is not a unit here"),
        ("--inject drift --amount 1THz", "--amount: must be -20 GHz to 20 GHz"),
        ("--inject lock --channel OCH-1-1", "--channel: does not apply to lock"),
        ("--inject stall --point soon", "--point: must be"),
    ],
)
def test_bad_options_are_named_before_anything_is_made(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        lab_command(tmp_path / "lab", *options.split())
    assert list(tmp_path.iterdir()) == []


def test_a_file_cannot_be_the_folder(tmp_path):
    (tmp_path / "lab").write_text("mine")
    with pytest.raises(InputError, match="it is a file"):
        lab_command(tmp_path / "lab")


def test_without_a_broker_mqtt_says_what_to_do(tmp_path, monkeypatch):
    with pytest.raises(RetryableError, match="cannot use the MQTT broker"):
        lab_command(tmp_path, "--transport", "netconf+mqtt", "--broker", f"127.0.0.1:{free_port()}")
    monkeypatch.setenv("PATH", os.fspath(tmp_path))
    monkeypatch.setattr(mosquitto, "_ALSO_IN", ())
    with pytest.raises(PermanentError, match="apt-get install mosquitto"):
        lab_command(tmp_path, "--transport", "netconf+mqtt")


@pytest.mark.parametrize("name", ["paper-2", "paper-n6", "modern-4x32"])
async def test_the_configuration_describes_the_lab_that_it_is_for(tmp_path, name):
    wirings = lab_wirings(load_scenario(name), superchannels=3, shelves=4, far_ends=True)
    async with Lab(wirings, simulation=SimulationSettings(scenario=name)) as lab:
        text = configuration(lab, "netconf+gnmi", state_dir=tmp_path, range_mhz=9000)
    (tmp_path / "lab.yaml").write_text(text)
    config, slips = load_with_slips(tmp_path / "lab.yaml")
    assert slips == []
    assert list(config.superchannels) == ["west1-east1-1", "west2-east2-1", "west1-east1-2"]
    for wiring, superchannel in zip(wirings, config.superchannels.values(), strict=True):
        assert [s.frequency_mhz for s in superchannel.by_frequency] == lab.network.setpoints_mhz(
            wiring.name
        )
        group = config.groups[wiring.name]
        assert [r.modulation for r in group.receivers] == [s.modulation for s in wiring.subchannels]
        assert len(group.lasers) == 2 * len(wiring.subchannels)


@pytest.mark.parametrize("transport", ["netconf+gnmi", "netconf", "gnmi"])
async def test_a_two_way_configuration_has_reverse_only_with_two_protocols(tmp_path, transport):
    async with Lab(lab_wirings(bidirectional=True)) as lab:
        text = configuration(lab, transport, state_dir=tmp_path, range_mhz=9000)
    (tmp_path / "lab.yaml").write_text(text)
    superchannel = load_config(tmp_path / "lab.yaml").superchannels["west-east"]
    assert superchannel.bidirectional
    is_split = "+" in transport
    for sub in superchannel.subchannels:
        assert (sub.tx.device, sub.far_end) == ("west", None)
        assert sub.rx.device == ("east-gnmi" if is_split else "east")
        back = sub.reverse and (sub.reverse.tx.device, sub.reverse.rx.device)
        assert back == (("east", "west-gnmi") if is_split else None)


def test_the_status_of_a_two_way_lab_shows_both_directions(tmp_path):
    with LabProcess(tmp_path / "lab", "--bidirectional") as lab:
        truth = lab.truth()
        shown = " ".join(lab_command(lab.folder, "--status").split())
    assert truth["directions"] == ["forward"] * 4 + ["reverse"] * 4
    assert [laser["device"] for laser in truth["lasers"]] == ["west"] * 4 + ["east"] * 4
    assert truth["receivers"] == truth["lasers"][4:] + truth["lasers"][:4]
    hidden_mhz = truth["laser_offsets_mhz"]
    apart_mhz = [west - east for west, east in zip(hidden_mhz[:4], hidden_mhz[4:], strict=True)]
    assert truth["carrier_offsets_mhz"] == apart_mhz + [-mhz for mhz in apart_mhz]
    assert lab.ready["carrier_offsets_mhz"] == {"west-east": apart_mhz}
    row = f"193151750 {hidden_mhz[7]:+d} {truth['snr_db'][7]:.2f} {-apart_mhz[3]:+d}"
    assert f"east/OCH-1-4 reverse {row}" in shown


@pytest.mark.parametrize(("east_mhz", "warns"), [(-1000, False), (-3000, True)])
def test_a_two_way_lab_says_so_if_it_starts_unlocked(tmp_path, capsys, east_mhz, warns):
    settings = SimulationSettings(laser_offsets_mhz=[1000], reverse_laser_offsets_mhz=[east_mhz])
    lab = Lab(lab_wirings(bidirectional=True), simulation=settings)
    announce(tmp_path, lab, tmp_path / "supertune.yaml")
    shown, snrs_db = capsys.readouterr().out, lab.network.true_snr_db("west-east")
    assert f"{min(snrs_db[:4]):.2f} dB forward and {min(snrs_db[4:]):.2f} dB reverse" in shown
    assert f"+{1000 - east_mhz}, +0, +0, +0 MHz" in shown
    assert ("cannot lock" in shown) == warns
