"""The `modulation` key: a format's name, or a transponder's measured BER curve."""

import math
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo

from supertune_common.ber_table import BerPoint, read_ber_table
from supertune_common.quality import BerCurve, Format, Modulation
from supertune_common.settings import LocalPath, Model, invalid, suggest
from supertune_common.spelling import either_case, respell
from supertune_common.units import OSNR_BAND_GHZ, Decibels, SymbolRate

_FORMATS: tuple[Format, ...] = get_args(Format)
_SUFFIXES = (".csv", ".tsv", ".txt")
_MOST_POINTS = 1000
_LEVELS_DB = (-10, 60)
_LEAST_BER = 1e-100


class CurvePoint(Model):
    """One measured point of a BER curve."""

    snr_db: Decibels | None = Field(None, description="The SNR. Give this or `osnr`.")
    osnr_db: Decibels | None = Field(None, description="The OSNR in 0.1 nm.")
    ber: float = Field(ge=0, lt=0.5, description="The BER before FEC.")


class MeasuredCurve(Model):
    """A transponder's BER against SNR or OSNR."""

    file: LocalPath | None = Field(None, description="A CSV file. Give this or `points`.")
    points: tuple[CurvePoint, ...] = Field((), description="Two or more, in any order.")
    symbol_rate_gbd: SymbolRate | None = Field(
        None, gt=0, description="At which it was measured. A curve against OSNR needs it."
    )

    def read(self) -> BerCurve:
        if bool(self.file) == bool(self.points):
            raise ValueError("give either `file` or `points`")
        rows, is_osnr = read_ber_table(self.file) if self.file else self._rows()
        where = f"{self.file}: " if self.file else ""
        if is_osnr and self.symbol_rate_gbd is None:
            source = f"file: {self.file.name}" if self.file else "points: [...]"
            cure = f"write {{{source}, symbol_rate: 64 GBd}}, with your rate"
            raise ValueError(f"{where}a curve against OSNR needs its symbol rate; {cure}")
        try:
            rows = _in_order(rows)
        except ValueError as error:
            raise ValueError(f"{where}{error}") from None
        rate_gbd = self.symbol_rate_gbd if is_osnr else None
        shift_db = 10 * math.log10(rate_gbd / OSNR_BAND_GHZ) if rate_gbd else 0.0
        return BerCurve(tuple(r.level_db - shift_db for r in rows), tuple(r.ber for r in rows))

    def _rows(self) -> tuple[list[BerPoint], bool]:
        is_osnr, rows = self.points[0].snr_db is None, []
        for i, point in enumerate(self.points):
            level_db, other = point.snr_db, point.osnr_db
            level_db, other = (other, level_db) if is_osnr else (level_db, other)
            if level_db is None or other is not None:
                raise ValueError(f"point {i + 1}: give every point `snr`, or every point `osnr`")
            rows.append(BerPoint(f"point {i + 1}", level_db, point.ber))
        return rows, is_osnr


def _in_order(rows: list[BerPoint]) -> list[BerPoint]:
    """By rising level. A count of no errors says only that the BER was too low to measure."""
    distinct = {(row.level_db, row.ber): row for row in rows if row.ber}
    rows = [distinct[key] for key in sorted(distinct)]
    if not 2 <= len(rows) <= _MOST_POINTS:
        raise ValueError(f"{len(rows)} points have a BER above zero; give 2 to {_MOST_POINTS}")
    for row in rows:
        if not _LEAST_BER < row.ber < 0.5:
            raise ValueError(f"{row.place}: a BER is between 0 and 0.5, not {row.ber:g}")
        if not _LEVELS_DB[0] <= row.level_db <= _LEVELS_DB[1]:
            raise ValueError(f"{row.place}: no receiver has {row.level_db:g} dB; correct it")
    for low, high in pairwise(rows):
        if low.level_db == high.level_db or high.ber >= low.ber * (1 - 1e-9):
            raise ValueError(
                f"{low.place} has {low.ber:g} at {low.level_db:g} dB and {high.place} has "
                f"{high.ber:g} at {high.level_db:g} dB, but BER must fall as SNR rises; remove one"
            )
    return rows


def _read(value: Any, info: ValidationInfo) -> Modulation:
    if isinstance(value, BerCurve):
        return value
    if isinstance(value, Path) or str(value).lower().endswith(_SUFFIXES):
        value = {"file": value}
    elif isinstance(value, list | tuple):
        value = {"points": value}
    if isinstance(value, Mapping):
        return MeasuredCurve.model_validate(value, context=info.context).read()
    name = respell(str(value), _FORMATS)
    for one in _FORMATS:
        if one == name:
            return one
    cure = f"{suggest('', _FORMATS)}, or name a .csv file with the measured BER curve"
    raise invalid([((), f"{name[:40]!r} is not a format here; {cure}")])


def as_written(modulation: Modulation) -> Any:
    """What a file would hold."""
    if not isinstance(modulation, BerCurve):
        return modulation
    points = zip(modulation.snr_db, modulation.ber, strict=True)
    return [{"snr": f"{snr_db!r} dB", "ber": ber} for snr_db, ber in points]


_FileName = Annotated[
    Path, Field(json_schema_extra={"pattern": f"(?:{'|'.join(map(either_case, _SUFFIXES))})$"})
]
ModulationKey = Annotated[
    Modulation,
    PlainValidator(
        _read, json_schema_input_type=Format | _FileName | MeasuredCurve | tuple[CurvePoint, ...]
    ),
    PlainSerializer(as_written),
]
