"""Reads answers from a terminal or a pipe, a line at a time."""

import codecs
import os
import re
import select
import termios
from collections import deque
from contextlib import suppress

from rich.console import Console

from supertune._cli.output import printable

_STDIN = 0
# The lines of one paste arrive within this time of each other.
_PASTE_S = 0.05
# A no-break space, a multiplication sign and a dash, as every Windows code page has them.
_WINDOWS = {0xDCA0: " ", 0xDCD7: "x", 0xDC96: "-"}
# What a terminal puts around a paste.
_BRACKETS = re.compile("\x1b\\[20[01]~|\x1a")


class Keyboard:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._is_terminal = os.isatty(_STDIN)
        self._decoder: codecs.IncrementalDecoder | None = None
        self._lines: deque[str] = deque()
        self._rest = ""

    def ask(self, prompt: str) -> str:
        """The next line that is not empty, or EOFError. Off a terminal, a prompt ends its line."""
        while True:
            end = " " if self._is_terminal and self._console.is_terminal else "\n"
            self._console.print(printable(f"{prompt} >"), style="bold", end=end, soft_wrap=True)
            self._console.file.flush()
            while not self._lines:
                self._read()
            if (line := self._lines.popleft()).strip("\ufeff\t\u00a0 ;,"):
                return line

    def drop_pasted(self) -> int:
        """Drop the values that were pasted ahead, and count their lines. A pipe keeps its own."""
        if not self._is_terminal:
            return 0
        with suppress(EOFError, termios.error):
            # The last line of a paste may have no end, and a terminal holds such a line back.
            usual, raw = termios.tcgetattr(_STDIN), termios.tcgetattr(_STDIN)
            raw[3] &= ~termios.ICANON
            try:
                termios.tcsetattr(_STDIN, termios.TCSANOW, raw)
                while select.select([_STDIN], [], [], _PASTE_S)[0]:
                    self._read()
            finally:
                termios.tcsetattr(_STDIN, termios.TCSANOW, usual)
        self._lines.append(self._rest.strip("\x04\0"))
        self._rest = ""
        values = [line for line in self._lines if re.search(r"(?i)\d|dark|los", line)]
        self._lines = deque(line for line in self._lines if line.strip() and line not in values)
        return len(values)

    def _read(self) -> None:
        try:
            raw = os.read(_STDIN, 65536)
        except OSError:
            raw = b""
        if not raw:
            if not self._rest:
                raise EOFError
            self._lines.append(self._rest)
            self._rest = ""
            return
        if self._decoder is None:
            is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            coding = ("utf-16", "replace") if is_wide else ("utf-8", "surrogateescape")
            self._decoder = codecs.getincrementaldecoder(coding[0])(coding[1])
        text = _BRACKETS.sub("", self._rest + self._decoder.decode(raw).translate(_WINDOWS))
        *lines, self._rest = re.split(r"\r\n|\r|\n", re.sub("[\ud800-\udfff]", "\ufffd", text))
        self._lines += lines
