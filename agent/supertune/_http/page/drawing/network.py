"""A group at a glance: a row for each filter, and its channels along one frequency axis."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median_low
from typing import Self
from unicodedata import east_asian_width

from markupsafe import Markup

from supertune._http.page.drawing.axes import Scale, draw_x_axis, number_ticks, round_step
from supertune._http.page.drawing.canvas import Canvas, room_for
from supertune._http.page.margins import Margins
from supertune._http.page.wording import tenths, terahertz
from supertune._model.group import Passband
from supertune._model.result import Snapshot
from supertune._model.signal_sets import SignalSet, by_passband, known

_LEVELS = 5
_ALARMS = {"silent": "no SNR", "below": "below its floor"}
# Heights, in pixels. A band is thin where no width would fit a figure into it.
_TOP, _NAME, _NUMBERS, _BAND, _THIN_BAND, _AIR, _AXIS = 22, 18, 14, 16, 8, 2, 42
# The room that a subchannel's number needs, its margin, and a filter's worst with its shade.
_NUMBER_PX, _VALUE_PX, _WORST_PX = 17, 27, 62
# The room for a filter's name on a phone, and on anything wider.
_SHORT_NAME_PX, _LONG_NAME_PX = 175, 480


@dataclass(frozen=True)
class Shades:
    """Equal steps of margin, from the worst up. The last holds all the best."""

    lowest_db: float
    step_db: float
    has_floors: bool
    # The styles besides the levels that some channel has.
    alarms: tuple[str, ...] = ()

    @classmethod
    def of(cls, margins: Margins, states: Mapping[str, Snapshot]) -> Self:
        every_db = [value for one in states.values() for value in margins.values_db(one.snr_db)]
        values_db = sorted(v for v in known(every_db) if v >= 0 or not margins.has_floors) or [0.0]
        # Channels with much to spare must not leave the rest all of one shade.
        span_db = median_low(values_db) - values_db[0]
        step_db = round_step(max(span_db / _LEVELS, 0.2))
        shades = cls(math.floor(values_db[0] / step_db) * step_db, step_db, margins.has_floors)
        styles = set(map(shades.style, every_db))
        return replace(shades, alarms=tuple(style for style in _ALARMS if style in styles))

    def style(self, value_db: float | None) -> str:
        if value_db is None:
            return "silent"
        if self.has_floors and value_db < 0:
            return "below"
        level = math.floor((value_db - self.lowest_db) / self.step_db)
        return f"level{min(max(level, 0), _LEVELS - 1)}"

    def legend(self) -> list[tuple[str, str]]:
        """Each style, and what it means."""
        bounds = [tenths(self.lowest_db + n * self.step_db) for n in range(_LEVELS)]
        ends = [*(f"to {bound}" for bound in bounds[1:]), "dB or more"]
        levels = [(f"level{n}", f"{bounds[n]} {end}") for n, end in enumerate(ends)]
        return [*((style, _ALARMS[style]) for style in self.alarms), *levels]


def network(signals: SignalSet, states: Mapping[str, Snapshot]) -> Markup:
    """Each state is a band in every row, under its name. Its lists are the whole group's."""
    rows = [
        (one, own) for one, own in by_passband(signals.group) if own.direction == signals.direction
    ]
    figure = _Figure(signals, states, [passband for passband, _ in rows])
    for number, (passband, own) in enumerate(rows):
        figure.draw_row(_TOP + number * figure.row_px, passband, own)
    names = " and ".join(states)
    return figure.canvas.svg(f"{len(signals.signals)} subchannels in {len(rows)} filters, {names}")


class _Figure:
    def __init__(
        self, signals: SignalSet, states: Mapping[str, Snapshot], passbands: Sequence[Passband]
    ) -> None:
        self._group, self._states, self._margins = signals.group, states, Margins(signals)
        self._shades = Shades.of(self._margins, states)
        self._numbers = dict(zip(signals.signals, signals.numbers, strict=True))
        self._values_db = {
            name: dict(zip(signals.signals, self._margins.values_db(state.snr_db), strict=True))
            for name, state in states.items()
        }
        edges_mhz = [edge for one in passbands for edge in one.edges_mhz]
        air_mhz = 0.01 * (max(edges_mhz) - min(edges_mhz))
        self._x = Scale(min(edges_mhz) - air_mhz, max(edges_mhz) + air_mhz)
        share = max(self._share(i) for i in signals.signals)
        self._numbers_px = 0 if room_for(share, _NUMBER_PX) is None else _NUMBERS
        self._band_px = _BAND if self._numbers_px else _THIN_BAND
        self._box_px = self._numbers_px + len(states) * self._band_px + 2 * _AIR
        self.row_px = _NAME + self._box_px + _AIR
        foot = _TOP + len(passbands) * self.row_px + _AIR
        self.canvas = Canvas(foot + _AXIS)
        terahertz_axis = Scale(self._x.low / 1e6, self._x.high / 1e6)
        self._ticks = number_ticks(terahertz_axis)
        draw_x_axis(self.canvas, terahertz_axis, self._ticks, foot, "THz")
        # The foot of a tall figure is off the screen.
        draw_x_axis(self.canvas, terahertz_axis, self._ticks, _TOP - 2, "", side=-1)

    def draw_row(self, top: int, passband: Passband, own: SignalSet) -> None:
        canvas, x = self.canvas, self._x
        self._draw_title(top + _NAME // 2, passband.name, own)
        top, foot = top + _NAME, top + _NAME + self._box_px
        canvas.line((0, foot), (1, foot), "grid")
        canvas.path(([(x(thz * 1e6), top), (x(thz * 1e6), foot)] for thz, _ in self._ticks), "grid")
        low, high = passband.edges_mhz
        hint = f"{passband.width_mhz / 1000:g} GHz filter at {terahertz(passband.center_mhz)} THz"
        canvas.box((x(low), top), (x(high), foot), "passband framed", hint)
        for i in own.signals:
            room = room_for(self._share(i), _NUMBER_PX * max(len(self._numbers[i]), 2) / 2)
            if room is not None:
                middle = x([*self._states.values()][-1].frequencies_mhz[i])
                canvas.text((middle, top + 8), self._numbers[i], room)
        top += self._numbers_px + _AIR
        for mhz, rate_gbd, hint in self._unmoved(passband):
            middle, half = x(mhz), 500 * rate_gbd / (x.high - x.low)
            canvas.box((middle - half, top), (middle + half, foot - _AIR), "foreign", hint)
        for name in self._states:
            if self._band_px == _BAND and len(self._states) > 1:
                canvas.text((0, top + _BAND // 2 - 1), name.split()[0], anchor="end", dx=-2)
            for i in own.signals:
                self._draw_channel(top, name, i)
            top += self._band_px

    def _unmoved(self, passband: Passband) -> Iterator[tuple[int, float, str]]:
        """The frequency and symbol rate of each neighbour that has no margin here, and why."""
        for other in passband.foreign:
            hint = f"Somebody else's channel at {terahertz(other.frequency_mhz)} THz"
            yield other.frequency_mhz, other.symbol_rate_gbd, hint
        group = self._group
        for i in passband.signals:
            if i >= group.scored:
                hint = f"Subchannel {group.label(i)} was only watched, and is drawn at its plan"
                yield group.planned_mhz[i], group.signals[i].symbol_rate_gbd, hint

    def _draw_title(self, y: int, name: str, own: SignalSet) -> None:
        short, long = _shortened(name, _SHORT_NAME_PX), _shortened(name, _LONG_NAME_PX)
        for words, room in {short: "under-560", long: "needs-560" * (long != short)}.items():
            self.canvas.text((0, y), words, f"strong {room}", "start", dx=-38)
        for place, by_signal in enumerate(reversed(self._values_db.values())):
            values_db = [by_signal[i] for i in own.signals]
            worst_db = None if None in values_db else min(known(values_db))
            dx, style = 26 - (place + 1) * _WORST_PX, f"shade {self._shades.style(worst_db)}"
            self.canvas.text((1, y), self._margins.show(worst_db), "plain", "start", dx=dx + 13)
            self.canvas.text((1, y), "\N{BLACK SQUARE}", style, "start", dx=dx)

    def _draw_channel(self, top: int, state: str, i: int) -> None:
        mhz, value_db = self._states[state].frequencies_mhz[i], self._values_db[state][i]
        middle, share, style = self._x(mhz), self._share(i), self._shades.style(value_db)
        hint = (
            f"Subchannel {self._numbers[i]}, {state}: {terahertz(mhz)} THz, "
            f"{self._margins.name} {self._margins.show(value_db)} dB"
        )
        corners = (middle - share / 2, top), (middle + share / 2, top + self._band_px - 1)
        self.canvas.box(*corners, f"channel {style}", hint)
        words = tenths(value_db)
        if (room := room_for(share, _VALUE_PX * max(len(words), 4) / 4)) is not None:
            self.canvas.text((middle, top + _BAND // 2 - 1), words, f"shaded {style} {room}")

    def _share(self, i: int) -> float:
        return 1000 * self._group.signals[i].symbol_rate_gbd / (self._x.high - self._x.low)


def _shortened(name: str, room_px: int) -> str:
    """Names in a network often differ only at their ends, so the middle goes."""
    shorter = (f"{name[:half]}…{name[-half:]}" for half in range(min(len(name) // 2, 30), 0, -1))
    return next(words for words in (name, *shorter) if sum(map(_letter_px, words)) <= room_px)


def _letter_px(letter: str) -> float:
    """In bold, in the widest of the usual fonts."""
    is_wide = letter in "mwMW" or east_asian_width(letter) in "WFA"
    return 12.5 if is_wide else 9 if letter.isupper() else 7.5
