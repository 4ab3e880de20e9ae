"""`supertune decode`."""

import csv
import json

import pytest

from supertune._cli.commands.decode import command
from supertune_drivers import InputError
from tests.support import ROOT, supertune, supertune_json

SAMPLES = ROOT.parent / "shared" / "samples"
LINE = "och,name=A,source=west state/esnr/instant=16.6,state/frequency=193100000u\n"


def dead(*channels):
    quality = {(name, metric): (0, False) for name in channels for metric in ("snr", "q", "ber")}
    return quality | {(name, "frequency"): (191_600_000, True) for name in channels}


EXPECTED = {
    "featureprofiles_400zr_platform.json": {
        ("Ethernet4/1-Optical0", "frequency"): (196_000_000, True)
    },
    "odtn_emulator_rpc_reply.xml": {("oe1/1", "frequency"): (194_700_000, True)},
    "onos_cassini_config.xml": {
        ("oc1/1", "frequency"): (194_700_000, True),
        ("oc1/2", "frequency"): (194_750_000, True),
    },
    "onos_terminal_device.xml": dead("channel-10101", "channel-10102"),
    "telegraf_12831_expected.lp": {},
    "telegraf_12831_responses.json": {},
    "tfs_transponders_x4.xml": dead("channel-1", "channel-2", "channel-3", "channel-4"),
}


@pytest.fixture
def decode(tmp_path, capsys):
    """The rows and the notes for some content, without the cost of a process."""

    def decode(content, source=None):
        path = tmp_path / "capture"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        command(path, source, as_json=True)
        output = capsys.readouterr()
        return [tuple(row.values()) for row in json.loads(output.out)], output.err

    return decode


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="the public sample payloads are not here")
def test_public_payloads(decode):
    with (SAMPLES / "MANIFEST.tsv").open() as manifest:
        assert {row["file"] for row in csv.DictReader(manifest, delimiter="\t")} >= set(EXPECTED)
    for name, expected in EXPECTED.items():
        rows, notes = decode((SAMPLES / name).read_bytes())
        found = {row[:2]: row[2:] for row in rows}
        assert len(found) == len(rows), name
        assert expected.items() <= found.items(), name
        assert (not rows) == (not expected) == ("nothing of use" in notes), name


def test_the_installed_command(tmp_path):
    assert supertune_json("decode", "-", input=LINE) == [
        {"channel": "A", "metric": "snr", "value": 16.6, "valid": True},
        {"channel": "A", "metric": "frequency", "value": 193_100_000, "valid": True},
    ]
    table = supertune("decode", "-", input='{"channel": "[red]\\u001b\\ud800", "snr": "NA"}').stdout
    assert table.split()[-6:] == ["[red]\\x1b?", "snr", "no", "data", "dB", "no"]
    assert "absent" in supertune("decode", tmp_path / "absent", expect=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_files_as_editors_save_them(decode, encoding):
    xml = (
        '\r\n<?xml version="1.0" encoding="cp1252"?>\r\n<system/>'
        "<component><name>é</name><optical-channel>"
        "<state><osnr><instant>30</instant></osnr></state></optical-channel></component>"
    )
    assert decode(xml.encode(encoding))[0] == [("é", "osnr", 30, True)]


def test_a_name_in_a_legacy_code_page_is_not_guessed(decode):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        decode(LINE.replace("name=A", "name=é").encode("cp1252"))


def test_a_logical_channel_without_an_assignment_is_shown_by_index(decode):
    rows, notes = decode('otn,index=8000 esnr/instant=16.6,pre_fec_ber/instant=0,q_value/avg="NA"')
    assert rows == [
        ("8000", "snr", 16.6, True),
        ("8000", "ber", 0, True),
        ("8000", "q", None, False),
    ]
    assert "logical_channels" in notes
    assert "average" in notes


def test_sources_are_kept_apart(decode):
    capture = 'a,index=1,source=west optical_channel="A"\n' + "".join(
        f"otn,index=1,source={source} esnr/instant={snr}\n"
        for source, snr in (("west", 16), ("east", 9))
    )
    rows, notes = decode(capture)
    assert rows == [("A", "snr", 16, True), ("1", "snr", 9, True)]
    assert "--source" in notes
    assert decode(capture, "west")[0] == rows[:1]
    with pytest.raises(InputError, match="west, east"):
        decode(capture, "north")


def test_a_link_that_dies_during_a_capture(decode):
    capture = "".join(
        f"och,name=A esnr/instant={snr},pre_fec_ber/instant=0 {1700000000 + second}\n"
        for second, snr in enumerate((22, 0))
    )
    assert [row[3] for row in decode(capture)[0]] == [True, True, False, False]


def test_alarms_are_noted_and_a_broken_capture_names_its_line(decode):
    assert "7 is raised: MAJOR" in decode('{"alarm": {"id": 7, "severity": "MAJOR"}}')[1]
    with pytest.raises(InputError, match=r"capture: not valid JSON.*line 2"):
        decode('{"a":\n')
