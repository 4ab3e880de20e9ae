"""Reads a measured BER curve from a CSV file, as a spreadsheet saves it."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from supertune_common.errors import InputError
from supertune_common.quality import ber_of_q
from supertune_common.text import UNREADABLE, csv_readers, read_text

_MAX_BYTES = 1 << 20
_NO_VALUE = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)(db|%)?", re.ASCII)
_MINUSES = str.maketrans("\u2212\u2013\u207b", "---")


@dataclass(frozen=True)
class BerPoint:
    # As a message calls it.
    place: str
    level_db: float
    ber: float


@dataclass(frozen=True)
class _Columns:
    level: int
    is_osnr: bool
    errors: int
    # From a cell's number, and the unit in the cell, if any.
    to_ber: Callable[[float, str], float]


def read_ber_table(path: Path) -> tuple[list[BerPoint], bool]:
    """The rows, and whether their levels are OSNR. Titles, notes and other columns are skipped."""
    text = read_text(path, _MAX_BYTES)
    if text.startswith("PK\x03\x04"):
        raise InputError(f"{path}: this is a workbook; save the sheet as CSV")
    for reader in csv_readers(text):
        try:
            for heading in reader:
                if columns := _columns(heading):
                    lines = ((reader.line_num, cells) for cells in reader)
                    rows = (_row(n, cells, len(heading), columns) for n, cells in lines)
                    return [*filter(None, rows)], columns.is_osnr
        except (csv.Error, ValueError) as error:
            raise InputError(f"{path}:{reader.line_num}: {error}") from None
    raise InputError(
        f"{path}: no row of headings names an SNR or OSNR column and a BER or Q column; "
        "add one, such as 'SNR (dB),BER'"
    )


def _columns(heading: list[str]) -> _Columns | None:
    """None if this row is no heading, such as a title that only mentions SNR and BER."""
    words = [set(re.findall("[a-z]+|%", _words_apart(cell))) for cell in heading]

    def named(*names: str) -> list[int]:
        return [i for i, cell in enumerate(words) if cell & {*names} and "post" not in cell]

    bers, qs = named("ber", "error"), named("q")
    snrs, osnrs = named("snr", "esnr", "gsnr"), named("osnr", "gosnr")
    levels, errors = snrs or osnrs, bers or qs
    if not levels or not errors or {*snrs, *osnrs} & {*bers, *qs}:
        return None
    for found in (levels, errors):
        if len(found) > 1:
            names = " and ".join(repr(heading[i].strip()[:30]) for i in found[:2])
            raise ValueError(f"either of {names} may be meant; keep one of them")
    level_words, error_words = words[levels[0]], words[errors[0]]
    if {"lin", "linear"} & (level_words | error_words if not bers else level_words):
        raise ValueError("SNR, OSNR and Q must be in dB; convert the linear column")

    def to_ber(value: float, unit: str) -> float:
        if not bers:
            if "db" not in {unit, *error_words}:
                raise ValueError("Q may be linear or in dB; give it in dB, headed 'Q (dB)'")
            return ber_of_q(value)
        if "log" in error_words:
            # `log BER` and `-log BER` differ only in sign, and a BER is under one.
            return math.pow(10, -abs(value))
        return value / 100 if "%" in {unit, *error_words} else value

    # A level in 0.1 nm is an OSNR, whatever it is called.
    return _Columns(levels[0], not snrs or "nm" in level_words, errors[0], to_ber)


def _words_apart(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).lower()
    return re.sub("(pre|post|fec|log|db)", r" \1 ", text)


def _row(line: int, cells: list[str], width: int, columns: _Columns) -> BerPoint | None:
    if cells and cells[0].lstrip().startswith("#"):
        return None
    given = [cells[i] if i < len(cells) else "" for i in (columns.level, columns.errors)]
    level, errors = map(_number, given)
    if any(cell.strip().lower() in _NO_VALUE for cell in given) or not (level or errors):
        return None
    if not level or not errors:
        wrong = given[1] if level else given[0]
        raise ValueError(f"{wrong[:30]!r} is not a number; correct it, or remove the row")
    if any(map(_number, cells[width:])):
        raise ValueError("more cells than headings; use a decimal point, or semicolons between")
    return BerPoint(f"line {line}", level[0], columns.to_ber(*errors))


def _number(cell: str) -> tuple[float, str] | None:
    """With its unit. No value here reaches a thousand, so a comma is a decimal one."""
    text = re.sub("(?<=10)(?=[\u207b\u00b9\u00b2\u00b3\u2070-\u2079])", "^", cell)
    text = unicodedata.normalize("NFKC", text).translate(_MINUSES).lower()
    text = re.sub(f"[\\s'\"=\u200b\ufeff]|{UNREADABLE}(?=db|%)", "", text).replace(",", ".")
    match = _NUMBER.fullmatch(re.sub(r"[x\u00d7*\u00b7]10\^", "e", re.sub(r"^10\^", "1e", text)))
    return (float(match[1]), match[2] or "") if match else None
