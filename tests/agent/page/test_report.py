"""The report, read as a ticket system would: with no script and no browser."""

import asyncio
import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from supertune._http.page.report import report_html
from tests.agent.page.samples import AWKWARD_NAMES, NO_END, layout, parse, record, rows, text
from tests.agent.rig import BY_HAND, PLANNED, one_controller
from tests.support import virtual_time

DASH = "\N{EN DASH}"


def report(run):
    return parse(report_html(run))


def test_it_holds_every_figure_of_the_run():
    page = report(record())
    assert rows(page, "Subchannels before and after")[0][2:] == [
        *("32", "193.047200", "193.047300", "+0.10", "12.00", "13.25", "+1.25", "9.00")
    ]
    assert rows(page, "Writes")[1] == [
        *("2", "08:01:40", "step", "sc", "Applied", "sc", "193.047250", "193.047300", "+0.05")
    ]
    assert [row[-1] for row in rows(page, "Measurements")] == ["12.00", "12.50", "13.25"]
    for words in ("Why it ran Asked for by sc", "Why it stopped sc is done.", "floor +3.00 dB"):
        assert words in text(page)
    assert len(page.xpath("//svg[@role='img']")) == 6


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
    assert rows(page, "Subchannels before and after")[1][6:9] == ["13.00", DASH, DASH]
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
        show(await controller.go_to(tuple(PLANNED), BY_HAND, force=True))
        rig.inject("dark", device="east", channel="OCH-2", after_writes=0, duration_s=100)
        dark = await controller.optimize(BY_HAND)
    assert text(report(dark).find(".//h1/span")) == "Aborted"
    assert [kind for kind, _ in shown] == ["optimize", "recovery", "optimize", "rollback"]
    assert "Last seen (THz)" in shown["optimize", "Stranded"]
    assert "Light against setpoint" in shown["optimize", "Improved"]
