"""Reads channels and their routes from a table, with a row for each."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, TypeVar, get_args

from supertune._drafting import cells
from supertune._drafting.lightpath import Lightpath, Lightpaths, hops_through
from supertune._drafting.spreadsheet import CellGrid, CellRow, grids
from supertune_common.errors import InputError
from supertune_common.port import Port
from supertune_common.quality import Format
from supertune_common.spelling import respell
from supertune_common.units import SLICE_MHZ, SPAN

T = TypeVar("T")

_HEADING_WITHIN_ROWS, _MOST_MISTAKES, _LONGEST_NAME = 50, 20, 100
_FORMATS = get_args(Format)
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt):?")
# With no width and no neighbour, a slot is about this many symbol rates: 50 GHz for 32 GBd.
_USUAL_SLOT = 1.5
_KEYS = {
    "required SNR": ("required_snr", cells.SNR, "dB"),
    "min SNR": ("min_snr", cells.SNR, "dB"),
    "power": ("power", cells.POWER, "dBm"),
}


class _Column(NamedTuple):
    position: int
    title: str
    unit: str


def read_table(
    path: Path, symbol_rate_gbd: float | None = None, *, both_ways: bool = False
) -> Lightpaths:
    """`symbol_rate_gbd` is for the rows that have none."""
    headings = (
        (grid, row, _columns(row))
        for grid in grids(path)
        for row in grid.rows[:_HEADING_WITHIN_ROWS]
    )
    best = max(headings, key=lambda one: (not _lacking(one[2]), len(one[2])), default=None)
    if best is None or len(best[2]) < 2:
        raise InputError(
            f"{path}: no row of headings was found; a table needs the columns `frequency` and "
            "`route`, and a GNPy network needs --requests and --result"
        )
    grid, row, columns = best
    if lacking := _lacking(columns):
        raise InputError(
            f"{grid.place}:{row.number}: no column is called {lacking}; add or rename one"
        )
    if "symbol rate" not in columns and not symbol_rate_gbd:
        cure = "add one, or give --symbol-rate"
        raise InputError(f"{grid.place}:{row.number}: no column is called `symbol rate`; {cure}")
    return _Table(grid, row, columns, symbol_rate_gbd, both_ways).read()


def _columns(row: CellRow) -> dict[str, _Column]:
    found: dict[str, _Column] = {}
    for position, title in enumerate(row.cells):
        if len(title) < _LONGEST_NAME and (heading := cells.heading(title)):
            found.setdefault(heading.field, _Column(position, title, heading.unit))
    return found


def _lacking(columns: dict[str, _Column]) -> str | None:
    if not (columns.keys() & {"frequency", "wavelength"} or columns.keys() >= {"lower", "upper"}):
        return "`frequency` or `wavelength`"
    has_route = "route" in columns or columns.keys() >= {"from", "to"}
    return None if has_route else "`route`, nor are there `from` and `to`"


class _Table:
    def __init__(
        self,
        grid: CellGrid,
        heading: CellRow,
        columns: dict[str, _Column],
        symbol_rate_gbd: float | None,
        both_ways: bool,
    ) -> None:
        self._grid, self._heading, self._columns = grid, heading, columns
        self._symbol_rate_gbd, self._both_ways = symbol_rate_gbd, both_ways
        later = (row for row in grid.rows if row.number > heading.number)
        self._rows = [row for row in later if row.cells and row.cells != heading.cells]
        if self._rows:
            self._take_units(self._rows[0])
        self._arrows = {
            field: cells.arrow_of(
                [self._text(row, field) for row in self._rows], are_whole=is_whole
            )
            for field, is_whole in (("route", True), ("via", False))
        }
        # Each name as it was first spelt, since `Brest` and `BREST` are one site.
        self._sites: dict[str, str] = {}
        self._other_formats: dict[str, None] = {}

    def read(self) -> Lightpaths:
        found, mistakes, skipped = list[Lightpath](), list[str](), list[str]()
        for row in self._rows:
            try:
                if self._is_channel(row):
                    found.append(self._lightpath(row, len(found) + 1))
                else:
                    skipped.append(str(row.number))
            except ValueError as error:
                mistakes.append(f"{self._grid.place}:{row.number}: {error}")
        if not mistakes:
            mistakes += _without_required_snr(found)
        if mistakes or not found:
            empty = f"{self._grid.place}: has headings and no channel; add a row for each"
            raise InputError("\n".join(mistakes[:_MOST_MISTAKES]) or empty)
        paths, notes = _paired(found)
        return Lightpaths(_with_slots(paths), [*self._notes(paths, skipped), *notes])

    def _notes(self, found: Sequence[Lightpath], skipped: Sequence[str]) -> Iterator[str]:
        yield from self._grid.notes
        used = {column.position for column in self._columns.values()}
        if titles := [one for i, one in enumerate(self._heading.cells) if one and i not in used]:
            yield f"These columns were not used: {', '.join(titles)}."
        if names := ", ".join(self._other_formats):
            yield f"A receiver of {names} must report SNR, or have its BER curve as `modulation`."
        if skipped:
            yield f"These rows were taken for totals or remarks: {', '.join(skipped[:20])}."
        if any(len(set(path.slot_mhz)) == 1 for path in found):
            yield "GUESS: a channel with no `width` has a slot as wide as its spacing on the fibre."

    def _take_units(self, row: CellRow) -> None:
        """The row under the headings may hold their units."""
        units = {field: cells.unit_of(self._text(row, field)) for field in self._columns}
        if any(units.values()) and not any(c.isdigit() for c in "".join(row.cells)):
            self._rows.remove(row)
            self._columns |= {f: self._columns[f]._replace(unit=u) for f, u in units.items() if u}

    def _is_channel(self, row: CellRow) -> bool:
        """A total or a remark under the table is not."""
        fields = ("frequency", "wavelength", "lower", "route", "from", "to")
        is_remark = len(row.cells) == 1 and not row.cells[0][0].isdigit()
        is_remark |= bool(_TOTAL.fullmatch(next(filter(None, row.cells))))
        return not is_remark and any(self._text(row, field) for field in fields)

    def _text(self, row: CellRow, field: str) -> str:
        column = self._columns.get(field)
        return "".join(row.cells[column.position : column.position + 1]) if column else ""

    def _read(self, row: CellRow, field: str, read: Callable[[str], T]) -> T:
        try:
            return read(self._text(row, field))
        except ValueError as error:
            raise ValueError(f"{self._columns[field].title}: {error}") from None

    def _value(self, row: CellRow, field: str, quantity: cells.Quantity) -> float | None:
        if self._text(row, field).lower() in ("", "-", "n/a", "na"):
            return None
        unit = self._columns[field].unit
        return self._read(row, field, lambda text: cells.value(text, quantity, unit))

    def _lightpath(self, row: CellRow, number: int) -> Lightpath:
        if len(row.cells) > len(self._heading.cells):
            raise ValueError(
                f"has {len(row.cells)} cells under {len(self._heading.cells)} headings; "
                "put quotes around a cell that holds the separator"
            )
        frequency_mhz, slot_mhz = self._spectrum(row)
        rate_gbd = self._value(row, "symbol rate", cells.SYMBOL_RATE) or self._symbol_rate_gbd
        if not rate_gbd:
            raise ValueError("has no symbol rate; add it, or give --symbol-rate")
        if 0 < slot_mhz[1] - slot_mhz[0] < 500 * rate_gbd:
            raise ValueError(f"its slot is too narrow for {rate_gbd:g} GBd; correct one of them")
        route = self._route(row)
        tx, rx = (
            Port(self._name(row, f"{end} device") or site, self._name(row, f"{end} port"))
            for end, site in (("tx", route[0]), ("rx", route[-1]))
        )
        return Lightpath(
            self._name(row, "name") or f"channel {number}",
            f"{self._grid.place}:{row.number}",
            frequency_mhz,
            slot_mhz,
            rate_gbd,
            hops_through(route),
            tx,
            rx,
            is_two_way=self._both_ways or self._read(row, "both ways", cells.is_yes),
            is_pinned=self._read(row, "pinned", cells.is_yes),
            is_foreign=self._read(row, "foreign", cells.is_yes),
            keys=self._keys(row),
        )

    def _name(self, row: CellRow, field: str) -> str:
        return self._text(row, field)[:_LONGEST_NAME]

    def _spectrum(self, row: CellRow) -> tuple[int, tuple[int, int]]:
        """A slot of no width is one that has yet to be guessed."""
        centre, wavelength, *ends = (
            self._value(row, field, cells.OPTICAL)
            for field in ("frequency", "wavelength", "lower", "upper")
        )
        edges = sorted(round(edge) for edge in ends if edge)
        middle = sum(edges) / 2 if len(edges) == 2 else 0
        if not (frequency_mhz := round(centre or wavelength or middle)):
            raise ValueError("has no frequency; add it, or remove the row")
        if middle and not edges[0] < frequency_mhz < edges[1]:
            raise ValueError("its frequency is not between its lower and its upper one")
        half_mhz = round((self._value(row, "width", cells.WIDTH) or 0) / 2)
        slot = (
            (edges[0], edges[1]) if middle else (frequency_mhz - half_mhz, frequency_mhz + half_mhz)
        )
        return frequency_mhz, slot

    def _route(self, row: CellRow) -> list[str]:
        """`route` may leave its ends to `from` and `to`."""
        first, last = self._text(row, "from"), self._text(row, "to")
        column = "route" if self._text(row, "route") else "via"
        between = cells.sites(self._text(row, column), self._arrows[column])
        names = (name[:_LONGEST_NAME] for name in (first, *between, last) if name not in ("", "-"))
        route = [self._sites.setdefault(name.casefold(), name) for name in names]
        route = [site for before, site in pairwise(["", *route]) if site != before]
        if len(route) < 2:
            raise ValueError("its route needs two sites or more, such as `Brest > Lorient`")
        if len(set(route[1:])) < len(route) - 1 or route[0] in route[1:-1]:
            raise ValueError(
                f"its route reads as {' > '.join(route)[:200]}, which passes a site twice; "
                "put `>` between the sites"
            )
        return route

    def _keys(self, row: CellRow) -> dict[str, str | float]:
        keys: dict[str, str | float] = {}
        if (roll_off := self._value(row, "roll-off", cells.ROLL_OFF)) is not None:
            keys["roll_off"] = round(roll_off, 4)
        if (name := respell(self._text(row, "modulation"), _FORMATS)) in _FORMATS:
            keys["modulation"] = name
        elif name:
            self._other_formats[name[:_LONGEST_NAME]] = None
        for field, (key, quantity, unit) in _KEYS.items():
            if (number := self._value(row, field, quantity)) is not None:
                keys[key] = f"{number:g} {unit}"
        return keys


def _without_required_snr(paths: Sequence[Lightpath]) -> list[str]:
    ours = [path for path in paths if not path.is_foreign]
    lacking = [path for path in ours if "required_snr" not in path.keys]
    text = "has no required SNR, as other rows have; add it, so that margins can be compared"
    return [f"{path.place}: {text}" for path in lacking if len(lacking) < len(ours)]


def _paired(paths: Sequence[Lightpath]) -> tuple[list[Lightpath], list[str]]:
    """A row that is another's reverse joins it, since the same two ports serve both."""
    found: dict[object, Lightpath] = {}
    notes = []
    for path in paths:
        back = tuple(hop.reversed() for hop in path.hops[::-1])
        key = (path.frequency_mhz, path.is_foreign, back, path.rx, path.tx)
        if other := found.get(key):
            both = found[key] = _joined(other, path)
            first, second, kept = map(_shared_values, (other, path, both))
            if differing := [k for k in first if first[k] != second.get(k, first[k])]:
                values = ", ".join(f"{k} {kept.get(k, 'guessed')}" for k in differing)
                notes.append(
                    f"GUESS: {other.name} and its reverse ({path.place}) differ in what the two "
                    f"directions share, so both have {values}."
                )
        else:
            own = (path.frequency_mhz, path.is_foreign, path.hops, path.tx, path.rx)
            # One that is listed twice is kept, to be refused with both its rows.
            found[path if own in found else own] = path
    return list(found.values()), notes


def _joined(path: Lightpath, reverse: Lightpath) -> Lightpath:
    """Only the power can differ by direction. Otherwise the more demanding value holds."""
    keys = {key: value for key, value in reverse.keys.items() if key != "power"} | path.keys
    for key in ("required_snr", "min_snr", "roll_off"):
        if key in path.keys and key in reverse.keys:
            values = (path.keys[key], reverse.keys[key])
            keys[key] = max(values, key=lambda value: float(str(value).removesuffix(" dB")))

    def demand(one: Lightpath) -> tuple[float, bool, int]:
        width_mhz = one.slot_mhz[1] - one.slot_mhz[0]
        return one.symbol_rate_gbd, width_mhz > 0, -width_mhz

    tighter = max(path, reverse, key=demand)
    return replace(
        path,
        slot_mhz=tighter.slot_mhz,
        symbol_rate_gbd=tighter.symbol_rate_gbd,
        is_two_way=True,
        is_pinned=path.is_pinned or reverse.is_pinned,
        keys=keys,
        reverse_power=reverse.keys.get("power"),
    )


def _shared_values(path: Lightpath) -> dict[str, str | float]:
    values: dict[str, str | float] = {"symbol_rate": f"{path.symbol_rate_gbd:g} GBd"}
    if width_mhz := path.slot_mhz[1] - path.slot_mhz[0]:
        values["width"] = SPAN.show(width_mhz)
    return values | {key: value for key, value in path.keys.items() if key != "power"}


def _with_slots(paths: Sequence[Lightpath]) -> list[Lightpath]:
    """A slot that is not given is a usual one, or as wide as the nearest neighbour allows."""
    fibres = defaultdict(list)
    for path in sorted(paths, key=lambda path: path.frequency_mhz):
        for near, far in pairwise(hop.site for hop in path.hops):
            fibres[near, far].append(path)
            if path.is_two_way:
                fibres[far, near].append(path)
    room_mhz = {
        path: max(round(_USUAL_SLOT * 1000 * path.symbol_rate_gbd / SLICE_MHZ), 1) * SLICE_MHZ
        for path in paths
    }
    for lower, upper in (pair for ones in fibres.values() for pair in pairwise(ones)):
        apart_mhz = upper.frequency_mhz - lower.frequency_mhz
        for path in (lower, upper):
            share = path.symbol_rate_gbd / (lower.symbol_rate_gbd + upper.symbol_rate_gbd)
            room_mhz[path] = min(room_mhz[path], round(2 * share * apart_mhz))

    def with_slot(path: Lightpath) -> Lightpath:
        centre_mhz, half_mhz = path.frequency_mhz, room_mhz[path] // 2
        return replace(path, slot_mhz=(centre_mhz - half_mhz, centre_mhz + half_mhz))

    return [with_slot(path) if len(set(path.slot_mhz)) == 1 else path for path in paths]
