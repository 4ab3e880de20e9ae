"""What people type and paste is read as they meant it, or refused, or queried."""

import os
import pty

import pytest
from rich.console import Console

from supertune._by_hand.doubts import doubts
from supertune._by_hand.notation import read_frequencies
from supertune._by_hand.saved import HandVisit
from supertune._by_hand.sheet import Sheet
from supertune._cli.by_hand import keyboard
from supertune_common.errors import InputError
from tests.agent.by_hand.bench import PLAN_MHZ, new_search

ROW = "14.2 15.1 15 13.9"


@pytest.fixture(scope="module")
def blank(tmp_path_factory):
    own = {i: {"rx": {"device": "east", "channel": f"OCH-1-{i + 1}"}} for i in range(4)}
    return new_search(tmp_path_factory.mktemp("plan"), own=own)


@pytest.fixture
def search(blank):
    return blank.model_copy(deep=True)


def typed(search, text, shift_mhz=0):
    at = (search.start_mhz[0] + shift_mhz, *search.start_mhz[1:])
    visit = HandVisit(setpoints_mhz=at, phase="probe")
    sheet = Sheet(search, visit)
    for line in text.split("\n"):
        sheet.enter(line)
    return visit


def values(visit):
    return [reading.value for _, reading in sorted(visit.readings.items())]


@pytest.mark.parametrize(
    "text",
    [
        ROW,
        "14,2 15,1 15 13,9",
        "14,2; 15,1; 15,0; 13,9;",
        "14,2, 15,1, 15, 13,9",
        "14.2,15.1,15,13.9",
        '"14,2","15,1","15","13,9"',
        "\ufeff14,2\u00a0dB\t15,1\u202fdB\t15dB\t13.9 DB\t\t",
        "1.42E+01\t1,51E+01\t1.50E+01\t1.39E+01",
        "14.2\n15,1 dB\n+15.\n13.9",
        "SNR (dB)\t14.2\t15.1\t15\t13.9",
        "Run 7\t14.2\t15.1\t15\t13.9",
        "1\t14.2\t15.1\t15\t13.9",
        "2026-12-21 10:15:00\t14.2\t15.1\t15\t13.9",
        "21.12.2026 10:15;14,2;15,1;15;13,9",
        "Channel\tSNR [dB]\n1\t14,2\n2\t15,1\n3\t15\n4\t13,9",
        "4\t13.9\n3\t15\n1\t14.2\n2\t15.1",
        "ch4\tch3\tch2\tch1\n13.9\t15\t15.1\t14.2",
        "ch2=15.1, Ch 1: 14.2, RX-4 13.9, #3 15",
        "ch1,14.2\nch2,15.1\nch3,15\nch4,13.9",
        "1:14.2 3:15 2:15.1 4:13.9",
        "SNR2: 15.1 SNR1: 14.2 snr_3=15 SNR4 13.9",
        "15.1\tch2\nch1\t14.2\tin service\n3;15;OK\n13.9,ch4",
        "1. 14.2\n2) 15.1\nsubchannel 03: 15\n4 = 13.9",
        "OCH-1-2 15.1\neast/OCH-1-1\t14.2\noch-1-4;13,9\nOCH-1-3: ESNR 15 dB",
        "1/1/c1 14.2\n1/1/2 15.1\nOptics0/0/0/3 15\nPort 9: 13.9",
        "1 193.048250 THz 14.2\n2\t193,08275\t15,1\n| 3 | 15 |\n4 13.9 dB SNR",
        "\uff11\uff14.\uff12 15.1 15 13.9",
    ],
)
def test_a_row_is_read_however_it_is_written(search, text):
    assert values(typed(search, text)) == [14.2, 15.1, 15, 13.9]


@pytest.mark.parametrize(
    "text",
    [
        *("1.2e-3", "1,2e-3", "1,2E\u221203", "1.2\u00d710^-3", "1,2 x 10^(-3)", "1.2*10**-3"),
        *("1.2\u00b710\u207b\u00b3", "1.2x10-3", "0,0012", ".0012", "0.12 %", "1.2 e-3"),
        *("pre-FEC BER: 1.2e-3", "BER=1.2e-3", "1.2e-3 (BER)", "ber1.2e-3"),
    ],
)
def test_a_ber_is_read_however_it_is_written(search, text):
    assert str(typed(search, text).readings[0]) == "BER 1.20e-03"


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("9.8 dBQ dark SNR 14 no signal", ["Q 9.8 dB", "dark", "SNR 14 dB", "dark"]),
        ("9.8 Q 14 SNR 1e-3 BER 9 dB Q", ["Q 9.8 dB", "SNR 14 dB", "BER 1.00e-03", "Q 9 dB"]),
        ("Q-factor (dB)\n9\n8,5", ["Q 9 dB", "Q 8.5 dB"]),
        ("1,2e-3,1,3e-3, 10^-3,LOS", ["BER 1.20e-03", "BER 1.30e-03", "BER 1.00e-03", "dark"]),
        ("\u22121,5 dB", ["SNR -1.5 dB"]),
    ],
)
def test_each_receiver_has_a_metric_of_its_own(search, text, meant):
    assert [*map(str, typed(search, text).readings.values())] == meant


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("14,15,16,17", "commas"),
        ("14,2,15.1,15", "commas"),
        ("14.2 15.1 15", "3 values"),
        (f"{ROW} {ROW}", "8 values"),
        ("14.2\t\t15\t13.9", "empty cell"),
        ("\t15.1", "empty cell"),
        ("Q 9,8; LOS; 10^-3; 9", "too small for Q"),
        ("14.2 n/a 15 13.9", "3 values"),
        ("#N/A", "not a number"),
        ("l4.2", "no reading"),
        ("1O.2", "not a number"),
        ("14.2.1", "not a number"),
        ("14..2", "not a number"),
        ("14.2-15.1", "not a number"),
        ("- 14.2", "not a number"),
        ("14.2 or so", "follows"),
        ("<1e-9", "not a number"),
        ("nan", "no reading"),
        ("1e999", "no receiver has"),
        ("142", "decimal point"),
        ("BER 0", "says nothing"),
        ("0.00E+00", "says nothing"),
        ("BER 1.2e3", "exponent"),
        ("BER 14 dB", "wrong unit"),
        ("OSNR 24.1", "no use"),
        ("-12.5 dBm", "no use"),
        ("post-FEC BER 1e-15", "no use"),
        ("ch5: 14.2", "no receiver is called"),
        ("1: 14.2\n1: 14.3", "already"),
        ("ch1: ch2: 14.2", "no value"),
        ("1" * 5000, "too long"),
    ],
)
def test_what_is_in_doubt_is_refused(search, text, why):
    with pytest.raises(InputError, match=why):
        typed(search, text)


def test_a_receiver_keeps_its_metric(search):
    search.visits.append(typed(search, "Q 9.8\n1e-3\n14\ndark"))
    again = typed(search, "9.9 2e-3 14.1 3e-3")
    assert [one.metric for one in again.readings.values()] == ["q", "ber", "snr", "ber"]
    for text in ("SNR 9.9", "1e-3", "0.001", "2: 14 dB", "2: 14", "3: Q 14"):
        with pytest.raises(InputError, match=r"two metrics|exponent"):
            typed(search, text)


def test_a_tools_own_labels_keep_their_first_meaning(search):
    search.visits.append(typed(search, "A 11\nB 12\nC 13\nD 14"))
    assert values(typed(search, "D 14.5\nA 11.5\nC 13.5\nB 12.5")) == [11.5, 12.5, 13.5, 14.5]


@pytest.mark.parametrize(
    ("text", "shift_mhz", "why"),
    [
        ("1.42 15.2 15 13.9", 5000, "more than the retune explains"),
        (ROW, 500, "pasted twice"),
        ("14.2 15.1 15 11.9", 500, "no retune to explain it"),
        ("14.2 dark 15 13.9", 0, "had light"),
        (ROW, 0, None),
        ("12.2 15.9 15.1 13.8", 1500, None),
        ("dark 15.2 15 13.9", 4000, None),
    ],
)
def test_a_slip_is_queried(search, text, shift_mhz, why):
    search.visits.append(typed(search, ROW))
    found = doubts(search, typed(search, text, shift_mhz))
    assert [why in one for one in found] == ([True] if why else [])


def test_a_slip_in_the_first_row_is_queried(search):
    for text in ("1.42 15.1 15 13.9", "41.2 15.1 15 13.9", "4.2 15.1 15 13.9"):
        assert [one[:7] for one in doubts(search, typed(search, text))] == ["1 reads"]


def test_frequencies_are_read_in_any_unit():
    assert read_frequencies("193,04825; 193082.75 GHz 193117250\t193.15175THz") == list(PLAN_MHZ)


@pytest.mark.parametrize(
    "raw",
    [
        "14,2\u00a0dB\r\n\r\n1\u00d710^-3".encode(coding)
        for coding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")
    ],
)
def test_a_pipe_may_have_any_usual_encoding(search, monkeypatch, raw):
    ours, theirs = os.pipe()
    os.write(theirs, raw)
    os.close(theirs)
    monkeypatch.setattr(keyboard, "_STDIN", ours)
    keys = keyboard.Keyboard(Console(quiet=True))
    assert values(typed(search, f"{keys.ask('')}\n{keys.ask('')}")) == [14.2, 1e-3]
    with pytest.raises(EOFError):
        keys.ask("")
    os.close(ours)


def test_the_rest_of_a_paste_is_not_kept_for_the_next_question(monkeypatch):
    theirs, ours = pty.openpty()
    monkeypatch.setattr(keyboard, "_STDIN", ours)
    keys = keyboard.Keyboard(Console(quiet=True))
    os.write(theirs, b"14.1\n14.2\n14.3\n14.4")
    assert (keys.ask(""), keys.drop_pasted()) == ("14.1", 3)
    os.write(theirs, b"15\n")
    assert keys.ask("") == "15"
    os.close(ours)
    os.close(theirs)
