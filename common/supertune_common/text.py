"""Text: read from bytes, whatever editor saved them, and written for people."""

import codecs
import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from supertune_common.errors import InputError

if TYPE_CHECKING:
    from _csv import Reader

# Stands for a byte that is not UTF-8. Harmless in a comment; in a value it must be refused.
UNREADABLE = "\ufffd"

# UTF-32 goes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with plain newlines, or an InputError that names the file."""
    if len(raw := read_start(path, max_bytes + 1)) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes >> 10} KiB; split it")
    return decode_text(raw)


def read_start(path: Path, size: int) -> bytes:
    """No more than `size` bytes, however large the file is."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from error


def csv_readers(text: str) -> Iterator["Reader"]:
    """One for each separator that a spreadsheet may have used. Its headings show which it was."""
    for separator in ",;\t|":
        yield csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def decode_text(raw: bytes) -> str:
    """Decode UTF-8, or UTF-16 or UTF-32 where the bytes show it. No code page is guessed."""
    text = raw.decode(_encoding(raw), errors="replace").lstrip("\ufeff")
    # DOS tools end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside the first ASCII character.
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if raw[:1] == b"\0" else "utf-8"
