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
from supertune._http.page.drawing.series import COLOURS, colour, draw_lines, draw_snr_axis, strokes
from supertune._http.page.facts import difference
from supertune._http.page.margins import Margins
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
_MOST_LARGE_MARKERS = 24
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
    _draw_snrs(canvas, [x(one.at) for one in readings], [one.snr_db for one in readings], signals)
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


def snr_course(trace: Sequence[TracePoint], signals: SignalSet) -> Markup:
    """The trace is the whole group's, here and below."""
    canvas, x = _run_canvas(trace)
    xs = [x(n + 1) for n in range(len(trace))]
    _draw_snrs(canvas, xs, [point.snr_db for point in trace], signals)
    return canvas.svg("SNR of each subchannel at each measurement")


def laser_course(trace: Sequence[TracePoint], signals: SignalSet, start: Snapshot) -> Markup:
    rows = [
        [(point.frequencies_mhz[i] - start.frequencies_mhz[i]) / 1000 for i in signals.signals]
        for point in trace
    ]
    canvas = _draw_moves(trace, rows, signals, "GHz")
    return canvas.svg("How far each laser was from its start at each measurement")


def power_course(trace: Sequence[TracePoint], signals: SignalSet, start: Snapshot) -> Markup:
    start_dbm = signals.pick(start.powers_dbm or ())
    rows = [[*map(difference, signals.pick(one.powers_dbm or ()), start_dbm)] for one in trace]
    canvas = _draw_moves(trace, rows, signals, "dB")
    return canvas.svg("How far each launch power was from its start at each measurement")


def margin_change(signals: SignalSet, before: Snapshot, after: Snapshot) -> Markup:
    """Worst first, over a band from the worst before to the worst after."""
    margins, numbers, size = Margins(signals), signals.numbers, len(signals.signals)
    olds, news = margins.values_db(before.snr_db), margins.values_db(after.snr_db)
    canvas, x = Canvas(_HEIGHT), Scale(-0.5, size - 0.5)
    y = Scale.around(known([*olds, *news]), 1.0, _FOOT, _TOP)
    draw_y_axis(canvas, y, "dB")
    if len(worst := known([margins.worst_db(end.snr_db) for end in (before, after)])) == 2:
        style = "gained" if worst[1] >= worst[0] else "lost"
        canvas.box((0, y(max(worst))), (1, y(min(worst))), style)
        canvas.line((0, y(worst[1])), (1, y(worst[1])), style)
    if margins.has_floors and y.low < 0 < y.high:
        canvas.line((0, y(0)), (1, y(0)), "floor")
    change_room, number_room = (
        room_for(1 / size, 40),
        room_for(1 / size, 4 + 7.5 * max(map(len, numbers))),
    )
    weight = "large" if size <= _MOST_LARGE_MARKERS else "small"
    for place, n in enumerate(margins.worst_first(before.snr_db)):
        old, new, style = olds[n], news[n], f"{colour(n, size)} {weight}"
        if number_room is not None:
            canvas.text((x(place), _FOOT + 13), numbers[n], number_room)
        if old is not None and new is not None:
            canvas.line((x(place), y(old)), (x(place), y(new)), f"change {style}")
            if change_room is not None:
                at = x(place), y(max(old, new)) - 14
                canvas.text(at, signed(new - old), f"strong {change_room}")
        for shape, when, value in (("ring", "before", old), ("dot", "after", new)):
            if value is not None:
                hint = f"Subchannel {numbers[n]} {when}: {margins.show(value)} dB"
                canvas.marker((x(place), y(value)), shape, style, hint)
    draw_x_axis(canvas, x, [], _FOOT, "Subchannels, the worst at the start first")
    return canvas.svg(f"The {margins.name} of each subchannel before and after")


def shown_as(signals: SignalSet) -> str:
    """Many lines over different floors cannot be read as SNRs, so they are drawn as margins."""
    margins = Margins(signals)
    is_mixed = len(signals.signals) > COLOURS and len(set(margins.references_db)) > 1
    return margins.name if is_mixed else "SNR"


def _run_canvas(trace: Sequence[TracePoint]) -> tuple[Canvas, Scale]:
    air = max(0.02 * len(trace), 0.3)
    canvas, x = Canvas(_HEIGHT), Scale(1 - air, len(trace) + air)
    ticks = [tick for tick in number_ticks(x, least_step=1) if 1 <= tick[0] <= len(trace)]
    draw_x_axis(canvas, x, ticks, _FOOT, "Measurement")
    return canvas, x


def _draw_moves(
    trace: Sequence[TracePoint], rows: Sequence[Values], signals: SignalSet, unit: str
) -> Canvas:
    canvas, x = _run_canvas(trace)
    y = Scale.around([0, *(value for row in rows for value in known(row))], 0.5, _FOOT, _TOP)
    draw_y_axis(canvas, y, unit)
    farthest = max(range(len(rows[-1])), key=lambda i: abs(rows[-1][i] or 0))
    draw_lines(
        canvas, [x(n + 1) for n in range(len(trace))], rows, y, signals.numbers, notable=farthest
    )
    return canvas


def _draw_snrs(
    canvas: Canvas, xs: list[float], whole: Sequence[Values], signals: SignalSet
) -> None:
    margins, floors_db = Margins(signals), signals.floors_db
    if shown_as(signals) == "SNR":
        rows = [signals.pick(row) for row in whole]
    else:
        rows, floors_db = [*map(margins.values_db, whole)], [0.0] * margins.has_floors
    y = draw_snr_axis(canvas, [snr for row in rows for snr in row], floors_db, _TOP, _FOOT)
    latest = next(filter(known, map(margins.values_db, reversed(whole))), None)
    draw_lines(
        canvas,
        xs,
        rows,
        y,
        signals.numbers,
        notable=latest.index(min(known(latest))) if latest else 0,
    )
