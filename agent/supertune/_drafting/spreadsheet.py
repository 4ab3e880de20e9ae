"""Reads a table as a spreadsheet saves it: CSV with any separator and encoding, or XLSX."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from supertune_common.errors import InputError
from supertune_common.text import UNREADABLE, csv_readers, decode_text, read_start

_LARGEST, _MOST_ROWS, _MOST_COLUMNS = 20_000_000, 100_000, 200
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class CellRow(NamedTuple):
    number: int
    cells: list[str]


class CellGrid(NamedTuple):
    """One way to read the file: a sheet, or the text with one separator."""

    place: str
    rows: list[CellRow]
    notes: tuple[str, ...] = ()


def grids(path: Path) -> Iterator[CellGrid]:
    if len(raw := read_start(path, _LARGEST + 1)) > _LARGEST:
        raise InputError(f"{path}: is over {_LARGEST // 10**6} MB; save only the table of channels")
    if raw.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: is in Excel's old format; save it as XLSX or CSV")
    return _sheets(path, raw) if raw.startswith(_ZIP) else _texts(path, raw)


def _texts(path: Path, raw: bytes) -> Iterator[CellGrid]:
    notes: tuple[str, ...] = ()
    text = decode_text(raw)
    if UNREADABLE in text and b"\0" not in raw:
        # Only names can come out wrong.
        text = decode_text(raw.decode("cp1252", errors="replace").encode())
        notes = (f"{path.name} is not UTF-8, and was read as Windows-1252. Check the names.",)
    for reader in csv_readers(text):
        try:
            rows = [CellRow(reader.line_num, _tidy(cells)) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}:{reader.line_num}: {error}; check its quotes") from None
        yield CellGrid(str(path), rows, notes)


def _sheets(path: Path, raw: bytes) -> Iterator[CellGrid]:
    import openpyxl

    try:
        # It warns of each style and extension that it does not know.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            found = []
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                values = islice(
                    sheet.iter_rows(max_col=_MOST_COLUMNS, values_only=True), _MOST_ROWS
                )
                rows = [
                    CellRow(number, _tidy(cells)) for number, cells in enumerate(values, start=1)
                ]
                found.append(CellGrid(f"{path}[{sheet.title}]", rows))
    except Exception:
        raise InputError(
            f"{path}: is no workbook that can be read; save it as XLSX or CSV"
        ) from None
    return iter(found)


def _tidy(cells: Iterable[object]) -> list[str]:
    """Without the characters that cannot be seen, and without empty cells at the end."""
    texts = ("" if cell is None else " ".join(str(cell).split()) for cell in cells)
    tidy = ["".join(filter(str.isprintable, text)).strip() for text in texts]
    while tidy and not tidy[-1]:
        tidy.pop()
    return tidy
