"""Makes sense of a table's headings and values, however they are spelt."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from supertune_common.units import LIGHT_SPEED_NM_MHZ

# A wavelength with two decimals is up to 0.62 GHz from the frequency that it stands for.
_GRID_MHZ, _WAVELENGTH_SLACK_MHZ = 6250, 700

_TX, _RX = (
    "(tx|transmit|transmitter|source|src|a|aend)",
    "(rx|receive|receiver|destination|dst|dest|z|zend)",
)
_FREQUENCY, _CENTRE = "(frequency|freq|f)", "cent(er|re|ral)|carrier|channel"
_LOWER, _UPPER = "(lower|low|start|min)", "(upper|high|end|stop|max)"
# A bare `bandwidth` may well be a bit rate.
_SLOT, _SITE = "slot|channel|spectral|spectrum|filter|passband", "(site|node|roadm)"
# Each is matched against a whole heading, in lower case and without its unit and spaces.
_HEADINGS = {
    "frequency": f"({_CENTRE}|planned|nominal|tx)?{_FREQUENCY}|cent(er|re)|fc",
    "wavelength": f"({_CENTRE})?(wavelength|lambda|λ)",
    "lower": f"{_LOWER}{_FREQUENCY}|{_FREQUENCY}{_LOWER}|lower(edge)?",
    "upper": f"{_UPPER}{_FREQUENCY}|{_FREQUENCY}{_UPPER}|upper(edge)?",
    "width": f"({_SLOT})?(width|spacing)|({_SLOT})(bandwidth|bw)|slot(size)?|grid",
    "symbol rate": "(symbol|baud)(rate)?|rs",
    "route": "(optical|roadm)?(route|routing|path)|hops|nodes|roadms|sites",
    "from": f"from|(source|src|origin|add|a|aend|start){_SITE}?|{_SITE}a",
    "via": "via|through|transit|express|intermediate(sites|nodes)?",
    "to": f"to|(destination|dst|dest|target|drop|[bz]|[bz]?end){_SITE}?|{_SITE}[bz]",
    "tx device": f"tx|transmitter|{_TX}(device|shelf|transponder|host)",
    "rx device": f"rx|receiver|{_RX}(device|shelf|transponder|host)",
    "tx port": f"{_TX}(port|channel|och|interface)",
    "rx port": f"{_RX}(port|channel|och|interface)",
    "name": "(channel|ch|service|circuit|lightpath)(name|id|no|number)?|name|id|label",
    "roll-off": "rolloff(factor)?|beta|β",
    "modulation": "modulation(format)?|format|mod",
    "required SNR": "(required|req|needed)g?snr|g?snr(required|req)",
    "min SNR": "(min|minimum)g?snr|g?snr(min|minimum|floor)|floor",
    "power": "(launch|tx|output)?power",
    "pinned": "pinned|pin|fixed|locked",
    "foreign": "foreign|alien|thirdparty",
    "both ways": "bothways|bidirectional|bidir|bidi|twoway|duplex",
}  # fmt: skip
_UNIT = r"[tgm]?hz|nm|[gm]?(?:baud|bd)|gsym/s|dbm?|%"
_UNIT_AT_THE_END = re.compile(rf"(?:[\s_/,(\[]|\bin )+({_UNIT})[\s)\]]*$")
_NUMBER = re.compile(rf"([+-]?[\d.,' ]*\d[.,]?(?:e[+-]?\d{{1,2}})?) ?({_UNIT})?", re.ASCII)
_YES, _NO = "yes y true 1 x on ✓ ja oui wahr vrai", "no n false 0 off - nein non falsch faux"
# The first that a column holds divides it, so that `Saint-Malo > Rennes` keeps its hyphen.
_ARROWS = ("<?-+>|<>|↔|=>|→|>+", ";", r"\|", ",", " - ", "/", "-", " ")

_DASHES = str.maketrans("\u2212\u2013\u2014\u2011\u2010\u2019", "-----'")


class Heading(NamedTuple):
    field: str
    unit: str


class Quantity(NamedTuple):
    """Its units with their factors, the likeliest first, and the values that it can have."""

    units: Mapping[str, float]
    least: float
    most: float
    example: str


_HERTZ = {"ghz": 1e3, "thz": 1e6, "mhz": 1.0, "hz": 1e-6}
_BAUD = {"gbd": 1.0, "gbaud": 1.0, "gsym/s": 1.0, "ghz": 1.0, "mbd": 1e-3, "mbaud": 1e-3}
OPTICAL = Quantity({**_HERTZ, "nm": 0.0}, 170e6, 250e6, "193.1 THz")
WIDTH = Quantity(_HERTZ, 6e3, 5e6, "50 GHz")
SYMBOL_RATE = Quantity({**_BAUD, "bd": 1e-9, "baud": 1e-9}, 1, 400, "32 GBd")
SNR = Quantity({"db": 1.0}, -10, 50, "9 dB")
POWER = Quantity({"dbm": 1.0}, -40, 20, "0 dBm")
ROLL_OFF = Quantity({"": 1.0, "%": 0.01}, 0, 1, "0.1")


def heading(text: str) -> Heading | None:
    plain = _plain(text)
    unit = _UNIT_AT_THE_END.search(plain)
    words = re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", plain[: unit.start()] if unit else plain)
    # As in `FrequencyTHz`.
    joined = re.fullmatch(f"(.+?)({_UNIT})", words)
    readings = [(words, unit[1] if unit else ""), *([joined.groups()] if joined else [])]
    for bare, name in readings:
        for field, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, bare):
                return Heading(field, name)
    return None


def value(text: str, quantity: Quantity, unit: str = "") -> float:
    """Only one reading of a number is in range, whatever its commas and points are for.

    `unit` is the heading's. With none there and none in the cell, the size shows it.
    """
    match = _NUMBER.fullmatch(_plain(text).lstrip("'=").strip('"')[:60])
    unit = (match and match[2]) or unit
    if match and (not unit or unit in quantity.units):
        for number in _numbers(match[1]):
            for name in [unit] if unit else quantity.units:
                found = _from_nm(number) if name == "nm" else number * quantity.units[name]
                if quantity.least <= found <= quantity.most:
                    return found
    in_unit = f", in {unit}," if unit and not (match and match[2]) else ""
    raise ValueError(f"{text[:40]!r}{in_unit} is no value such as {quantity.example}")


def is_yes(text: str) -> bool:
    if (word := _plain(text)) and word not in f"{_YES} {_NO}".split():
        raise ValueError(f"{text[:40]!r} is neither yes nor no")
    return word in _YES.split()


def arrow_of(column: Sequence[str], *, are_whole: bool) -> str:
    """What divides a column's routes. Where a cell may be one site, no hyphen or space does."""
    texts = [text.translate(_DASHES) for text in column]
    arrows = _ARROWS if are_whole else _ARROWS[:-2]
    return next((one for one in arrows if any(re.search(one, text) for text in texts)), "\n")


def sites(route: str, arrow: str) -> list[str]:
    return [site.strip() for site in re.split(arrow, route.translate(_DASHES)) if site.strip()]


def unit_of(text: str) -> str | None:
    """Of a cell that holds only a unit."""
    match = re.fullmatch(rf"[(\[]?({_UNIT})[)\]]?", _plain(text))
    return match and match[1]


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_DASHES).casefold().strip()


def _numbers(text: str) -> Iterator[float]:
    """With the last comma or point as the decimal sign, and then with none."""
    digits, _, exponent = re.sub("[' ]", "", text).partition("e")
    *whole, last = parts = re.split("[.,]", digits)
    signs = re.findall("[.,]", digits)
    readings = []
    if signs and signs.count(signs[-1]) == 1 and all(len(part) == 3 for part in whole[1:]):
        readings.append(f"{''.join(whole)}.{last}")
    if len(set(signs)) < 2 and all(len(part) == 3 for part in parts[1:]):
        readings.append("".join(parts))
    return (float(f"{reading}e{exponent or 0}") for reading in readings)


def _from_nm(wavelength_nm: float) -> float:
    exact_mhz = LIGHT_SPEED_NM_MHZ / max(wavelength_nm, 1)
    on_grid_mhz = round(exact_mhz / _GRID_MHZ) * _GRID_MHZ
    return on_grid_mhz if abs(on_grid_mhz - exact_mhz) < _WAVELENGTH_SLACK_MHZ else exact_mhz
