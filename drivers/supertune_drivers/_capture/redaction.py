"""Takes secrets out of a payload: our own by their text, and the device's by their names."""

import json
import re
from collections.abc import Iterable
from xml.sax.saxutils import escape

HIDDEN = "***"
_NAME = (
    r"[\w.:/-]{0,200}?(?:pass(?:word|phrase|wd)|secret|token|credential|community|psk|hash|"
    r"(?<![a-z])keys?(?![a-z]))[\w.-]{0,200}"
)
_SECRET_NAME = re.compile(_NAME, re.IGNORECASE)
_XML = re.compile(rf"(<({_NAME})(?:\s[^<>]*)?(?<!/)>).*?(</\2\s*>|\Z)", re.IGNORECASE | re.DOTALL)
# JSON's members, XML's attributes, and the tags and fields of a line.
_PAIR = re.compile(
    rf"""((?<![\w.:/-]){_NAME}(?:["']\s*:|\s*=)\s*)"""
    r"""("(?:[^"\\]|\\.)*+"|'[^']*'|\[[^][{]*\]|[^\s,{}[\]<>"']+)""",
    re.IGNORECASE,
)
# A shorter one would be found in readings, and where it was taken out would give it away.
_SHORTEST_SECRET = 4


def is_secret_name(name: str) -> bool:
    return _SECRET_NAME.fullmatch(name) is not None


def redacted(text: str, secrets: Iterable[str] = ()) -> str:
    text = _PAIR.sub(rf'\1"{HIDDEN}"', _XML.sub(rf"\1{HIDDEN}\3", text))
    return without(text, secrets)


def without(text: str, secrets: Iterable[str]) -> str:
    for secret in secrets:
        spellings = {secret, escape(secret), json.dumps(secret)[1:-1]}
        for spelling in spellings if len(secret) >= _SHORTEST_SECRET else ():
            # A password such as `admin` is no reason to spoil `admin-state`.
            text = re.sub(rf"(?<![\w-]){re.escape(spelling)}(?![\w-])", HIDDEN, text)
    return text
