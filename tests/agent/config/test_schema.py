"""The published schemas and the reference page."""

import json
import re

import pytest
import yaml
from jsonschema import Draft202012Validator

from supertune._cli.commands.schema import command
from supertune._config.schema import configuration_schema, profile_schema, scenario_schema
from tests.agent.config.samples import CONFIGURATION, SCENARIO
from tests.support import ROOT

DOCS = ROOT / "docs"
BUILTIN = sorted((ROOT / "simulator/supertune_sim/_scenario/builtin").glob("*.yaml"))


def accepts(kind, text):
    schema = json.loads((DOCS / f"schema/{kind}.json").read_text())
    return Draft202012Validator(schema).is_valid(yaml.safe_load(text))


def test_the_published_files_are_current(tmp_path):
    command(write=tmp_path)
    for name in ("schema/configuration.json", "schema/scenario.json", "configuration-reference.md"):
        is_current = (tmp_path / name).read_bytes() == (DOCS / name).read_bytes()
        assert is_current, f"docs/{name} is out of date; run `supertune schema --write docs`"


@pytest.mark.parametrize("kind", ["configuration", "scenario"])
def test_they_are_json_schemas(kind):
    Draft202012Validator.check_schema(json.loads((DOCS / f"schema/{kind}.json").read_text()))


def test_every_built_in_scenario_passes():
    assert BUILTIN
    assert [path.name for path in BUILTIN if not accepts("scenario", path.read_text())] == []
    assert accepts("scenario", SCENARIO + "transceiver_snr: none")


@pytest.mark.parametrize(
    ("old", "new", "is_valid"),
    [
        ("", "", True),
        ("mode: live", "mode: LIVE", True),
        ("driver: gnmi", "driver: gNMI", True),
        ("137.5 GHz", "137.5ghz", True),
        ("193.1 THz", "1552.52 nm", True),
        ("OCH-1", "010", True),
        ("hitless: true", "hitless: 'Yes'", True),
        ("every: 6 h", "alarms: true", True),
        ("mode:", "mdoe:", False),
        ("max_step", "maxstep", False),
        ("known_hosts:", "knownhosts:", False),
        ("channel: OCH-1", "chanel: OCH-1", False),
        ("ca_file", "host_key", False),
        ("driver: gnmi", "driver: snmp", False),
        ("hitless: true", "hitless: maybe", False),
        ("137.5 GHz", "137.5", False),
        ("20 s", "20 dB", False),
        ("roll_off: 0.1", "roll_off: 1.1", False),
    ],
)
def test_the_configuration_schema_agrees_with_the_loader(old, new, is_valid):
    assert old in CONFIGURATION
    assert accepts("configuration", CONFIGURATION.replace(old, new)) == is_valid


def test_a_plan_for_tuning_by_hand_needs_no_devices():
    page = (DOCS / "out-of-service.md").read_text()
    assert accepts("configuration", re.search(r"# plan.yaml\n([^`]*)", page)[1])


@pytest.mark.parametrize("key", ["width", "length", "frequency", "type: filter"])
def test_the_scenario_schema_rejects_a_misspelling(key):
    assert not accepts("scenario", SCENARIO.replace(key, f"{key}s"))


def test_every_key_of_the_reference_has_a_meaning_and_every_link_a_heading():
    page = (DOCS / "configuration-reference.md").read_text()
    assert re.findall(r"(?m)^\| `.*\|  \|$", page) == []
    titles = re.findall(r"(?m)^### (.*)", page)
    anchors = [re.sub(r"[^\w-]", "", title.lower().replace(" ", "-")) for title in titles]
    assert sorted(set(re.findall(r"\(#(.*?)\)", page))) == sorted(anchors)
    assert "| `host_key` |" in page


def test_the_reference_loses_no_key_by_giving_shared_ones_once():
    shown = []
    for section in re.split(r"(?m)^#+ .*", (DOCS / "configuration-reference.md").read_text()):
        shared = " ".join(re.findall(r"(?m)^It shares .*\): (.*)", section))
        shown.append({*re.findall(r"(?m)^\| `(\w+)`", section), *re.findall(r"\w+", shared)})
    for schema in (configuration_schema(), scenario_schema(), profile_schema()):
        for name, block in {"top": schema, **schema["$defs"]}.items():
            # Only a plug-in's keys are built on `DeviceSettings` alone.
            if "properties" in block and name != "DeviceSettings":
                assert set(block["properties"]) in shown, name
