"""The figures put things where the numbers say."""

import re

import lxml.html
import pytest

from supertune._daemon.status import ChartPoint, Mark
from supertune._http.page.drawing.axes import Scale, number_ticks, time_ticks
from supertune._http.page.drawing.charts import snr_history
from supertune._http.page.drawing.series import strokes
from supertune._http.page.drawing.spectrum import RaisedCosine, spectrum
from supertune._model.result import Diagnosis, Estimate
from supertune._model.signal_sets import by_direction, by_passband
from tests.agent.page.samples import NOW, layout, text


def paths(svg, style):
    return lxml.html.fromstring(svg).xpath("//path[contains(@class, $style)]", style=style)


def span(path):
    xs = [int(x) for x in re.findall(r"(-?\d+),", path.get("d"))]
    return min(xs), max(xs)


def history(rows_db, floors_db, moves=()):
    readings = [ChartPoint(at=NOW + 10 * n, snr_db=row) for n, row in enumerate(rows_db)]
    (signals,) = by_direction(layout([32] * len(floors_db), min_snr_db=floors_db))
    return snr_history(readings, moves, signals)


def test_a_carrier_is_at_half_power_half_its_symbol_rate_out():
    carrier = RaisedCosine(10, 32, 0.25)
    assert [carrier.power(10 + ghz) for ghz in (-20, -16, -12, 0, 16, 21)] == pytest.approx(
        [0, 0.5, 1, 1, 0.5, 0]
    )


def test_carriers_are_as_wide_as_their_symbol_rates_and_fill_the_filter():
    plan = layout([32, 96])
    svg = spectrum(*by_passband(plan)[0], plan.planned_mhz)
    (a, b), (c, d) = map(span, paths(svg, "carrier"))
    assert (d - c) / (b - a) == pytest.approx(3, rel=0.01)
    assert (a, d) == pytest.approx(span(paths(svg, "filter")[0]), abs=1)


def test_only_real_overlaps_and_overhangs_are_shaded():
    plan = layout([32, 32, 32])
    low, middle, high = plan.planned_mhz
    assert not paths(spectrum(*by_passband(plan)[0], plan.planned_mhz), "loss")
    svg = spectrum(*by_passband(plan)[0], [low + 1500, middle, high + 500])
    assert [text(path) for path in paths(svg, "loss")] == [
        "Subchannels 1 and 2 overlap by 1.50 GHz",
        "Subchannel 3 reaches past the filter's edge",
    ]
    labels = [text(label) for label in lxml.html.fromstring(svg).iter("text")]
    assert {"19.10", "33.70", "35.70", "17.10", "plan +1.50 GHz", "as planned"} <= set(labels)


def test_the_light_is_drawn_at_the_setpoint_plus_its_offset():
    plan = layout([32])
    svg = spectrum(
        *by_passband(plan)[0], plan.planned_mhz, diagnosis=Diagnosis([Estimate(3520, 1)], [])
    )
    low, high = span(paths(svg, "carrier")[0])
    assert span(paths(svg, "light")[0])[0] == pytest.approx(low + (high - low) / 10, abs=2)


def test_a_line_breaks_where_a_sample_is_missing():
    svg = history([[12.0], [12.1], [None], [12.2], [None]], [9])
    assert [span(path) for path in paths(svg, "series")] == [(0, 1000), (3000, 3000)]
    assert ">1?<" in svg


def test_thinning_keeps_a_single_dip():
    values = [5.0 if n == 2345 else 12.0 for n in range(5000)]
    (points,) = strokes(range(5000), values, Scale(0, 1))
    assert len(points) <= 402
    assert (2345, 5.0) in points


def test_a_near_floor_is_to_scale_and_a_far_one_says_that_it_is_not():
    near = history([[12.0], [11.0]], [11.0])
    assert "not to scale" not in near
    floor_y = float(lxml.html.fromstring(near).xpath("//line[@class='floor']/@y1")[0])
    assert paths(near, "series")[0].get("d").endswith(f",{floor_y * 10:.0f}h0")
    assert "floor 5 dB, not to scale" in history([[12.0], [11.0]], [5.0])
    assert "floor" not in history([[12.0], [11.0]], [None])


def test_each_move_in_the_window_is_marked():
    moves = [Mark(at=NOW + at, run="r", phase="step") for at in (-500, 5, 15, 25)]
    (marks,) = paths(history([[12.0]] * 5, [9], moves), "move")
    assert marks.get("d").count("M") == 3
    assert span(marks) == (500, 2500)


def test_of_many_lines_the_worst_is_picked_out():
    svg = lxml.html.fromstring(history([[12.0] * 20 + [10.0] + [12.0] * 11] * 2, [9] * 32))
    assert svg.xpath("//text[contains(@class, 'number')]/text()") == ["21"]


@pytest.mark.parametrize("span_s", [10, 59, 3600, 86_400, 40 * 86_400, 4000 * 86_400])
def test_an_axis_has_a_few_distinct_labels_at_any_span(span_s):
    for ticks in (time_ticks(Scale(NOW, NOW + span_s)), number_ticks(Scale(-1, span_s / 1e4))):
        assert 2 <= len({label for _, label in ticks}) <= len(ticks) <= 9
