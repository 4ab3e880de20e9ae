"""The report, read as a ticket system would: with no script and no browser."""

import asyncio
import math
import re
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from supertune._control.destination import Destination
from supertune._http.page.report import report_html, write_report
from tests.agent.page.samples import (
    AWKWARD_NAMES,
    NO_END,
    layout,
    parse,
    record,
    rows,
    text,
    with_moved_powers,
)
from tests.agent.rig import BY_HAND, PLANNED, one_controller
from tests.support import virtual_time

DASH, MINUS = "\N{EN DASH}", "\N{MINUS SIGN}"


def report(run):
    return parse(report_html(run))


def test_it_holds_every_figure_of_the_run():
    page = report(record())
    assert rows(page, "Subchannels before and after")[0] == [
        *("1", "12.00", "13.25", "+1.25", "+4.25", "+0.10", "193.047200", "193.047300", "9.00"),
        *("32", "west/sc-1", "east/sc-1"),
    ]
    assert rows(page, "Writes")[1] == [
        *("2", "08:01:40", "step", "sc", "Applied", "sc", "193.047250", "193.047300", "+0.05")
    ]
    assert [row[2] for row in rows(page, "Measurements")] == ["12.00", "12.50", "13.25"]
    for words in ("Why it ran Asked for by sc", "Why it stopped sc is done.", "floor +3.00 dB"):
        assert words in text(page)
    assert len(page.xpath("//svg[@role='img']")) == 6


TRADE_DB = [[15.0, 12.0, 14.0], [13.75, 13.5, 14.0]]


def test_the_worst_margin_comes_first_and_a_fall_is_explained():
    page = report(record(layout([32] * 3, min_snr_db=[9, 9, 11.5]), TRADE_DB))
    assert text(page.find(".//dl/div")) == "Worst margin after +2.50 dB +2.50 dB before"
    assert [row[0] for row in rows(page, "Subchannels before and after")] == ["3", "2", "1"]
    assert "The worst margin stayed at +2.50 dB." in text(page)
    words = text(report(record(layout([32] * 3), TRADE_DB)))
    assert "The worst margin rose from +3.00 to +4.50 dB. Neighbours share" in words
    assert "subchannel 1 lost 1.25 dB, and still has 4.75 dB of margin" in words


def test_without_floors_the_worst_snr_comes_first():
    page = report(record(layout([32] * 3, min_snr_db=[None] * 3), TRADE_DB))
    assert text(page.find(".//dl/div")) == "Worst SNR after 13.50 dB 12.00 dB before"


@pytest.mark.parametrize("keys", [{"outcome": "aborted"}, {"kind": "rollback"}])
def test_a_fall_that_no_search_chose_is_not_explained_away(keys):
    assert "Neighbours share" not in text(report(record(layout([32] * 3), TRADE_DB, **keys)))


def test_powers_are_shown_before_after_and_along_the_run():
    page = report(with_moved_powers(record(layout([32, 32]))))
    table = rows(page, "Subchannels before and after")
    assert [[cell.replace(MINUS, "-") for cell in row[6:8]] for row in table] == [
        *(["-2.00", "-1.60"], ["-2.00", "-2.40"])
    ]
    assert rows(page, "Measurements")[1][4] == f"{MINUS}1.80 {MINUS}2.20"
    assert page.xpath("//svg[contains(@aria-label, 'launch power')]")
    assert "ower" not in text(report(record()).body)


def test_a_write_of_power_alone_is_listed():
    run, change = record(), {"before_dbm": {"a": -2.0}, "after_dbm": {"a": -1.7}}
    alone = run.writes[0].model_copy(update={"before_mhz": {}, "after_mhz": {}, **change})
    page = report(with_moved_powers(record(writes=[alone, run.writes[1]])))
    first, second = (row[5:] for row in rows(page, "Writes"))
    assert first == ["a", DASH, DASH, DASH, f"{MINUS}2.00", f"{MINUS}1.70", "+0.30"]
    assert second[3:] == ["+0.05", DASH, DASH, DASH]
    assert "largest 50 MHz; limit 500, largest 0.3 dB; limit 0.5" in text(page)


def test_the_figures_stand_alone_as_svg(tmp_path):
    run = with_moved_powers(record(name="<b>\x01&", simulated=True))
    svg = etree.parse(write_report(run, tmp_path / "figures.SVG")).getroot()
    assert svg.tag == "{http://www.w3.org/2000/svg}svg"
    assert svg[0].text.startswith("SIMULATED")
    assert svg[0].text.endswith("<b>\ufffd&")
    assert svg.xpath("//*[local-name()='desc']/text()") == report(run).xpath("//svg/@aria-label")
    assert not [one for one in svg.xpath("//@*") if re.search(r"%|var\(|light-dark", one)]
    carriers = svg.xpath("//*[@fill-opacity='0.24']")
    assert len({one.get("fill") for one in carriers}) == 4
    points = (re.findall(r"([\d.]+),", one.get("d")) for one in carriers)
    assert 700 < max(float(x) for xs in points for x in xs) < 820


def test_it_runs_nothing_and_fetches_nothing():
    html = report_html(record())
    assert parse(html).xpath("//script | //@src | //@href") == ["data:,"]
    assert "url(" not in html
    assert "@import" not in html


def test_only_a_simulated_run_is_marked_and_every_section_is():
    assert "simulated" not in text(report(record()).body).lower()
    page = report(record(simulated=True))
    assert page.findtext(".//title").startswith("SIMULATED")
    assert text(page.body).startswith("SIMULATED")
    assert all("(simulated)" in text(heading) for heading in page.iter("h2"))


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_a_name_stays_text(name):
    def shape(page):
        return [(element.tag, element.keys()) for element in page.iter()]

    page = report(record(name=name))
    assert shape(page) == shape(report(record()))
    assert text(page.find(".//h1/bdi")) == rows(page, "Writes")[0][3] == name
    assert f"Asked for by {name}: {name}" in text(page)


@pytest.mark.parametrize("missing", [None, math.nan, -math.inf])
def test_a_missing_snr_is_never_a_number(missing):
    page = report(record(layout([32, 32]), [[12.0, 13.0], [12.5, missing]]))
    assert rows(page, "Subchannels before and after")[1][1:4] == ["13.00", DASH, DASH]
    assert f"Change in worst SNR {DASH}" in text(page)


def test_a_killed_run_shows_what_was_recorded_and_what_is_in_doubt():
    run = record()
    pending = run.writes[-1].model_copy(update={"status": "pending"})
    page = report(record(**NO_END, writes=[pending]))
    assert text(page.find(".//h1")) == "sc Unfinished"
    for words in ("no result", "Last measured (THz)", "may or may not have taken it"):
        assert words in text(page)


def test_a_run_killed_before_its_first_measurement():
    page = report(record(**NO_END, writes=[], trace=[]))
    assert "Nothing was written" in text(page)
    assert not page.xpath("//svg")


def test_a_trial_is_headed_by_its_verdict():
    page = report(record(kind="commission", outcome="unchanged", reason="drops_signal"))
    assert text(page.find(".//h1")) == "sc Drops the signal"
    assert "Commissioning trial" in text(page)


def test_the_objective_is_the_one_that_the_run_had():
    plan = layout([32, 64], objective="mean", required_snr_db=[10, 12])
    page = report(record(plan, [[12.0, 13.0], [14.0, 13.0]]))
    assert "Change in mean margin over the required SNR +1.00 dB 1.50 → 2.50 dB" in text(page)


@settings(max_examples=30)
@given(st.data(), st.sampled_from([1, 2, 5, 8, 9, 32]), st.booleans())
def test_any_superchannel_can_be_reported(data, size, is_stranded):
    def each(values):
        return st.lists(values, min_size=size, max_size=size)

    plan = layout(
        data.draw(each(st.sampled_from([10, 31.5, 64, 200]))),
        roll_offs=data.draw(each(st.sampled_from([0, 0.1, 1]))),
        min_snr_db=data.draw(each(st.sampled_from([None, -5, 9, 30]))),
    )
    rows_db = data.draw(st.lists(each(st.none() | st.floats(-40, 60)), min_size=1, max_size=3))
    run = record(plan, rows_db)
    page = report(run.model_copy(update={"result": replace(run.result, stranded=is_stranded)}))
    assert len(rows(page, "Subchannels before and after")) == size
    assert len(page.xpath("//path[contains(@class, 'carrier')]")) == 2 * size
    assert ("not walked back" in text(page)) == is_stranded


@virtual_time
async def test_real_runs_of_each_kind():
    async with one_controller() as rig:
        controller, shown = rig.controller, {}

        def show(run):
            page = report(rig.journal.run(run.id))
            assert run.explanation in text(page)
            assert len(page.xpath("//tbody[@class='write']")) == len(run.writes) > 0
            shown[run.kind, text(page.find(".//h1/span"))] = text(page)

        rig.inject("refuse", device="north", after_writes=2, duration_s=600)
        show(await controller.optimize(BY_HAND))
        await asyncio.sleep(700)
        show(await controller.recover())
        show(await controller.optimize(BY_HAND))
        show(await controller.go_to(Destination(PLANNED), BY_HAND, force=True))
        rig.inject("dark", device="east", channel="OCH-2", after_writes=0, duration_s=100)
        dark = await controller.optimize(BY_HAND)
    assert text(report(dark).find(".//h1/span")) == "Aborted"
    assert [kind for kind, _ in shown] == ["optimize", "recovery", "optimize", "rollback"]
    assert "Last seen (THz)" in shown["optimize", "Stranded"]
    assert "Light against setpoint" in shown["optimize", "Improved"]
