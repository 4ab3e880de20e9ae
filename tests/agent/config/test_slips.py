"""Values that are valid, but that no real link would have."""

import json

import pytest
import yaml
from pydantic import BaseModel

from supertune._config.advice import advice
from supertune._config.load import load_with_slips
from supertune._config.plausible import USUAL, Plausible
from supertune._config.root import Config
from supertune._config.slips import quantities, type_parts
from supertune_common.errors import InputError
from supertune_drivers.internal.registry import load_driver
from supertune_sim.internal import builtin_names
from tests.agent.config.samples import CONFIGURATION
from tests.agent.rig import PLANNED, settings, superchannel
from tests.agent.test_commands import save
from tests.support import ROOT, supertune

SC = "superchannels.west-east"
# These are numbers, but measure nothing.
LABELS = {"port", "seed", "logical_channels"}


@pytest.fixture
def slips_of(tmp_path):
    def slips_of(data):
        return load_with_slips(save(tmp_path, data))[1]

    return slips_of


def spoilt(changes):
    data = yaml.safe_load(CONFIGURATION)
    for key, value in changes.items():
        *blocks, last = (int(part) if part.isdigit() else part for part in key.split("."))
        block = data
        for name in blocks:
            block = block[name] if isinstance(name, int) else block.setdefault(name, {})
        block[last] = value
    return data


def models_in(kind, found):
    for part in type_parts(kind):
        if isinstance(part, type) and issubclass(part, BaseModel) and part not in found:
            found.add(part)
            for field in part.model_fields.values():
                models_in(field.annotation, found)
    return found


def test_every_quantity_has_a_range_that_holds_its_default():
    blocks = {name: models_in(f.annotation, set()) for name, f in Config.model_fields.items()}
    blocks["devices"] |= {load_driver(name).settings for name in ("netconf", "gnmi", "mqtt")}
    needed = [
        (block, name, unit, model.model_fields[name].default)
        for block, models in (blocks | {"": {Config}}).items()
        for model in models
        for name, unit in quantities(model).items()
        if name not in LABELS
    ]
    listed = {(block, name) for block, ranges in USUAL.items() for name in ranges}
    assert {entry[:2] for entry in needed} == listed, "see USUAL in _config/plausible.py"
    for block, name, unit, default in needed:
        plausible = Plausible.of(USUAL[block][name], unit)
        assert plausible.least <= plausible.typical <= plausible.most, name
        assert not isinstance(default, int | float) or not plausible.doubt(default), name


@pytest.mark.parametrize(
    ("key", "written", "cure"),
    [
        (f"{SC}.width", "137.5 THz", "137.5 GHz?"),
        (f"{SC}.symbol_rate", "32 MBd", "32 GBd?"),
        (f"{SC}.range", "6 MHz", "6 GHz?"),
        (f"{SC}.range", "6000 ghz", "6000 MHz?"),
        (f"{SC}.max_step", "2500 MHz", "250 MHz?"),
        (f"{SC}.max_carrier_offset", "3000 GHz", "3000 MHz?"),
        (f"{SC}.settle", "20 min", "20 s?"),
        (f"{SC}.settle", "120min", "120 s?"),
        (f"{SC}.window", "30 ms", "30 s?"),
        (f"{SC}.min_snr", "-9 dB", "9 dB?"),
        (f"{SC}.min_snr", "0 dB", "a usual value is 9 dB"),
        (f"{SC}.subchannels.2.min_snr", "95 dB", "9.5 dB?"),
        (f"{SC}.triggers.every", "6 s", "6 h?"),
        (f"{SC}.triggers.drop", "50 dB", "0.5 dB?"),
        (f"{SC}.patience", "5000", "5?"),
        ("devices.east.resolution", "50 GHz", "50 MHz?"),
        ("devices.east.refresh_interval", "60 ms", "60 s?"),
        ("devices.west.connect_timeout", "10 min", "10 s?"),
        ("cluster.lease", "10 min", "10 s?"),
        ("retention", "90 min", "90 d?"),
        ("simulation.laser_offsets", ["1 GHz", "-15 GHz"], "-15 MHz?"),
        ("simulation.elements", [{"type": "fiber", "length": "80 m"}], "80 km?"),
    ],
)
def test_a_slip_is_named_with_what_was_meant(slips_of, key, written, cure):
    (warning,) = slips_of(spoilt({key: written}))
    assert f": {key.replace('.2.', '[2].')}" in warning
    assert warning.endswith(f" {cure}")


def test_a_slip_is_blamed_on_its_line_or_its_variable(tmp_path, monkeypatch):
    path = tmp_path / "c.yaml"
    path.write_text(CONFIGURATION.replace("6 GHz", "6\N{NO-BREAK SPACE}THz"))
    monkeypatch.setenv("SUPERTUNE_SHUTDOWN_TIMEOUT", "60 ms")
    line = CONFIGURATION.split("range:")[0].count("\n") + 1
    places = [warning.split(": ")[0] for warning in load_with_slips(path)[1]]
    assert places == [f"{path}:{line}", "SUPERTUNE_SHUTDOWN_TIMEOUT"]


def test_a_slip_that_an_anchor_spreads_is_told_once(slips_of):
    data = settings()
    data["devices"] = dict.fromkeys(data["devices"], {"driver": "simulated"})  # noqa: RUF024
    data["devices"]["west"]["sample_interval"] = "10 h"
    (warning,) = slips_of(data)
    assert "sample_interval and 2 more: 10 h" in warning


def test_times_are_judged_by_the_pace_of_the_samples(slips_of):
    quick = {f"{SC}.settle": "20 ms", f"{SC}.triggers.every": "2 s"}
    slow = {f"{SC}.settle": "30 min", f"{SC}.window": "45 min"}
    assert len(slips_of(spoilt(quick))) == len(slips_of(spoilt(slow))) == 2
    assert not slips_of(spoilt(slow | {"devices.east.refresh_interval": "15 min"}))
    quick["devices.east.sample_interval"] = "10 ms"
    assert not slips_of(spoilt(quick))
    (warning,) = slips_of(spoilt(quick | {"devices.east.host": "east.example.net"}))
    assert "east.sample_interval: 10 ms" in warning


def test_zero_turns_a_thing_off_and_is_no_slip(slips_of):
    zeros = {f"{SC}.range": "0 GHz", f"{SC}.triggers.cooldown": "0 s", f"{SC}.tolerance": "0 dB"}
    assert not slips_of(spoilt(zeros))


def test_a_step_is_refused_only_where_it_could_cut_traffic(slips_of):
    long = {f"{SC}.max_step": "500 GHz"}
    with pytest.raises(InputError, match=r"max_step: 500 GHz .* cut traffic.* mean 500 MHz\?"):
        slips_of(spoilt(long))
    assert "500 MHz?" in slips_of(spoilt(long | {f"{SC}.range": "1 GHz"}))[0]
    assert slips_of(spoilt(long | {f"{SC}.subchannels.{i}.pinned": True for i in range(4)}))
    coarse = {f"{SC}.max_step": "6.25 GHz", "devices.west.resolution": "6.25 GHz"}
    assert slips_of(spoilt(coarse | {"devices.west.hitless": False}))
    with pytest.raises(InputError, match="cut traffic"):
        slips_of(spoilt(coarse))


def beside(shift_mhz, *, is_opposite=False, **keys):
    other = superchannel("B", center=f"{193_100_000 + shift_mhz} MHz", **keys)
    for subchannel, mhz in zip(other["subchannels"], PLANNED, strict=True):
        subchannel["frequency"] = f"{mhz + shift_mhz} MHz"
        if is_opposite:
            subchannel["tx"], subchannel["rx"] = subchannel["rx"], subchannel["tx"]
    return settings(superchannels={"a": superchannel(), "b": other})


def test_superchannels_overlap_only_on_the_way_between_the_same_devices(slips_of):
    (warning,) = slips_of(beside(100_000))
    assert "superchannels.b.center: its filter overlaps that of a by 37.5 GHz" in warning
    assert not slips_of(beside(137_500))
    assert not slips_of(beside(0, is_opposite=True))
    assert len(slips_of(beside(0, is_opposite=True, bidirectional=True))) == 1


def test_the_demo_and_the_built_in_scenarios_have_no_slip(slips_of):
    assert not load_with_slips(ROOT / "agent/supertune/_cli/commands/demo.yaml")[1]
    assert not any(slips_of(settings({"scenario": name})) for name in builtin_names())


@pytest.mark.parametrize("words", ["check", "optimize", "run --dry-run --for 1min"])
def test_each_command_warns_and_goes_on(tmp_path, words):
    config = save(tmp_path, settings(max_measurements=3, max_watch_loss="50 dB"))
    done = supertune(*words.split(), "-c", config, "--json")
    (line,) = (line for line in done.stderr.splitlines() if "sc.max_watch_loss: 50 dB" in line)
    assert "warning" in line
    assert json.loads(done.stdout)


@pytest.mark.parametrize(("end", "is_short"), [("01:05", True), ("03:00", False)])
def test_a_window_that_has_no_room_for_a_run_is_warned_of(end, is_short):
    windows = [{"start": "01:00", "end": end}]
    warnings = advice(Config.model_validate(settings(triggers={"windows": windows})))
    assert any("longest maintenance window is 5 min" in text for text in warnings) == is_short
