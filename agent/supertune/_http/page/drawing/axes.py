"""Scales, and round values to label them with."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from supertune._http.page.drawing.canvas import Canvas

Tick = tuple[float, str]

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_TIME_STEPS_S = (
    *(1, 2, 5, 10, 15, 30),
    *(n * _MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * _HOUR for n in (1, 2, 3, 6, 12)),
)
_MOST_TICKS = 8


@dataclass(frozen=True)
class Scale:
    """Maps `low` to `start`, and `high` to `end`."""

    low: float
    high: float
    start: float = 0.0
    end: float = 1.0

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return self.start + share * (self.end - self.start)

    @classmethod
    def around(cls, values: Iterable[float], least_span: float, start: float, end: float) -> Self:
        """Holds the values with some air. `least_span` keeps noise from looking like news."""
        known = list(values) or [0.0]
        middle = (min(known) + max(known)) / 2
        half = 0.58 * max(max(known) - min(known), least_span)
        return cls(middle - half, middle + half, start, end)


def number_ticks(scale: Scale, most: int = _MOST_TICKS, least_step: float = 0.0) -> list[Tick]:
    step = max(round_step((scale.high - scale.low) / most), least_step)
    digits = max(0, -math.floor(math.log10(step)))
    return [(v, f"{v:z.{digits}f}".replace("-", "\N{MINUS SIGN}")) for v in _every(scale, step)]


def time_ticks(scale: Scale) -> list[Tick]:
    """For Unix seconds, in UTC. Midnight is labelled with its date."""
    least_s = (scale.high - scale.low) / _MOST_TICKS
    steps_s = (step_s for step_s in _TIME_STEPS_S if step_s >= least_s)
    step_s = next(steps_s, None) or _DAY * math.ceil(least_s / _DAY)
    pattern = "%H:%M:%S" if step_s < _MINUTE else "%H:%M"
    return [
        (at, datetime.fromtimestamp(at, UTC).strftime(pattern if at % _DAY else "%d %b"))
        for at in _every(scale, step_s)
    ]


def draw_x_axis(
    canvas: Canvas, x: Scale, ticks: list[Tick], y: float, title: str, side: int = 1
) -> None:
    """The labels are under the line, or over it where `side` is -1."""
    canvas.line((0, y), (1, y), "axis")
    is_crowded = sum(len(label) + 2 for _, label in ticks) > 34
    for index, (value, label) in enumerate(ticks):
        canvas.line((x(value), y), (x(value), y + 4 * side), "axis")
        room = "needs-560" if is_crowded and index % 2 else ""
        canvas.text((x(value), y + 13 * side), label, room)
    if title:
        canvas.text((0.5, y + 32 * side), title)


def draw_y_axis(canvas: Canvas, y: Scale, unit: str) -> None:
    for value, label in number_ticks(y, most=6):
        canvas.line((0, y(value)), (1, y(value)), "grid")
        canvas.text((0, y(value)), label, anchor="end", dx=-8)
    canvas.text((0, y.end - 14), unit, anchor="end", dx=-8)


def round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(n * decade for n in (1, 2, 5, 10) if n * decade >= least)


def _every(scale: Scale, step: float) -> list[float]:
    return [n * step for n in range(math.ceil(scale.low / step), math.floor(scale.high / step) + 1)]
