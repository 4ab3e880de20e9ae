"""The spectrum, worked out from the plan and the setpoints. No part of it is measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from markupsafe import Markup

from supertune._http.page.drawing.axes import Scale, draw_x_axis, number_ticks
from supertune._http.page.drawing.canvas import Canvas, Point, room_for, tag
from supertune._http.page.drawing.series import COLOURS, colour
from supertune._http.page.wording import decibels, signed, tenths, terahertz
from supertune._model.group import Passband
from supertune._model.result import Diagnosis
from supertune._model.signal_sets import SignalSet, Values, laser_offsets

# Heights, in pixels from the top.
_RULER, _FILTER_TOP, _SNR, _PEAK, _BASE, _HEIGHT = 18, 28, 43, 56, 160, 202
_NUMBER_PX = 18
_SLOPE_POINTS = 12
_ROUNDING_GHZ = 1e-6


@dataclass(frozen=True)
class RaisedCosine:
    """A raised-cosine power spectrum, in GHz from the filter's centre."""

    center_ghz: float
    symbol_rate_gbd: float
    roll_off: float

    @property
    def edges_ghz(self) -> tuple[float, float]:
        half_ghz = self.symbol_rate_gbd * (1 + self.roll_off) / 2
        return self.center_ghz - half_ghz, self.center_ghz + half_ghz

    @property
    def slope_ghz(self) -> float:
        # Never quite upright, so that a roll-off of 0 still has an outline.
        return self.symbol_rate_gbd * max(self.roll_off, 1e-4)

    def power(self, at_ghz: float) -> float:
        low, high = self.edges_ghz
        climbed = min(at_ghz - low, high - at_ghz) / self.slope_ghz
        return (1 - math.cos(math.pi * min(max(climbed, 0), 1))) / 2

    def bends_ghz(self) -> list[float]:
        low, high = self.edges_ghz
        climbs = [self.slope_ghz * n / _SLOPE_POINTS for n in range(_SLOPE_POINTS + 1)]
        return [at for climb in climbs for at in (low + climb, high - climb)]


def spectrum(
    passband: Passband,
    signals: SignalSet,
    frequencies_mhz: Sequence[int] | None,
    snr_db: Values = (),
    diagnosis: Diagnosis | None = None,
    others_mhz: Sequence[int] = (),
    powers_dbm: Values | None = None,
) -> Markup:
    """With no setpoints it draws the plan. Give two figures each other's, to share one axis.

    Each list is the whole group's.
    """
    planned_mhz = signals.group.planned_mhz
    setpoints_mhz, half_ghz = frequencies_mhz or planned_mhz, passband.width_mhz / 2000
    carriers, planned, others = (
        _carriers(passband, signals, at) for at in (setpoints_mhz, planned_mhz, others_mhz)
    )
    foreign = [
        RaisedCosine((f.frequency_mhz - passband.center_mhz) / 1000, f.symbol_rate_gbd, f.roll_off)
        for f in passband.foreign
    ]
    everything, own_snr_db = [*carriers, *others, *foreign], signals.pick(snr_db)
    edges_ghz = [-half_ghz, half_ghz, *(edge for one in everything for edge in one.edges_ghz)]
    air_ghz = max(0.06 * half_ghz, 3.0)
    x = Scale(min(edges_ghz) - air_ghz, max(edges_ghz) + air_ghz)
    canvas = Canvas(_HEIGHT)
    canvas.box((x(-half_ghz), _FILTER_TOP), (x(half_ghz), _BASE), "passband")
    for i, (signal, carrier) in enumerate(zip(signals.signals, carriers, strict=True)):
        hint = (
            f"Subchannel {signals.group.label(signal)}: {terahertz(setpoints_mhz[signal])} THz, "
            f"{carrier.symbol_rate_gbd:g} GBd, SNR {decibels(own_snr_db[i])} dB"
        )
        style = colour(i, len(carriers)) if frequencies_mhz else "faint"
        canvas.path(_outline(x, [carrier], *carrier.edges_ghz), f"carrier {style}", hint)
    for other in foreign:
        canvas.path(_outline(x, [other], *other.edges_ghz), "foreign", "Somebody else's channel")
        for number, carrier in enumerate(carriers, 1):
            hint = f"Subchannel {number} overlaps somebody else's channel"
            canvas.path(_outline(x, [carrier, other], x.low, x.high), "loss", hint)
    _draw_losses(canvas, x, carriers, half_ghz)
    if frequencies_mhz and (offsets := laser_offsets(signals.group, diagnosis)):
        for signal, carrier in zip(signals.signals, carriers, strict=True):
            offset_ghz = offsets[signal].value_mhz / 1000
            light = replace(carrier, center_ghz=carrier.center_ghz + offset_ghz)
            canvas.path(_outline(x, [light], *light.edges_ghz), "light")
    corners = [(-half_ghz, _BASE), (-half_ghz, _FILTER_TOP), (half_ghz, _FILTER_TOP)]
    canvas.path([[(x(ghz), y) for ghz, y in (*corners, (half_ghz, _BASE))]], "filter")
    _label(
        canvas, x, carriers, planned, own_snr_db if snr_db else (), signals.pick(powers_dbm or ())
    )
    centers_ghz = sorted(one.center_ghz for one in (*carriers, *foreign))
    _draw_ruler(canvas, x, [-half_ghz, *centers_ghz, half_ghz])
    title = f"GHz from {terahertz(passband.center_mhz)} THz"
    draw_x_axis(canvas, x, number_ticks(x, most=10), _BASE, title)
    for carrier in planned:
        canvas.marker((x(carrier.center_ghz), _BASE - 7), "caret")
    return canvas.svg(f"Spectrum: {len(carriers)} subchannels in a {2 * half_ghz:g} GHz filter")


def _carriers(
    passband: Passband, signals: SignalSet, frequencies_mhz: Sequence[int]
) -> list[RaisedCosine]:
    shapes = (signals.group.signals[i] for i in signals.signals)
    return [
        RaisedCosine((mhz - passband.center_mhz) / 1000, shape.symbol_rate_gbd, shape.roll_off)
        for mhz, shape in zip(signals.pick(frequencies_mhz), shapes, strict=True)
        if mhz is not None
    ]


def _outline(x: Scale, carriers: list[RaisedCosine], low: float, high: float) -> list[list[Point]]:
    """What lies under all of these carriers between two frequencies, if anything does."""
    low = max(low, *(carrier.edges_ghz[0] for carrier in carriers))
    high = min(high, *(carrier.edges_ghz[1] for carrier in carriers))
    if high - low < _ROUNDING_GHZ:
        return []
    bends = [at for carrier in carriers for at in carrier.bends_ghz() if low < at < high]
    y = Scale(0, 1, _BASE, _PEAK)
    curve = [
        (x(at), y(min(carrier.power(at) for carrier in carriers)))
        for at in sorted({low, high, (low + high) / 2, *bends})
    ]
    return [[(x(low), _BASE), *curve, (x(high), _BASE)]]


def _draw_losses(canvas: Canvas, x: Scale, carriers: list[RaisedCosine], half_ghz: float) -> None:
    for i, (lower, upper) in enumerate(pairwise(carriers), 1):
        width_ghz = lower.edges_ghz[1] - upper.edges_ghz[0]
        hint = f"Subchannels {i} and {i + 1} overlap by {width_ghz:.2f} GHz"
        canvas.path(_outline(x, [lower, upper], x.low, x.high), "loss", hint)
    for i, carrier in enumerate(carriers, 1):
        for outside in ((x.low, -half_ghz), (half_ghz, x.high)):
            hint = f"Subchannel {i} reaches past the filter's edge"
            canvas.path(_outline(x, [carrier], *outside), "loss", hint)


def _label(
    canvas: Canvas,
    x: Scale,
    carriers: list[RaisedCosine],
    planned: list[RaisedCosine],
    snr_db: Values,
    powers_dbm: Values,
) -> None:
    middles = [x(carrier.center_ghz) for carrier in carriers]
    closest = min((abs(high - low) for low, high in pairwise(middles)), default=1.0)
    number_room, numbered_at = room_for(closest, _NUMBER_PX), -1.0
    for i, carrier in enumerate(carriers):
        middle, beside = middles[i], (*middles[max(i - 1, 0) : i], *middles[i + 1 : i + 2])
        share = min(
            [carrier.symbol_rate_gbd / (x.high - x.low), *(abs(b - middle) for b in beside)]
        )
        snr_room, unit_room, shift_room = (room_for(share, px) for px in (38, 60, 104))
        # Where they do not all fit, every fourth number still tells which is which.
        is_kept = i % 4 == 0 and room_for(middle - numbered_at, _NUMBER_PX) == ""
        room, numbered_at = ("", middle) if is_kept else (number_room, numbered_at)
        if room is not None:
            size = "large" if len(carriers) <= COLOURS else ""
            canvas.text((middle, _PEAK + 30), str(i + 1), f"strong {size} {room}")
        if snr_room is not None and i < len(snr_db):
            unit = "" if unit_room is None else tag("tspan", " dB", class_=unit_room)
            words = decibels(snr_db[i]) + (Markup() if snr_db[i] is None else unit)
            canvas.text((middle, _SNR), words, f"strong {snr_room}")
        if unit_room is not None and powers_dbm[i] is not None:
            canvas.text((middle, _PEAK + 70), f"{tenths(powers_dbm[i])} dBm", f"plain {unit_room}")
        if shift_room is not None:
            shift_ghz = carrier.center_ghz - planned[i].center_ghz
            words = f"plan {signed(shift_ghz)} GHz" if shift_ghz else "as planned"
            canvas.text((middle, _PEAK + 52), words, f"plain {shift_room}")


def _draw_ruler(canvas: Canvas, x: Scale, marks_ghz: list[float]) -> None:
    """The distances from the filter's edge to the first laser, between lasers, and on."""
    room = room_for(min(abs(x(high) - x(low)) for low, high in pairwise(marks_ghz)), 30)
    if room is None:
        return
    canvas.line((x(marks_ghz[0]), _RULER), (x(marks_ghz[-1]), _RULER), f"axis {room}")
    for at in marks_ghz:
        canvas.line((x(at), _RULER - 4), (x(at), _RULER + 4), f"axis {room}")
    for low, high in pairwise(marks_ghz):
        canvas.text((x((low + high) / 2), _RULER - 10), f"{high - low:.2f}", room)
    canvas.text((0, _RULER - 10), "GHz", room, "end", dx=-8)
