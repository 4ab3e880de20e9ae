"""Writes the lines of a draft configuration, so that any name stays text."""

import math
import re
from collections.abc import Mapping
from typing import Any

import yaml

# Text that every YAML reader leaves as text. Anything else is quoted.
_PLAIN = re.compile(r"[A-Za-z/][\w./+-]*( [\w./+=-]+)*|\d[\d.]* [A-Za-z]+", re.ASCII)
_RESERVED = re.compile(r"(?i)y|n|yes|no|on|off|true|false|null")


def entry(depth: int, key: str, value: Any, note: str = "") -> str:
    return f"{'  ' * depth}{key}: {flow(value)}{f'  {comment(0, note)}' if note else ''}"


def comment(depth: int, text: str) -> str:
    """Other people's words must not break out of the comment."""
    return f"{'  ' * depth}# {''.join(c if c.isprintable() else ' ' for c in text)}"


def flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow(k)}: {flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(flow, value))}]"
    if not isinstance(value, str):
        return "null" if value is None else str(value).lower()
    if _PLAIN.fullmatch(value) and not _RESERVED.fullmatch(value):
        return value
    legible = value.isprintable()
    return yaml.safe_dump(value, default_style='"', allow_unicode=legible, width=math.inf).strip()
