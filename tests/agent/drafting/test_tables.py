import re

import openpyxl
import pytest

from supertune._config.load import load_config
from supertune._drafting.table import read_table
from supertune._drafting.writing import network_draft
from supertune_common.errors import InputError
from tests.support import ROOT

PAGE = (ROOT / "docs" / "networks.md").read_text()
TABLE = re.search(r"```csv\n(.*?)```", PAGE, re.DOTALL)[1]
HEAD = "name,frequency,width,symbol rate,route"


@pytest.fixture
def drafted(tmp_path):
    def draft(content, name="t.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        text = network_draft(read_table(tmp_path / name, **options), "net").text
        (tmp_path / "draft.yaml").write_text(text)
        return load_config(tmp_path / "draft.yaml")

    return draft


def filters(group, direction="forward"):
    """The names in each, with its width in GHz."""
    names = [laser.port.channel.removeprefix("OCH-") for laser in group.lasers]
    return {
        "".join(names[i] for i in one.signals): one.width_mhz / 1000
        for one in group.passbands
        if one.direction == direction
    }


def test_adjacent_channels_that_take_one_way_through_a_roadm_share_a_filter(drafted):
    group = drafted(TABLE).groups["net"]
    assert filters(group) == {"abd": 112.5, "ab": 75, "bc": 75, "a": 37.5, "c": 37.5, "d": 37.5}
    assert group.goal.required_snr_db == (7, 7, 9, 9)


GERMAN = """\
sep=;
Kanalplan Süd;;;

Channel ID;Centre Frequency [GHz];Slot_GHz;Baud Rate (Gbaud);From;Via;To;Req. SNR;Remark
a;193.000,0;37,5;34;Brest;Lorient;Vannes;7,0
;;;;
b;193 037,5;37,5;34;BREST;"Lorient, Vannes";Rennes;7 dB;new
c;193.075;37,5;34;Lorient;Vannes;Rennes;9
d;193075;37,5;34;Brest;;Lorient;9
Total;772.187,5;150
"""
NANOMETRES = """\
ID\tWavelength\tBaud\tPath\tRequired SNR (dB)
\t[nm]\t\t\t
a\t1553.33\t34e9\tBrest>Lorient>Vannes\t7
b\t1553.03\t34\tBrest → Lorient → Vannes → Rennes\t7
c\t1552.73\t34\tLorient -> Vannes -> Rennes\t9
d\t1552.73\t34\tBrest => Lorient\t9
"""


@pytest.mark.parametrize(
    "content",
    [
        GERMAN.encode("cp1252"),
        GERMAN.replace("\n", "\r\n").encode("utf-8-sig"),
        NANOMETRES.encode("utf-16"),
    ],
    ids=["code page", "bom", "utf-16"],
)
def test_a_table_means_the_same_however_it_was_saved(drafted, content):
    group, plain = drafted(content).groups["net"], drafted(TABLE).groups["net"]
    assert group.signals == plain.signals
    assert [one.signals for one in group.passbands] == [one.signals for one in plain.passbands]


def test_a_workbook_is_searched_for_the_table(drafted, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Plan")
    for line in TABLE.replace(" THz", "").splitlines():
        sheet.append([float(cell) if cell[:3] == "193" else cell for cell in line.split(",")])
    book.save(tmp_path / "t.xlsx")
    assert drafted(None, "t.xlsx").groups == drafted(TABLE).groups


def test_channels_that_run_both_ways_are_turned_to_run_alike(drafted):
    rows = ["a,193,50,32,A>B", "a,193,50,32,B>A", "b,193.05,50,32,B>A", "b,193.05,50,32,A>B"]
    group = drafted("\n".join([HEAD, *rows])).groups["net"]
    assert filters(group) == filters(group, "reverse") == {"ab": 100}
    assert [laser.port.device for laser in group.lasers] == ["A", "A", "B", "B"]


def test_a_reverse_row_keeps_its_power_and_what_else_differs_is_said(drafted, tmp_path):
    rows = [f"{HEAD},power,required SNR,min SNR,modulation"]
    rows += ["a,193,50,32,A>B,1,9,,qpsk", "a,193,50,34,B>A,-1,12,8,16qam"]
    rows += ["b,193.05,50,32,B>A,2,9", "b,193.05,50,32,A>B,-2,9"]
    a, b = next(iter(drafted("\n".join(rows)).superchannels.values())).subchannels
    assert [(one.tx.device, one.power_dbm, one.reverse.power_dbm) for one in (a, b)] == [
        ("A", 1, -1),
        ("A", -2, 2),
    ]
    assert (a.symbol_rate_gbd, a.required_snr_db, a.min_snr_db) == (34, 12, 8)
    (note,) = read_table(tmp_path / "t.csv").notes
    assert "t.csv:3" in note
    assert note.endswith("symbol_rate 34 GBd, modulation qpsk, required_snr 12 dB.")


def test_at_a_junction_a_channel_that_cannot_run_alike_is_pinned(drafted):
    rows = ["a,193,50,32,A>H>B", "b,193.05,50,32,A>H>C", "c,193.1,50,32,C>H>B"]
    rows += ["d,193.05,50,32,X>B", "e,193.05,50,32,H>B"]
    group = drafted("\n".join([HEAD, *rows]), both_ways=True).groups["net"]
    assert sum(laser.is_pinned for laser in group.lasers[:5]) == 1
    assert any(one.foreign for one in group.passbands)


def test_somebody_elses_channel_is_a_neighbour_and_names_stay_text(drafted):
    rows = ['"a: [#",193,50,32,"no>x\': {",', 'b,193.05,50,32,"no>x\': {",yes']
    config = drafted("\n".join([f"{HEAD},alien", *rows]))
    (passband,) = config.groups["net"].passbands
    assert [one.frequency_mhz for one in passband.foreign] == [193_050_000]
    assert list(config.devices) == ["no", "x': {"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of headings was found"),
        ("frequency,baud\n193,32", "t.csv:1: no column is called `route`"),
        ("frequency,route\n193,A>B", "give --symbol-rate"),
        (HEAD, "has headings and no channel"),
        (f"{HEAD}\na,19.3,50,32,A>B", "t.csv:2: frequency: '19.3' is no value such as 193.1 THz"),
        (f"{HEAD}\na,193,1,50,32,A>B", "t.csv:2: has 6 cells under 5 headings"),
        (f"{HEAD}\na,193,50,32,New York\nb,194,50,32,A>B", "t.csv:2: its route needs two sites"),
        (
            f"{HEAD}\na,193,50,32,A>B>C\nb,193,50,32,B>C",
            r"t.csv:3: b at 193 THz runs into a \(.*:2",
        ),
        (HEAD + "".join(f"\n{i},{191 + i / 80},12.5,10,A>B" for i in range(257)), "257 signals"),
    ],
    ids=range(9),
)
def test_a_mistake_is_named_with_its_row(drafted, text, message):
    with pytest.raises(InputError, match=message):
        drafted(text)
