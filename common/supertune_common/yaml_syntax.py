"""Text to YAML nodes, within limits, and with errors that never quote the file."""

import re
from pathlib import Path

import yaml

from supertune_common.errors import InputError
from supertune_common.text import UNREADABLE

MAX_DEPTH = 32
MAX_VALUES = 400_000  # with aliases expanded
# Long text counts as several values, or aliases of it could still add up to gigabytes.
_CHARACTERS_PER_VALUE = 100

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
# Word processors and web pages put these where a plain space was meant.
_SPACES = "\u00a0\u2007\u2009\u202f"
_ODD_SPACE = re.compile(f"(?m)^[ {_SPACES}]+|(?<=[:,-])[{_SPACES}]|[{_SPACES}](?=#)")
# A legacy code page can give these by chance, and YAML would break the line at some of them.
_NOT_TEXT = re.compile("[\x80-\x9f\u2028\u2029\ufffe\uffff]")
_CONTROL = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f]")
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH}; flatten it"
_QUOTE_IT = "quote text that holds ': ' or starts with a symbol"


def compose(path: Path, text: str) -> yaml.MappingNode:
    """The file's one document, whose top level must be keys and values."""
    # Files that were joined together have a byte-order mark at each seam.
    text = _NOT_TEXT.sub(UNREADABLE, text.replace("\n\ufeff", "\n"))
    text = _ODD_SPACE.sub(lambda match: " " * len(match[0]), text)
    if text.lstrip().startswith("```"):
        # Pasted from a page, fence and all. The lines stay, so that their numbers hold.
        text = re.sub(r"(?m)^```\w* *$", "", text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}:{line}: holds a control character; save it as UTF-8 text")
    try:
        _Sizer(path).check(text)
        documents = yaml.compose_all(text, Loader=_Loader)
        roots = [root for root in documents if root.value != ""]
    except yaml.YAMLError as error:
        raise InputError(_syntax_message(path, error, text)) from None
    if not roots or not isinstance(roots[0], yaml.MappingNode):
        raise InputError(f"{path}:1: expected lines of `key: value`; is this the right file?")
    if roots[1:]:
        line = roots[1].start_mark.line + 1
        raise InputError(f"{path}:{line}: a second document starts here; remove the `---`")
    return roots[0]


def _syntax_message(path: Path, error: yaml.YAMLError, text: str) -> str:
    mark = getattr(error, "problem_mark", None)
    line = mark.line if mark else 0
    # The parser's own text quotes the line, which may hold a password.
    problem = re.sub(r" '[^']{2,}'$", "", getattr(error, "problem", None) or "unreadable")
    if "nesting" in problem:
        # The parser has a limit of its own, which its look-ahead may reach before ours.
        return f"{path}:{line + 1}: {_TOO_DEEP}"
    if "\t" in re.split(r"\S", "".join(text.split("\n")[line : line + 1]), maxsplit=1)[0]:
        cure = "indent with spaces, not tabs"
    elif "escape" in problem or "hexdecimal" in problem:
        cure = "put text that holds a backslash in single quotes"
    elif "alias" in problem or "occurrence" in problem:
        cure = f"define each anchor once, before its use, or {_QUOTE_IT}"
    else:
        cure = f"check the indenting, close each bracket and quote, and {_QUOTE_IT}"
        # An open bracket or quote shows only later, often at the end of the file.
        if (opened := getattr(error, "context_mark", None)) and opened.line < line:
            problem += f", in what starts on line {opened.line + 1}"
    return f"{path}:{line + 1}: not valid YAML ({problem}); {cure}"


class _Sizer:
    """Measures the expanded document from its events, before anything is built."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._count = 0
        # The values and the levels that each anchor holds.
        self._anchors: dict[str | None, tuple[int, int]] = {}
        self._open: list[tuple[str | None, int]] = []
        self._deepest = [0]

    def check(self, text: str) -> None:
        for event in yaml.parse(text, Loader=_Loader):
            if problem := self._add(event) or self._excess():
                line = event.start_mark.line + 1 if event.start_mark else 1
                raise InputError(f"{self._path}:{line}: {problem}")

    def _add(self, event: yaml.Event) -> str | None:
        if isinstance(event, yaml.ScalarEvent):
            size = 1 + len(event.value) // _CHARACTERS_PER_VALUE
            self._anchors[event.anchor] = (size, 0)
            self._count += size
        elif isinstance(event, yaml.CollectionStartEvent):
            self._open.append((event.anchor, self._count))
            self._deepest.append(len(self._open))
            self._count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, began), depth = self._open.pop(), self._deepest.pop()
            self._anchors[anchor] = (self._count - began, depth - len(self._open))
            self._deepest[-1] = max(self._deepest[-1], depth)
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in self._open):
                return "an alias refers to itself; write the value out"
            values, levels = self._anchors.get(event.anchor, (1, 0))
            self._count += values
            self._deepest[-1] = max(self._deepest[-1], len(self._open) + levels)
        else:
            self._count += 1
        return None

    def _excess(self) -> str | None:
        if self._deepest[-1] > MAX_DEPTH:
            return _TOO_DEEP
        if self._count > MAX_VALUES:
            return f"over the limit of {MAX_VALUES} values, with aliases expanded; split it"
        return None
