"""The charts: SNR over time, and the course of one run."""

from collections.abc import Sequence
from itertools import groupby

from markupsafe import Markup

from supertune._daemon.status import ChartPoint, Mark
from supertune._http.page.drawing.axes import (
    Scale,
    draw_x_axis,
    draw_y_axis,
    number_ticks,
    time_ticks,
)
from supertune._http.page.drawing.canvas import Canvas, room_for
from supertune._http.page.drawing.series import colour, draw_lines, draw_snr_axis, strokes
from supertune._http.page.wording import decibels, signed
from supertune._model.result import Snapshot, TracePoint
from supertune._model.signal_sets import SignalSet, Values, known

PHASE_MARKERS = {
    "baseline": "square",
    "probe": "ring",
    "step": "dot",
    "confirm": "diamond",
    "rollback": "back",
}

_TOP, _FOOT, _HEIGHT = 26, 190, 232
_MOST_MARKERS = 120
_LEAST_TIME_SPAN_S = 10


def snr_history(
    readings: Sequence[ChartPoint], moves: Sequence[Mark], signals: SignalSet
) -> Markup:
    end = readings[-1].at
    x = Scale(min(readings[0].at, end - _LEAST_TIME_SPAN_S), end)
    canvas = Canvas(_HEIGHT)
    shown = [move for move in moves if move.at >= x.low]
    for run, marks in groupby(shown, lambda move: move.run):
        xs = [min(x(mark.at), 1) for mark in marks]
        canvas.box((xs[0], _TOP - 18), (xs[-1], _FOOT), "run", f"Run {run}: {len(xs)} writes")
        canvas.path(([(at, _TOP - 18), (at, _TOP - 8)] for at in xs), "move")
    rows = [signals.pick(reading.snr_db) for reading in readings]
    _draw_snrs(canvas, [x(reading.at) for reading in readings], rows, signals.floors_db)
    draw_x_axis(canvas, x, time_ticks(x), _FOOT, "Time (UTC)")
    return canvas.svg(f"SNR of each subchannel over time, with {len(shown)} moves marked")


def convergence(trace: Sequence[TracePoint]) -> Markup:
    values = [point.objective_db for point in trace]
    canvas, x = _run_canvas(trace)
    y = Scale.around(known(values), 0.5, _FOOT, _TOP)
    draw_y_axis(canvas, y, "dB")
    if start := known(values[:1]):
        canvas.line((0, y(start[0])), (1, y(start[0])), "start")
    canvas.path(strokes([x(n + 1) for n in range(len(trace))], values, y), "series course")
    for n, point in enumerate(trace, 1):
        hint = f"Measurement {n}, {point.phase}: {decibels(point.objective_db)} dB"
        if not known([point.objective_db]):
            canvas.marker((x(n), _FOOT), "cross", hint=f"Measurement {n}: an SNR is missing")
        elif len(trace) <= _MOST_MARKERS or point.phase not in ("probe", "step"):
            shape = PHASE_MARKERS.get(point.phase, "dot")
            canvas.marker((x(n), y(point.objective_db or 0)), shape, hint=hint)
    return canvas.svg(f"From {decibels(values[0])} to {decibels(values[-1])} dB")


def snr_course(trace: Sequence[TracePoint], floors_db: Values) -> Markup:
    canvas, x = _run_canvas(trace)
    xs = [x(n + 1) for n in range(len(trace))]
    _draw_snrs(canvas, xs, [point.snr_db for point in trace], floors_db)
    return canvas.svg("SNR of each subchannel at each measurement")


def laser_course(trace: Sequence[TracePoint], start_mhz: Sequence[int]) -> Markup:
    rows = [
        [(mhz - start) / 1000 for mhz, start in zip(point.frequencies_mhz, start_mhz, strict=True)]
        for point in trace
    ]
    canvas, x = _run_canvas(trace)
    y = Scale.around([0, *(ghz for row in rows for ghz in row)], 0.5, _FOOT, _TOP)
    draw_y_axis(canvas, y, "GHz")
    farthest = max(range(len(start_mhz)), key=lambda i: abs(rows[-1][i]))
    draw_lines(canvas, [x(n + 1) for n in range(len(trace))], rows, y, notable=farthest)
    return canvas.svg("How far each laser was from its start at each measurement")


def snr_change(before: Snapshot, after: Snapshot, floors_db: Values) -> Markup:
    size = len(before.snr_db)
    canvas, x = Canvas(_HEIGHT), Scale(0.5, size + 0.5)
    y = draw_snr_axis(canvas, [*before.snr_db, *after.snr_db], floors_db, _TOP, _FOOT)
    room = room_for(1 / size, 44)
    for n, (old, new) in enumerate(zip(before.snr_db, after.snr_db, strict=True), 1):
        style = colour(n - 1, size)
        if old is not None and new is not None:
            canvas.line((x(n), y(old)), (x(n), y(new)), f"change {style}")
            if room is not None:
                canvas.text((x(n), y(max(old, new)) - 14), signed(new - old), f"strong {room}")
        for shape, when, snr in (("ring", "before", old), ("dot", "after", new)):
            if snr is not None:
                hint = f"Subchannel {n} {when}: {decibels(snr)} dB"
                canvas.marker((x(n), y(snr)), shape, f"large {style}", hint)
    draw_x_axis(canvas, x, number_ticks(x, most=12, least_step=1), _FOOT, "Subchannel")
    return canvas.svg("SNR of each subchannel before and after")


def _run_canvas(trace: Sequence[TracePoint]) -> tuple[Canvas, Scale]:
    air = max(0.02 * len(trace), 0.3)
    canvas, x = Canvas(_HEIGHT), Scale(1 - air, len(trace) + air)
    ticks = [tick for tick in number_ticks(x, least_step=1) if 1 <= tick[0] <= len(trace)]
    draw_x_axis(canvas, x, ticks, _FOOT, "Measurement")
    return canvas, x


def _draw_snrs(canvas: Canvas, xs: list[float], rows: Sequence[Values], floors_db: Values) -> None:
    y = draw_snr_axis(canvas, [snr for row in rows for snr in row], floors_db, _TOP, _FOOT)
    latest = next((row for row in reversed(rows) if known(row)), None)
    worst = latest.index(min(known(latest))) if latest else 0
    draw_lines(canvas, xs, rows, y, notable=worst)
