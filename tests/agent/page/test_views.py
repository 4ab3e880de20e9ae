"""The views that the page polls for."""

from urllib.parse import parse_qs

import pytest

from supertune._model.state import Hold, Stop
from tests.agent.page.samples import (
    AWKWARD_NAMES,
    NOW,
    detail_view,
    fleet_html,
    layout,
    one_status,
    parse,
    record,
    rows,
    text,
    with_moved_powers,
)

HOLD = Hold(author="noc", reason="splice work", since=NOW, until=NOW + 7200)


@pytest.mark.parametrize(
    ("mode", "simulated", "label"),
    [
        ("live", False, "LIVE"),
        ("observe", False, "OBSERVE"),
        ("dry-run", True, "DRY RUN"),
        ("live", True, "SIMULATED"),
        ("observe", True, "SIMULATED, OBSERVE"),
    ],
)
def test_the_mode_is_named(mode, simulated, label):
    page = parse(fleet_html([], mode=mode, simulated=simulated))
    assert text(page.find(".//p/span/b")) == label


def test_a_refused_reload_is_shown():
    assert "line 3: <bad>" in text(parse(fleet_html([], reload_error="line 3: <bad>")))


def test_each_name_stays_text_and_its_link_leads_back_to_it():
    links = parse(fleet_html(map(one_status, AWKWARD_NAMES))).xpath("//tbody//a")
    assert sorted(link.text for link in links) == sorted(AWKWARD_NAMES)
    for link in links:
        assert parse_qs(link.get("href")[1:]) == {"superchannel": [link.text]}


def test_trouble_is_counted_and_put_in_words():
    statuses = [
        one_status("fine"),
        one_status("paused", state="paused"),
        one_status("low", -0.5),
        one_status("odd", state="from_the_future", snr_db=[]),
        one_status("dark", state="dark", snr_db=[None, 12.0]),
    ]
    words = text(parse(fleet_html(statuses)))
    for expected in ("Need attention 3", "below floor", "From the future", "1 of 2 missing"):
        assert expected in words


def test_agents_are_named_only_where_there_are_several():
    assert "alpha" not in text(parse(fleet_html([one_status("a"), one_status("b")])))
    both = text(parse(fleet_html([one_status("a"), one_status("b", agent="beta")])))
    assert "a on alpha" in both
    assert "b on beta" in both


@pytest.mark.parametrize(
    ("keys", "orders"),
    [
        ({}, ["trigger", "pause", "rollback"]),
        ({"writable": False}, ["pause"]),
        ({"state": "paused", "pause": HOLD}, ["resume", "rollback"]),
        ({"state": "held"}, ["accept"]),
        (
            {"state": "running", "current_run": record(), "phase": "probe"},
            ["abort", "pause", "rollback"],
        ),
        ({"state": "held", "stop": Stop(**dict(HOLD), kind="dark")}, ["resume", "rollback"]),
    ],
)
def test_only_orders_that_make_sense_are_offered(keys, orders):
    page = detail_view(one_status("sc", **keys))
    assert page.xpath("//button[not(@disabled)]/@data-order") == orders


def test_a_superchannel_of_which_nothing_is_known_shows_its_plan():
    words = text(detail_view(one_status("sc", state="silent", snr_db=[])))
    assert "the lasers have not been read" in words
    assert "2 of 2 have no valid SNR" in words


def test_powers_are_shown_as_they_are_and_as_the_last_run_changed_them():
    run = with_moved_powers(record(layout([32, 32])))
    status = one_status("sc", frequencies_mhz=[*run.group.planned_mhz], powers_dbm=[1.5, 0.3])
    page = detail_view(status, run, run.group)
    assert [row[6] for row in rows(page, "Subchannels")] == ["1.50", "0.30"]
    assert "1.5 dBm" in text(page.find(".//section[@data-key='spectrum']"))
    assert [cell[1:] for cell in rows(page, "Subchannels before and after")[1][6:8]] == [
        *("2.00", "2.40")
    ]


def test_a_run_links_to_its_view_only_where_this_agent_has_it():
    run = record(layout([32, 32]))
    ours, theirs = (detail_view(one_status("sc", agent=name), run) for name in ("alpha", "beta"))
    assert f"#run={run.id}" in ours.xpath("//@href")
    assert theirs.xpath("//@href") == ["#"]
    assert "looked after by beta" in text(theirs)
