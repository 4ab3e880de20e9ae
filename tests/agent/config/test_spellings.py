"""Choices, days and formats as people type them, in files, schemas and flags."""

import json
import re

import pytest
import yaml

from supertune._config.load import load_config
from supertune._config.schema import configuration_schema
from supertune._config.triggers import DAYS_PATTERN, Window
from supertune._model.layout import WithGroup
from supertune_common.quality import BerCurve
from supertune_common.spelling import respell
from supertune_sim import build_model, load_scenario
from tests.support import ROOT, supertune, supertune_json

CURVE = [{"snr": "8 dB", "ber": 2e-2}, {"snr": "13 dB", "ber": 1e-4}, {"snr": "20 dB", "ber": 1e-9}]


def example(name, tmp_path, top=(), device=(), **keys):
    data = yaml.safe_load((ROOT / "deploy" / "examples" / name).read_text()) | dict(top)
    next(iter(data["devices"].values())).update(device)
    next(iter(data["superchannels"].values())).update(keys)
    (path := tmp_path / "c.yaml").write_text(yaml.safe_dump(data))
    return path, data


@pytest.mark.parametrize(
    ("written", "days"),
    [
        ("Tuesday", "tue"),
        (["Tues.", "THURS", "tue"], "tue thu"),
        ("Mon\u2013Wed, Sat", "mon tue wed sat"),
        (["Friday to Monday"], "fri sat sun mon"),
        ("weekends and Wednesdays", "sat sun wed"),
        ("mon wed", "mon wed"),
    ],
)
def test_days(written, days):
    assert Window(start="1:00", end="2:00", days=written).days == tuple(days.split())
    assert all(re.search(DAYS_PATTERN, t) for t in ([written] if written[0][1:] == "" else written))


@pytest.mark.parametrize("written", ["t", "mon-", "mon-wed-fri", "funday", ",", [1]])
def test_what_is_no_day_is_refused(written):
    with pytest.raises(ValueError, match="day"):
        Window(start="1:00", end="2:00", days=written)


def test_a_file_and_its_schema_take_the_same_spellings(tmp_path):
    from jsonschema import Draft202012Validator

    path, data = example(
        "netconf-gnmi.yaml",
        tmp_path,
        {"mode": "Dry_Run", "log_level": "WARN", "simulation": {"receiver": "Equaliser"}},
        {"driver": "NETCONF", "profile": "Open_Config", "datastore": "Running"},
        modulation="DP-16QAM",
        objective="Average",
        settle="1m30s",
        triggers={"windows": [{"start": "01:00", "end": "05:00", "days": "Mon-Fri"}]},
    )
    config = load_config(path)
    (one,), device = config.superchannels.values(), next(iter(config.devices.values()))
    assert (config.mode, config.log_level) == ("dry-run", "warning")
    assert (config.simulation.receiver, device.profile) == ("equalizer", "openconfig")
    assert (one.modulation, one.objective, one.settle_s) == ("16qam", "mean", 90)
    schema = Draft202012Validator(configuration_schema())
    schema.validate(data)
    keys = next(iter(data["superchannels"].values()))
    for modulation, is_valid in ((CURVE, True), ("b.csv", True), ("DP-32QAM", False)):
        keys["modulation"] = modulation
        assert schema.is_valid(data) == is_valid


def test_a_word_that_fits_two_choices_is_not_guessed():
    assert respell("A B", ["a-b", "a_b"]) == "A B"
    assert respell("a_b", ["a-b", "a_b"]) == "a_b"


def test_flags_and_commands_take_them_too():
    assert supertune_json("Simulate", "Paper_1", "--model", "FAST")
    assert "superchannels" in json.loads(supertune("schema", "Config").stdout)["properties"]


def test_a_run_on_ber_alone_reads_snr_off_the_curve_and_stores_it(tmp_path):
    top = {"state_dir": str(tmp_path), "simulation": {"metrics": ["ber"], "noise": "0 dB"}}
    path, _ = example("simulated.yaml", tmp_path, top, modulation=CURVE, max_measurements=2)
    by_curve = supertune_json("optimize", "-c", path)["before"]["snr_db"]
    (group,) = load_config(path).groups.values()
    assert isinstance(group.receivers[0].modulation, BerCurve)
    assert WithGroup.model_validate_json(WithGroup(group=group).model_dump_json()).group == group

    top["simulation"]["metrics"] = ["snr"]
    path, _ = example("simulated.yaml", tmp_path, top, max_measurements=2)
    direct = supertune_json("optimize", "-c", path)["before"]["snr_db"]
    assert by_curve == pytest.approx(direct, abs=0.1)


@pytest.mark.parametrize("modulation", ["8-QAM", "64QAM"])
def test_both_models_agree_on_the_denser_formats(tmp_path, modulation):
    text = f"width: 80 GHz\nsubchannels: {{count: 2, spacing: 37 GHz}}\nmodulation: {modulation}"
    (path := tmp_path / "s.yaml").write_text(text)
    scenario = load_scenario(path)
    fast, exact = (
        build_model(scenario, kind).evaluate(scenario.frequencies_mhz).snr_db
        for kind in ("fast", "split-step")
    )
    assert fast == pytest.approx(exact, abs=0.3)
