"""Takes a typed or pasted line apart into values and labels. What is in doubt is refused."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from supertune_common.errors import InputError
from supertune_common.quality import Metric
from supertune_common.units import FREQUENCY

_LONGEST_LINE = 4000
_DASHES = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), "-")
_TIMES = dict.fromkeys(map(ord, "\u00d7\u00b7\u22c5\u2219*"), "x")
_QUOTES = dict.fromkeys(map(ord, '"\u201c\u201d\u201e'), " ")
_RAISED = re.compile("[\u207a\u207b]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_POWER_OF_TEN = re.compile(r"(?:(?<=\d) *x *10 *(?:\^|xx|(?=-))|(?<![\w.,])(10) *(?:\^|xx))"
                           r" *(?:[({] *([+-]?\d+) *[)}]|([+-]?\d+))")  # fmt: skip
_END = r"(?![\w/-]|[.,]\d)"
_TIME = r"\d\d?:\d\d(?::\d\d)?(?:z|\ [ap]m)?(?![\d.])"
_METRICS = {
    Metric.SNR: r"e?snr",
    Metric.Q: r"q(?:\^?2)?(?:[ _-]?(?:factor|value))?|dbq",
    Metric.BER: r"(?:pre[ _-]?fec[ _-]?)?ber|pre[ _-]?fec",
    Metric.EVM: r"evm",
}
_ANY_METRIC = "|".join(_METRICS.values())
_FOREIGN = re.compile(r"(?<![a-z])(osnr|post[ _-]?fec|dbm|power|margin|lin(?:ear)?)(?![a-z])")
_PREFIX = r"(?:sub-?channel|sub-?carrier|channel|carrier|receiver|sub|sc|ch|rx)\.?\ *[#_-]?|\#"
_NUMBERED_METRIC = re.compile(r"\b(e?snr|q|ber)_?(\d+)(?= *[:=]|\s+[\d-])")
# The first that fits is taken. Dates, times, frequencies and units on their own are skipped.
# NAMES is filled in for each superchannel.
_PARTS = rf"""
    (?P<skip>(?:\d{{4}}[/-]\d\d[/-]\d\d|\d\d?\.\d\d?\.\d{{4}}|\d\d?/\d\d?/\d{{4}})(?:[t\s;,]{_TIME})?
        | (?=\d\d?:\d\d:\d\d|^\d\d:\d\d[\t;]){_TIME}
        | [+-]?\d[\d.]*\ *(?:[tgm]hz|nm)\b | (?:1[7-9]\d|2[0-4]\d)\.\d{{3,}}
        | (?:db|[tgm]hz)\b | in\b | %)
  | (?P<name>NAMES){_END}
  | (?P<dark>dark|los|lol|lof|no\ (?:light|signal|lock)|loss\ of\ (?:light|signal|lock)){_END}
  | (?P<metric>{_ANY_METRIC})(?:_db)?(?![a-z_/]|-[a-z]|\d+(?![\d.e]))
  | (?:(?:{_PREFIX})\ *|(?=\d+\ *(?:reverse\b|[:=)]|\.\ +\d)))
        (?P<numbered>\d+(?:\ *reverse)?){_END}(?:\.(?=\ ))?
  | (?P<number>[+-]?(?:\d+\.?\d*|\.\d+)(?:\ ?e[+-]?\d{{1,3}})?)
        (?:\ *(?P<unit>dbq|db|%))?(?![^\s;|,()\[\]])
  | (?P<word>[^\W\d][^\s;|,:=()\[\]]*(?:\ \d+(?=\ *[\t;|:=]))? | \d+(?:[/-][a-z]?\d+){{2,}}{_END})
  | (?P<gap>[\s;|,:=()\[\]])
  | (?P<other>[^\s;|]+)
"""


@dataclass(frozen=True)
class Figure:
    """One value as it was written. `number` is None for a dark receiver."""

    text: str
    number: float | None
    unit: str = ""
    metric: Metric | None = None
    label: str = ""
    # The label is a receiver's name or number, and not just any word.
    is_addressed: bool = False

    @property
    def is_whole_number(self) -> bool:
        return self.text.isdecimal() and not self.label


@dataclass
class TypedLine:
    figures: list[Figure] = field(default_factory=list)
    # What no value followed, as in a table's heading.
    names: list[str] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    metrics: list[Metric] = field(default_factory=list)
    has_empty_cell: bool = False


def plain(text: str) -> str:
    """In lower case, with the signs, spaces and digits of a plain keyboard."""
    text = _RAISED.sub(lambda match: f"^{match[0]}", text)
    text = unicodedata.normalize("NFKC", text).translate(_DASHES | _TIMES | _QUOTES)
    return "".join(c for c in text if unicodedata.category(c) != "Cf").lower()


def read_row(line: str, names: Iterable[str] = ()) -> TypedLine:
    """`names` are those of the receivers, as `plain` gives them."""
    if len(line) > _LONGEST_LINE:
        raise InputError("that line is too long for a row of readings")
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    text = _with_points(_POWER_OF_TEN.sub(_as_exponent, plain(line)))
    text = _NUMBERED_METRIC.sub(r"\1 ch\2", text)
    if foreign := _FOREIGN.search(re.sub(known, " ", text)):
        raise InputError(f"{foreign[0]!r} is no use here; give SNR or Q in dB, or BER before FEC")
    row = TypedLine(has_empty_cell=bool(re.search(r"(^|[\t;,]) *[\t;,]", text.rstrip("\t;, "))))
    metric = None
    for part in re.finditer(_PARTS.replace("NAMES", known), text, re.VERBOSE):
        if part["other"]:
            raise InputError(f"{part[0][:40]!r} is not a number, such as 14.2 or 1.2e-3, or `dark`")
        if name := part["name"] or part["numbered"]:
            row.names.append(re.sub(r"^0*(\d+) *(?=reverse$)", r"\1 ", name))
        elif part["word"]:
            row.words.append(part["word"])
        elif part["metric"]:
            metric = next(m for m, words in _METRICS.items() if re.fullmatch(words, part["metric"]))
            row.metrics.append(metric)
        elif part["number"] or part["dark"]:
            row.figures.append(_figure(part, row, metric))
            row.names, row.words = [], []
    if row.figures:
        _apply_trailing(row, text)
    return row


def read_frequencies(line: str) -> list[int]:
    """In MHz. A number without a unit is taken in the only unit that makes it light."""
    text = _with_points(plain(line))
    quantity = r"(\d+(?:\.\d+)?) *([tgm]hz|nm)?"
    if stray := re.sub(rf"{quantity}|[\s;,|]", "", text):
        raise InputError(f"{stray[:40]!r} is no part of a frequency such as 193.05 THz")
    try:
        return [
            int(FREQUENCY.parse(f"{number} {unit or _unit_of(float(number))}"))
            for number, unit in re.findall(quantity, text)
        ]
    except ValueError as error:
        raise InputError(str(error)) from None


def _unit_of(number: float) -> str:
    limits = ((1e3, "THz"), (1e4, "nm"), (1e6, "GHz"))
    return next((unit for limit, unit in limits if number < limit), "MHz")


def _figure(part: re.Match[str], row: TypedLine, metric: Metric | None) -> Figure:
    if len(set(row.names)) > 1:
        raise InputError(f"{row.names[0]!r} has no value; give it one, or `dark`")
    unit = part["unit"] or ""
    return Figure(
        part[0],
        None if part["dark"] else float(part["number"].replace(" ", "")),
        unit.removesuffix("q"),
        Metric.Q if unit == "dbq" else metric,
        row.names[0] if row.names else " ".join(row.words),
        bool(row.names),
    )


def _apply_trailing(row: TypedLine, text: str) -> None:
    """A value may be followed by its metric, as in `9.5 dB Q`, or by a cell of text."""
    first, *others = row.figures
    if len(row.names) == 1 and not others and not first.label:
        row.figures = [replace(first, label=row.names.pop(), is_addressed=True)]
    if row.words and re.search(rf"[\t;|,][^\t;|,.\d]*{re.escape(row.words[0])}", text):
        row.words = []
    if stray := [*row.names, *row.words]:
        raise InputError(f"{stray[0][:40]!r} follows the last value; put a label before its value")
    if not re.search(rf"(?<![a-z])(?!dbq)({_ANY_METRIC})\W*(db\W*)?$", text):
        return
    if len(set(row.metrics)) == 1:
        row.metrics = row.metrics[:1] * len(row.figures)
    if len(row.metrics) != len(row.figures):
        raise InputError("it is not clear which value is of which metric; put each name first")
    pairs = zip(row.figures, row.metrics, strict=True)
    row.figures = [replace(figure, metric=metric) for figure, metric in pairs]


def _as_exponent(match: re.Match[str]) -> str:
    return f"{'1' if match[1] else ''}e{match[2] or match[3]}"


def _with_points(text: str) -> str:
    """Turn each decimal comma into a point. The commas that are left separate values."""
    # A comma cannot be a decimal one after an exponent, or after the digits of a label.
    pattern = r"((?<=\d)e[+-]?\d+,|\b(?:ch|sc|rx|w)\d+,|[\d.]*\d(?:,[\d.]+)+)"
    pieces = re.split(pattern, text)
    for i, piece in enumerate(pieces):
        if re.fullmatch(r"\d+,\d+", piece):
            pieces[i] = piece.replace(",", ".")
        elif re.fullmatch(r"[\d.,]+", piece) and re.search(r"(^|,)\d+,\d+(,|$)", piece):
            cure = "put spaces between the values"
            raise InputError(f"the commas in {piece[:40]!r} may be decimal ones or not; {cure}")
    return "".join(pieces)
