"""Reads YAML into a model, with the file, line and key of every mistake.

Every scalar stays text until a field gives it a type, so `010`, `1:30` and `no` are never
turned into numbers or booleans behind the user's back.
"""

import gc
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from supertune_common.errors import InputError
from supertune_common.settings import MAX_PROBLEMS, Key, Problem, key_name, problems_of
from supertune_common.text import UNREADABLE, read_text
from supertune_common.yaml_syntax import compose

MAX_BYTES = 4 << 20

_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|seq|map|merge)")
# Pasting leaves these beside a word, where nobody can see them.
_UNSEEN = " \u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u2060\ufeff"
_CURLY_QUOTES = "\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb"
# A legacy code page's no-break space, between a number and its unit.
_LEGACY_SPACE = re.compile(
    rf"(?i)^([-+.\d]+){UNREADABLE}(([tgmk]?hz|nm|dbm?|[gm]bd|gbaud|k?m|ps|(?=/)"
    r"|m?s|msecs?|(milli)?seconds?|secs?|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)"
    r"(/[a-z/( )]+)?)$"
)
_SECRET_KEY = re.compile(r"(?i)\w*(?:password|passphrase|secret|token)")
# `key:value` and `key=value` read as one key, which must not be shown: it may hold a secret.
_RUN_TOGETHER = re.compile(r"(?s)([A-Za-z_]+)([:= ]).+")

M = TypeVar("M", bound=BaseModel)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large file makes millions of live objects, and searching them doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@dataclass
class Document:
    """A file's plain data, and the line of each key in it."""

    path: Path
    data: dict[str, Any] = field(default_factory=dict)
    lines: dict[Key, int] = field(default_factory=dict)
    # Keys that were set from outside the file, and by what.
    origins: dict[Key, str] = field(default_factory=dict)
    _mistakes: list[tuple[int, Key, str]] = field(default_factory=list)
    # Keys whose value is garbled by a mistake on record. Nothing more is said of them.
    _garbled: set[Key] = field(default_factory=set)

    @_collector_paused()
    def validate(self, model: type[M]) -> M:
        """The data as a model, or one InputError that lists every mistake."""
        try:
            result = model.model_validate(self.data, context={"folder": self.path.parent})
        except ValidationError as error:
            raise self.error(problems_of(error)) from None
        if self._mistakes:
            raise self.error([])
        return result

    def error(self, problems: Iterable[Problem]) -> InputError:
        """One error for these problems, each at its line, in the file's order."""
        placed = [(self._line(key), key, text) for key, text in problems]
        entries = [*self._mistakes, *(entry for entry in placed if entry[1] not in self._garbled)]
        entries.sort(key=lambda entry: entry[0])
        messages = [self._message(*entry) for entry in entries[:MAX_PROBLEMS]]
        if (more := len(entries) - MAX_PROBLEMS) > 0:
            messages.append(f"... and {more} more")
        return InputError("\n".join(messages))

    def note(self, line: int, key: Key, text: str, *, garbled: bool = False) -> None:
        """Remember a mistake, to report it with the rest."""
        self._mistakes.append((line, key, text))
        if garbled:
            self._garbled.add(key)

    def place(self, key: Key, line: int | None = None) -> str:
        """Where a key was set: the file and line, or else the variable or flag."""
        origins = (self.origins.get(key[:length]) for length in range(len(key), 0, -1))
        return next(filter(None, origins), f"{self.path}:{line or self._line(key)}")

    def _message(self, line: int, key: Key, text: str) -> str:
        return f"{self.place(key, line)}: {f'{key_name(key)}: ' if key else ''}{text}"

    def _line(self, key: Key) -> int:
        while key and key not in self.lines:
            key = key[:-1]
        return self.lines.get(key, 1)


def load_model(path: Path, model: type[M]) -> M:
    """Read a YAML file into `model`."""
    return read_document(path).validate(model)


@_collector_paused()
def read_document(path: Path) -> Document:
    """Read a YAML file whose top level is keys and values."""
    document = Document(path)
    document.data = _mapping(compose(path, read_text(path, MAX_BYTES)), (), document)
    return document


def _line_of(node: yaml.Node) -> int:
    line: int = node.start_mark.line
    return line + 1


def _value(node: yaml.Node, key: Key, document: Document) -> Any:
    # `!secret x`, or a password that starts with `!` or `&`, would read as something else.
    is_bare_anchor = _is_absent(node) and node.end_mark.index > node.start_mark.index
    if is_bare_anchor or not _PLAIN_TAGS.fullmatch(node.tag):
        text = "starts with ! or &, and tags are not read; if it is text, put it in quotes"
        document.note(_line_of(node), key, text, garbled=True)
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, key, document)
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            document.lines[(*key, index)] = _line_of(item)
        return [_value(item, (*key, index), document) for index, item in enumerate(node.value)]
    text = _text(node, key, document)
    return None if _is_plain(node) and text in _NULLS else text


def _is_plain(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style


def _is_absent(node: yaml.Node) -> bool:
    return _is_plain(node) and node.value == ""


def _text(node: yaml.Node, key: Key, document: Document) -> str:
    text: str = node.value
    if text.isascii():
        return text
    text = _LEGACY_SPACE.sub(r"\1 \2", text.strip(_UNSEEN) if _is_plain(node) else text)
    if UNREADABLE in text:
        document.note(_line_of(node), key, "is not UTF-8; save the file as UTF-8", garbled=True)
    elif _is_plain(node) and text and text[0] in _CURLY_QUOTES:
        cure = 'starts with a curly quote, which YAML takes for text; use a straight one (")'
        document.note(_line_of(node), key, cure, garbled=True)
    return text


def _mapping(node: yaml.MappingNode, key: Key, document: Document) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    first_lines: dict[str, int] = {}
    for name, line, value_node in _entries(node, key, document):
        if name in first_lines:
            text = f"duplicate key, first on line {first_lines[name]}; keep one"
            document.note(line, (*key, name), text)
        elif name == "<<":
            merged = _merge(value_node, key, document) | merged
        else:
            first_lines[name] = line
            own[name] = _value(value_node, (*key, name), document)
    document.lines.update({(*key, name): line for name, line in first_lines.items()})
    return merged | own


def _entries(
    node: yaml.MappingNode, key: Key, document: Document
) -> Iterator[tuple[str, int, yaml.Node]]:
    """Each key with its line and value, but for those that are really a piece of a value."""
    last_name, last_end = "", -1
    for name_node, value_node in node.value:
        line = _line_of(name_node)
        if not isinstance(name_node, yaml.ScalarNode):
            document.note(line, key, "a key must be plain text; put it in quotes")
            continue
        name = _text(name_node, key, document)
        is_alone = _is_absent(value_node) and _is_plain(name_node)
        # In {roll_off: 0,1} the comma ends the value, and the rest looks like a key.
        is_cut_off = name_node.start_mark.index == last_end + 1 or _SECRET_KEY.fullmatch(last_name)
        if is_alone and node.flow_style and last_name and is_cut_off:
            text = "a comma ends a value inside { }; use a decimal point, or put text in quotes"
            document.note(line, (*key, last_name), text, garbled=True)
            last_end = name_node.end_mark.index
        elif (match := _RUN_TOGETHER.fullmatch(name)) and (
            (is_alone and node.flow_style) or (match[2] != " " and _SECRET_KEY.fullmatch(match[1]))
        ):
            text = "put a colon and a space between the key and its value"
            document.note(line, (*key, match[1]), text, garbled=True)
            last_name, last_end = match[1], name_node.end_mark.index
        else:
            last_name, last_end = name, value_node.end_mark.index
            yield name, line, value_node


def _merge(node: yaml.Node, key: Key, document: Document) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    # The first source wins, so it is read last, and its lines are the ones that are kept.
    for source in reversed(node.value) if isinstance(node, yaml.SequenceNode) else [node]:
        if isinstance(source, yaml.MappingNode):
            merged |= _mapping(source, key, document)
        else:
            document.note(_line_of(source), key, "`<<` takes an alias of a mapping")
    return merged
