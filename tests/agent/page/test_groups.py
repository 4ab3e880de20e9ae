"""The page and the report of a group of several filters."""

from dataclasses import replace

import pytest

from supertune._daemon.status import ChartPoint
from supertune._http.page.export import measurements_csv
from supertune._http.page.report import report_html
from supertune._model.parts import part_of
from supertune._model.result import Diagnosis, Estimate, PowerEstimate
from tests.agent.page.samples import (
    NOW,
    detail_view,
    fleet_html,
    layout,
    network,
    one_status,
    parse,
    record,
    rows,
    text,
)

# The floors are 9 and 10 dB in turn, and the fourth subchannel passes both filters.
ROWS_DB = [[12.0, 14.0, 13.0, 9.5, 15.0, 14.0, 13.0], [12.5, 13.5, 12.5, 12.75, 14.0, 14.0, None]]


def glance(page):
    (figure,) = page.xpath("//svg[contains(@aria-label, 'filters')]")
    return figure


def channels(figure, words):
    return figure.xpath(".//rect[starts-with(title, $words)]", words=words)


def test_a_signal_stands_at_one_frequency_in_each_filter_that_it_passes():
    run = record(network(7), ROWS_DB)
    page = parse(report_html(run))
    upper, lower = channels(glance(page), "Subchannel 4, before")
    assert upper.get("x") == lower.get("x")
    assert float(upper.get("y")) < float(lower.get("y"))
    assert len(channels(glance(page), "Subchannel")) == 2 * 8
    assert len(channels(glance(page), "Somebody else's")) == 1
    table = rows(page, "Subchannels before and after")
    assert len(table) == 7
    assert (table[0][0], table[0][-1]) == ("4", "span-1, span-2")
    assert ",span-1; span-2," in measurements_csv(run)


def test_shades_rank_the_margins_and_trouble_has_shades_of_its_own():
    page = parse(report_html(record(network(7), ROWS_DB)))

    def shade(words):
        return channels(glance(page), f"Subchannel {words}")[0].get("class").split()[-1]

    assert (shade("4, before"), shade("7, after")) == ("below", "silent")
    assert shade("4, after") == "level0" < shade("2, before") < shade("5, before") == "level4"
    worst = [text(one) for one in glance(page).xpath("text[@class='plain']")]
    assert worst == ["+2.75", "\N{MINUS SIGN}0.50", "\N{EN DASH}", "\N{MINUS SIGN}0.50"]


def test_the_page_sets_now_beside_the_start_of_the_last_run_of_the_same_lasers():
    group, status = network(7), one_status("sc", snr_db=ROWS_DB[1])
    for run, states in (
        (record(group, ROWS_DB), "before the last run and now"),
        (record(layout([32] * 7, name="other"), ROWS_DB), "now"),
        (None, "now"),
    ):
        label = glance(detail_view(status, run, group)).get("aria-label")
        assert label == f"7 subchannels in 2 filters, {states}"
    unread = glance(detail_view(one_status("sc", snr_db=[]), group=group))
    assert len(unread.xpath("rect[@class='channel silent']")) == 8


def test_a_run_on_a_part_keeps_the_numbers_of_the_whole_and_shows_who_was_watched():
    part = part_of(network(10), ["span-3"], 0.5)
    run = record(part, [[12.0, 12.5, 14.0, 16.0], [13.0, 14.0, 14.0, 15.0]])
    page = parse(report_html(run))
    assert page.xpath("//text[contains(@class, 'number')]/text()")[:4] == ["10", "8", "9", "7"]
    assert [row[0] for row in rows(page, "Subchannels before and after")] == ["8", "7", "9", "10"]
    assert len(channels(glance(page), "Subchannel 7, after")) == 2
    assert len(channels(glance(page), "Subchannel 6 was only watched")) == 1
    assert ",forward,7,west/OCH-7," in measurements_csv(run)


def test_the_diagnosis_gives_each_filters_offset_and_each_transmitters_power():
    found = Diagnosis(
        [Estimate(100, 200)] * 7,
        [],
        filter_offsets=[Estimate(600, 300), Estimate(0, 400)],
        power_errors=[PowerEstimate(0.1 * n, 0.25) for n in range(7)],
    )
    page = detail_view(one_status("sc"), group=network(7), diagnosis=found)
    assert rows(page, "Estimated offsets of the filters") == [
        *(["span-1", "+0.60 ± 0.30"], ["span-2", "0.00 ± 0.40"])
    ]
    assert rows(page, "Estimated frequency errors")[3] == ["4", "+0.10 ± 0.20", "+0.30 ± 0.25"]
    assert "±" not in text(detail_view(one_status("sc"), group=network(10), diagnosis=found))


def test_the_list_finds_a_group_by_its_members():
    page = parse(fleet_html([one_status("ring", superchannels={"a-b": [0], "b-c": [0, 1]})]))
    assert page.xpath("//@data-words")[0].split()[-2:] == ["a-b", "b-c"]
    assert "ring group of 2" in text(page)


def test_of_a_hundred_lines_only_the_least_margin_is_drawn_over_their_range():
    snr_db = [12.0] * 100
    snr_db[40], snr_db[71] = 11.0, 11.5
    readings = [ChartPoint(at=NOW + at, snr_db=snr_db) for at in (0, 10)]
    page = detail_view(one_status("sc", snr_db=snr_db), group=network(100), readings=readings)
    (chart,) = page.xpath("//section[h2='Margin over time']")
    assert [text(one) for one in chart.xpath(".//path[@class='range' or @class='series c0']")] == [
        *("All subchannels", "The middle half of them", "Subchannel 72")
    ]


def test_one_filter_shows_somebody_elses_channel_in_its_spectrum():
    group = network(4)
    group = replace(group, passbands=(replace(group.passbands[0], name=""),))
    page = detail_view(one_status("sc", frequencies_mhz=[*group.planned_mhz]), group=group)
    assert len(page.xpath("//path[@class='foreign']")) == 1
    closer = [group.planned_mhz[0] - 1000, *group.planned_mhz[1:]]
    page = detail_view(one_status("sc", frequencies_mhz=closer), group=group)
    assert "Subchannel 1 overlaps somebody else's channel" in text(page)


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "東" * 200])
def test_a_filters_name_stays_text(name):
    page = parse(report_html(record(network(7, name), ROWS_DB)))
    assert not page.xpath("//script")
    assert rows(page, "Subchannels before and after")[0][-1] == f"{name}-1, {name}-2"
    assert text(glance(page).xpath("text[contains(@class, 'under-560')]")[1]).endswith("-2")
