"""Lengths of time as people write them: `2 hours`, `1h30m`, `1:30:00`, `PT90M`."""

import re
from itertools import pairwise

from supertune_common.spelling import either_case

_WORDS = {
    604_800.0: ("weeks", "week", "wks", "wk", "w"),
    86_400.0: ("days", "day", "d"),
    3600.0: ("hours", "hour", "hrs", "hr", "h"),
    60.0: ("minutes", "minute", "mins", "min", "mn", "m"),
    1.0: ("seconds", "second", "secs", "sec", "s"),
    1e-3: ("milliseconds", "millisecond", "msecs", "msec", "ms"),
}
_SECONDS = {word: size for size, words in _WORDS.items() for word in words}
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?"
_WORD = "|".join(map(either_case, _SECONDS))
_PART = rf"({_NUMBER})[\s-]*({_WORD})(?![a-zA-Z])(?:\.(?![0-9]))?"
# The last of several parts may leave out its unit, as in `1h30`.
_PARTS = rf"(?:{_PART}[\s,]*(?:[aA][nN][dD]\s+)?)+([0-5][0-9])?"
_CLOCK = r"([0-9]+):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)"
_ISO_SIZES = (604_800, 86_400, 3600, 60, 1)
_W, _D, _H, _M, _S = (rf"(?:({_NUMBER}){either_case(letter)})?" for letter in "WDHMS")
_ISO = rf"[pP](?=[tT]?[0-9.]){_W}{_D}(?:[tT]{_H}{_M}{_S})?"

PATTERN = rf"^[+-]?(?:{_PARTS}|{_CLOCK}|{_ISO})$"


def seconds_in(text: str) -> float | None:
    """None if it is in none of the forms. A ValueError if it could mean two things."""
    sign, rest = -1 if text[:1] == "-" else 1, text[text[:1] in ("+", "-") :]
    if match := re.fullmatch(_CLOCK, rest):
        return sign * (3600 * int(match[1]) + 60 * int(match[2]) + float(match[3]))
    if match := re.fullmatch(_ISO, rest):
        sized = zip(match.groups("0"), _ISO_SIZES, strict=True)
        return sign * sum(float(number) * size for number, size in sized)
    if match := re.fullmatch(r"([0-9]{1,4}):([0-5][0-9])", rest):
        first, second = int(match[1]), match[2]
        raise ValueError(
            f"{text!r} may be hours or minutes; write '{first}h{second}m' or '{first}m{second}s'"
        )
    if not (match := re.fullmatch(_PARTS, rest)):
        return None
    parts = [(float(number), _SECONDS[word.lower()]) for number, word in re.findall(_PART, rest)]
    if last := match[match.re.groups]:
        if not parts or parts[-1][1] not in (3600, 60):
            return None
        parts.append((float(last), parts[-1][1] / 60))
    if any(before[1] <= after[1] for before, after in pairwise(parts)):
        raise ValueError(f"{text!r} repeats a unit or is out of order; write it as '1 h 30 min'")
    return sign * sum(number * size for number, size in parts) if parts else None
