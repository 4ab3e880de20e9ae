"""The page and the report of a link that is tuned in both directions."""

from dataclasses import replace

import pytest

from supertune._daemon.status import ChartPoint
from supertune._http.page.report import report_html
from supertune._model.records import Edit, RunRecord
from supertune._model.result import Diagnosis, DirectionResult, Estimate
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
    two_way,
)

DASH, MINUS = "\N{EN DASH}", "\N{MINUS SIGN}"
FORWARD, REVERSE = "Forward from west to east", "Reverse from east to west"
ROWS_DB = [[12.0, 13.0, 15.0, 14.0], [13.5, 13.25, 14.5, 16.0]]
DIRECTIONS = {"forward": [0, 1], "reverse": [2, 3]}
FOUND = Diagnosis(
    [Estimate(mhz, 100) for mhz in (100, 200, 300, 400)], [Estimate(500, 100), Estimate(600, 100)]
)


def report(run):
    return parse(report_html(run))


def tile(page, label):
    return [text(one) for one in page.xpath("//dt[.=$label]/../dd", label=label)]


def card(page, heading):
    (found,) = page.xpath("//section[h2[starts-with(., $heading)]]", heading=heading)
    return found


def figures(section):
    return section.xpath(".//svg[@role='img']")


def test_each_direction_has_its_own_gain_and_margin():
    page = report(record(two_way(), ROWS_DB))
    assert tile(page, "Change in worst SNR") == [
        "+1.25 dB forward 12.00 → 13.25 dB",
        "+0.50 dB reverse 14.00 → 14.50 dB",
    ]
    assert [one[:5] for one in tile(page, "Least margin over a floor")] == ["+3.00", "+5.00"]
    charts = [figure.get("aria-label") for figure in figures(card(page, "Convergence"))]
    assert charts[::3] == ["From 12.00 to 13.25 dB", "From 14.00 to 14.50 dB"]


def test_tables_keep_the_directions_apart():
    write = Edit(at=NOW, phase="step", device="east", before_mhz={}, after_mhz={"OCH-2": 1})
    page = report(record(two_way(), ROWS_DB, writes=[write]))
    table = rows(page, "Subchannels before and after")
    assert [row[0] for row in table] == [FORWARD, "1", "2", REVERSE, "2 reverse", "1 reverse"]
    assert table[5][-2:] == ["east/OCH-1", "west/OCH-1"]
    assert table[5][1:4] == ["15.00", "14.50", f"{MINUS}0.50"]
    assert rows(page, "Measurements")[1][2:6] == ["13.25", "13.50 13.25", "14.50", "14.50 16.00"]
    assert rows(page, "Writes")[0][5:7] == ["OCH-2", "2 reverse"]


def test_each_passband_has_a_spectrum_of_its_own_filter_and_signals():
    group = two_way()
    forward, back = group.passbands
    group = replace(group, passbands=(forward, replace(back, width_mhz=75_000)))
    status = one_status("sc", snr_db=ROWS_DB[0], frequencies_mhz=list(group.planned_mhz))
    section = card(detail_view(status, group=group), "Spectrum")
    assert [text(title) for title in section.iter("h3")] == [FORWARD, REVERSE]
    assert [figure.get("aria-label").split()[-3] for figure in figures(section)] == [
        *("70.4", "75")
    ]
    assert [list(map(text, one.xpath(".//text[tspan]"))) for one in figures(section)] == [
        *(["12.00 dB", "13.00 dB"], ["15.00 dB", "14.00 dB"])
    ]


@pytest.mark.parametrize("kind", ["watched", "unheard"])
def test_a_far_end_that_only_follows_is_not_shown(kind):
    assert report_html(record(two_way(kind=kind))) == report_html(record(layout([32, 32])))


def test_a_record_with_only_a_layout_is_shown_as_one_with_a_group():
    run = record(layout([32, 64], required_snr_db=[10, 12]))
    old = RunRecord.model_validate_json(run.model_dump_json(exclude={"group"}))
    assert report_html(old) == report_html(run)


def test_no_gap_lies_between_the_directions():
    page = detail_view(one_status("sc"), group=two_way(), diagnosis=FOUND)
    assert rows(page, "Estimated frequency errors") == [
        [FORWARD],
        ["1", "+0.10 ± 0.10", "+0.50 ± 0.10"],
        ["2", "+0.20 ± 0.10", DASH],
        [REVERSE],
        ["1 reverse", "+0.30 ± 0.10", "+0.60 ± 0.10"],
        ["2 reverse", "+0.40 ± 0.10", DASH],
    ]


def test_a_run_from_before_the_reverse_direction_was_tuned_is_shown_as_it_was():
    run, found = record(layout([32, 32])), Diagnosis(FOUND.laser_offsets[:2], [], ["A note."])
    page = detail_view(one_status("sc"), run, two_way(), diagnosis=found)
    assert len(figures(card(page, "Last run"))) == 4
    assert text(card(page, "Diagnosis")).endswith("A note.")


def test_a_dark_direction_leaves_the_other_its_figures():
    snr_db = [12.0, 13.0, None, None]
    status = one_status("sc", state="dark", snr_db=snr_db, sampled_at=NOW - 5)
    page = detail_view(status, group=two_way(), readings=[ChartPoint(at=NOW, snr_db=snr_db)])
    assert tile(page, "Worst SNR") == [
        "12.00 dB forward sampled 5 s ago",
        f"{DASH} reverse 2 of 2 have no valid SNR",
    ]
    assert page.xpath("//dt[.='Worst SNR']/../dd/@class") == ["", "bad"]
    assert [one.split()[0] for one in tile(page, "Margin")] == ["+3.00", DASH]
    charts = figures(card(page, "SNR over time"))
    assert [len(one.xpath(".//path[contains(@class, 'series')]")) for one in charts] == [2, 0]
    course = card(report(record(two_way(), [snr_db])), "Convergence")
    assert text(course).endswith(f"{REVERSE} No valid SNR was measured.")


def test_the_last_gain_is_given_by_direction_until_another_run_begins():
    last = record(two_way(), ROWS_DB)
    status = one_status("sc", last_run=last)
    gains = tile(detail_view(status, last, two_way()), "Last run")
    assert [one.split(" improved")[0] for one in gains] == ["+1.25 dB forward", "+0.50 dB reverse"]
    (gain,) = tile(detail_view(status, record(two_way(), id="next"), two_way()), "Last run")
    assert gain.startswith("+1.25 dB overall")


def test_each_gain_has_its_own_uncertainty():
    run = record(two_way(), ROWS_DB, gain_uncertainty_db=0.07)
    own = [DirectionResult(way, 0, 1, 1, db) for way, db in (("forward", 0.001), ("reverse", 0.2))]
    run = run.model_copy(update={"result": replace(run.result, directions=own)})
    status = one_status("sc", last_run=run)
    page = detail_view(status, run, two_way())
    for gains in (tile(report(run), "Change in worst SNR"), tile(page, "Last run")):
        assert [one.split(" dB")[0] for one in gains] == ["+1.00 ± 0.01", "+1.00 ± 0.20"]
    assert rows(page, "Runs")[0][2] == "+1.25 ± 0.07"
    assert "Improved +1.25 ± 0.07 dB" in text(parse(fleet_html([status])))


def test_the_list_gives_each_directions_snrs():
    status = one_status("sc", snr_db=[12.0, 13.0, None, 14.0], directions=DIRECTIONS)
    assert [text(one) for one in parse(fleet_html([status])).xpath("//td/div")] == [
        "12.00 to 13.00 forward",
        "14.00 reverse1 of 2 missing",
    ]


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_a_devices_name_stays_text(name):
    def pages(group):
        run = record(group, ROWS_DB)
        return report(run), detail_view(one_status("sc"), run, group, diagnosis=FOUND)

    for page, plain in zip(pages(two_way(far=name)), pages(two_way()), strict=True):
        assert [(e.tag, e.keys()) for e in page.iter()] == [(e.tag, e.keys()) for e in plain.iter()]
        assert text(page.find(".//h3")) == f"Forward from west to {name}"
