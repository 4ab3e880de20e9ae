"""An SVG whose x is a share of its width and whose y is in pixels.

It stretches to any screen or paper while its text keeps its size, with no script to redraw it.
"""

from collections.abc import Iterable, Sequence
from typing import Literal

from markupsafe import Markup

Point = tuple[float, float]
Anchor = Literal["start", "middle", "end"]

# The widths, in pixels, below which figures.css hides the class `needs-WIDTH`.
_BREAKS = (400, 560, 800)
_NARROWEST_PX = 250
# Paths are in whole units of this many to the width, and tenths of a pixel in height.
_UNITS = 4000
_MARKERS = {
    "dot": "M-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    "ring": "M-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "square": "M-4-4h8v8h-8z",
    "diamond": "M0-6l6 6-6 6-6-6z",
    "back": "M-5 0l9-5v10z",
    "caret": "M0 0l4 7h-8z",
    "cross": "M-4-4l8 8m0-8l-8 8",
    "break": "M-6 1l12-5m-12 9l12-5",
}


def tag(name: str, content: str = "", **attributes: object) -> Markup:
    """An element, with whatever is not Markup escaped. `class_` is `class`; `a_b` is `a-b`."""
    pairs = Markup().join(
        Markup(' {}="{}"').format(key.rstrip("_").replace("_", "-"), value)
        for key, value in attributes.items()
        if value not in ("", None)
    )
    return Markup("<{0}{1}>{2}</{0}>").format(name, pairs, content)


def room_for(share: float, width_px: float) -> str | None:
    """The class that shows a label only where `share` of the width holds it. None if none does."""
    if share * _NARROWEST_PX >= width_px:
        return ""
    return next((f"needs-{px}" for px in _BREAKS if share * px >= width_px), None)


def marker_key(shape: str) -> Markup:
    """One marker by itself, for a legend."""
    marker = tag("path", d=_MARKERS[shape], class_=f"marker {shape}")
    return tag("svg", marker, viewBox="-7 -7 14 14", width=14, height=14, aria_hidden="true")


class Canvas:
    """Later shapes cover earlier ones. `style` is a list of classes, and `hint` a tooltip."""

    def __init__(self, height: int) -> None:
        self._height = height
        self._parts: list[Markup] = []

    def line(self, start: Point, end: Point, style: str) -> None:
        (x1, y1), (x2, y2) = _place(start), _place(end)
        self._parts.append(tag("line", x1=x1, y1=y1, x2=x2, y2=y2, class_=style))

    def box(self, corner: Point, opposite: Point, style: str, hint: str = "") -> None:
        x, y = _place(corner)
        width, height = _place((opposite[0] - corner[0], opposite[1] - corner[1]))
        self._parts.append(
            tag("rect", _title(hint), x=x, y=y, width=width, height=height, class_=style)
        )

    def text(
        self, at: Point, words: str, style: str = "", anchor: Anchor = "middle", dx: int = 0
    ) -> None:
        x, y = _place(at)
        self._parts.append(
            tag("text", words, x=x, y=y, dx=dx or None, dy=4, text_anchor=anchor, class_=style)
        )

    def marker(self, at: Point, shape: str, style: str = "", hint: str = "") -> None:
        x, y = _place(at)
        marker = tag("path", _title(hint), d=_MARKERS[shape], class_=f"marker {shape} {style}")
        self._parts.append(tag("svg", marker, x=x, y=y, overflow="visible"))

    def path(self, strokes: Iterable[Sequence[Point]], style: str, hint: str = "") -> None:
        """Lines through each sequence of points. One point by itself is drawn as a dot."""
        outline = "".join(
            "M" + " ".join(f"{x * _UNITS:.0f},{y * 10:.0f}" for x, y in points) + "h0"
            for points in strokes
        )
        if not outline:
            return
        # These attributes keep the figure legible where a ticket system drops the style sheet.
        plain = {"fill": "none", "stroke": "gray", "vector_effect": "non-scaling-stroke"}
        path = tag("path", _title(hint), d=outline, class_=style, **plain)
        stretch = {"viewBox": f"0 0 {_UNITS} {self._height * 10}", "preserveAspectRatio": "none"}
        self._parts.append(tag("svg", path, overflow="visible", **stretch))

    def svg(self, description: str) -> Markup:
        size = {"width": "100%", "height": self._height, "overflow": "visible"}
        picture = tag("svg", Markup().join(self._parts), role="img", aria_label=description, **size)
        return tag("div", picture, class_="plot")


def _place(point: Point) -> tuple[str, str]:
    return f"{point[0]:.2%}", f"{point[1]:.1f}"


def _title(hint: str) -> Markup:
    return tag("title", hint) if hint else Markup()
