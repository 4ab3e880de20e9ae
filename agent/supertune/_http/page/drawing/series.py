"""One line for each subchannel, and the floors under them."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from supertune._http.page.drawing.axes import Scale, draw_y_axis
from supertune._http.page.drawing.canvas import Canvas, Point
from supertune._model.signal_sets import Values, known

# More subchannels than this are drawn alike, with only one of them picked out.
COLOURS = 8
# Of more than this, only the range is drawn behind that one.
MOST_LINES = 32
_LABEL_PX = 14
_BREAK_PX = 26
_MOST_POINTS = 400


def colour(index: int, size: int) -> str:
    return f"c{index}" if size <= COLOURS else "c0"


def draw_snr_axis(canvas: Canvas, snr_db: Values, floors_db: Values, top: int, foot: int) -> Scale:
    """Floors far below the SNRs would flatten them, so those go under a break in the axis."""
    values, floors = known(snr_db), sorted(set(known(floors_db)))
    span_db = max(max(values) - min(values), 1.0) if values else math.inf
    near = [floor for floor in floors if floor >= min(values, default=0) - span_db]
    far = [floor for floor in floors if floor not in near]
    room_px = (_BREAK_PX if far else 0) + (_LABEL_PX // 2 if near else 0)
    y = Scale.around([*values, *near], 1.0, foot - room_px, top)
    draw_y_axis(canvas, y, "dB")
    for floor in near:
        canvas.line((0, y(floor)), (1, y(floor)), "floor")
    if near:
        canvas.text((0, y(near[0]) + 8), _floors_label(near), "floor", "start", dx=12)
    if far:
        canvas.line((0, foot - 7), (1, foot - 7), "floor")
        canvas.marker((0, foot - 20), "break")
        canvas.text((0, foot - 16), f"{_floors_label(far)}, not to scale", "floor", "start", dx=12)
    return y


def draw_lines(
    canvas: Canvas,
    xs: Sequence[float],
    rows: Sequence[Values],
    y: Scale,
    numbers: Sequence[str],
    *,
    notable: int,
) -> None:
    """`rows` has each subchannel's value at each x. Lines are numbered, as `2?` if cut short."""
    columns = list(zip(*rows, strict=False))
    is_crowd = len(columns) > COLOURS
    ends: list[tuple[float, int, str]] = []
    drawn = sorted(range(len(columns)), key=lambda i: is_crowd and i == notable)
    if len(columns) > MOST_LINES:
        _draw_ranges(canvas, xs, rows, y)
        drawn = [notable]
    for i in drawn:
        is_faint = is_crowd and i != notable
        style = "faint" if is_faint else colour(i, len(columns))
        lines, hint = list(strokes(xs, columns[i], y)), f"Subchannel {numbers[i]}"
        canvas.path((line for line in lines if len(line) > 1), f"series {style}", hint)
        canvas.path((line for line in lines if len(line) == 1), f"series lone {style}", hint)
        if not is_faint and (values := known(columns[i])):
            ends.append((y(values[-1]), i, style))
    ends.sort()
    for height, (_, i, style) in zip(_spread([end[0] for end in ends], y.start), ends, strict=True):
        label = f"{numbers[i]}{'' if known(columns[i][-1:]) else '?'}"
        canvas.text((1, height), label, f"number {style}", "start", dx=5)


def _draw_ranges(canvas: Canvas, xs: Sequence[float], rows: Sequence[Values], y: Scale) -> None:
    """That of all the values, and that of their middle half."""
    ranked = [sorted(known(row)) for row in rows]
    for share, hint in ((0, "All subchannels"), (0.25, "The middle half of them")):
        lows, highs = (
            strokes(xs, [row[round(rank * (len(row) - 1))] if row else None for row in ranked], y)
            for rank in (share, 1 - share)
        )
        canvas.path(([*a, *reversed(b)] for a, b in zip(lows, highs, strict=True)), "range", hint)


def strokes(xs: Sequence[float], values: Values, y: Scale) -> Iterator[list[Point]]:
    """A line breaks where a value is missing. A long one is thinned, and keeps its extremes."""
    stride = math.ceil(2 * len(xs) / _MOST_POINTS) if len(xs) > _MOST_POINTS else 1
    placed = (
        (x, math.nan if value is None else y(value)) for x, value in zip(xs, values, strict=True)
    )
    for is_drawn, group in groupby(placed, lambda point: math.isfinite(point[1])):
        if is_drawn:
            points = list(group)
            yield points if stride == 1 else _thinned(points, stride)


def _thinned(points: list[Point], stride: int) -> list[Point]:
    kept = {points[0], points[-1]}
    for start in range(0, len(points), stride):
        by_height = sorted(points[start : start + stride], key=lambda point: point[1])
        kept |= {by_height[0], by_height[-1]}
    return sorted(kept)


def _spread(heights: list[float], lowest: float) -> list[float]:
    """Move sorted labels apart until none covers another, and none is below `lowest`."""
    spread = list(heights)
    for i in range(1, len(spread)):
        spread[i] = max(spread[i], spread[i - 1] + _LABEL_PX)
    for i in reversed(range(len(spread))):
        spread[i] = min(spread[i], lowest)
        lowest = spread[i] - _LABEL_PX
    return spread


def _floors_label(floors_db: list[float]) -> str:
    if floors_db == [0]:
        return "floor"
    if len(floors_db) == 1:
        return f"floor {floors_db[0]:g} dB"
    return f"floors {floors_db[0]:g} to {floors_db[-1]:g} dB"
