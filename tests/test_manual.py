"""Follows each page of the manual from top to bottom in an empty folder, as a reader would.

- A block is saved as a file if its first line is a comment that names one (`# supertune.yaml`), or
  if the sentence before it ends with the name, as in "Save this as `channels.csv`:".
- `sh` and `python` blocks are run. A command must exit 0, unless it ends in `# exits N`. One that
  asks is answered `y`. What needs real equipment, root or the network goes in a `console` block.
- `supertune lab`, and `supertune run` without `--for`, stay up until the page ends or starts
  another, as in a terminal of their own.
- An outcome that a `text` block shows, such as `west-east: improved`, must have been printed.
- To save time, a search on the lab's own file is cut short, except in the first run.

For one page: `pytest tests/test_manual.py -k first-run -s`, which also shows the output.
"""

import os
import pty
import re
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.lab_process import LabProcess
from tests.support import ROOT, SUPERTUNE

BLOCK = re.compile(r"(?:`([\w.-]+\.\w+)`:\n\n)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^[^\n]*<<'?EOF'?\n.*?^EOF$|^[^#\n][^\n]*", re.DOTALL | re.MULTILINE)
OUTCOME = re.compile(r"^[\w/-]+: (?:improved|unchanged|restored|aborted|hitless)$", re.MULTILINE)
# Anything else might change the machine that runs the tests.
PROGRAMS = {"supertune", "python", "export", "cat", "head", "echo", "printf", "mkdir", "sleep"}
PAGES = [
    path
    for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if re.search(r"^```(sh|python)$", path.read_text(), re.MULTILINE)
]
DEADLINE_S = 300
LAB_FILE = "supertune-lab/supertune.yaml"
SHORT = {"SUPERTUNE_SUPERCHANNELS__WEST_EAST__MAX_MEASUREMENTS": "5"}


class Reader:
    def __init__(self, lab_terminal, daemon_terminal, is_hurried):
        self.lab, self.printed, self._is_hurried = None, "", is_hurried
        self._lab_terminal, self._daemon_terminal = lab_terminal, daemon_terminal
        path = f"{Path(SUPERTUNE).parent}{os.pathsep}{os.environ['PATH']}"
        self._variables = os.environ | {"PATH": path}

    def follow(self, page):
        blocks = BLOCK.findall(page)
        lines = [line for _, kind, text in blocks if kind == "sh" for line in commands_in(text)]
        assert {line.split()[0] for line in lines} <= PROGRAMS, "fence these as `console`"
        for name, kind, text in blocks:
            if named := name or "".join(re.findall(r"\A# ([\w.-]+\.\w+)\n", text)):
                Path(named).write_text(text)
            if kind == "python":
                self._run([sys.executable, "-c", text])
            for line in commands_in(text) if kind == "sh" else ():
                self._type(line)
            for outcome in OUTCOME.findall(text) if kind == "text" else ():
                assert outcome in self.printed

    def _type(self, line):
        print(f"$ {line}")
        status = int("".join(re.findall(r"# exits (\d)", line)) or 0)
        program, *words = shlex.split(line.partition("\n")[0], comments=True)
        if program == "export":
            self._variables |= dict(word.split("=", 1) for word in words)
        elif program != "supertune" or re.search(r"[|<>&$*]", line.partition(" #")[0]):
            self._run(["bash", "-eo", "pipefail", "-c", line], status)
        elif words[0] == "lab" and not {"--status", "--inject", "--clear", "--help"} & {*words}:
            self._daemon_terminal.close()
            self._lab_terminal.close()
            folder = words[words.index("--folder") + 1] if "--folder" in words else "supertune-lab"
            self.lab = self._lab_terminal.enter_context(LabProcess(folder, *words[1:]))
        elif words[0] == "run" and "--for" not in words:
            self._daemon_terminal.close()
            self._daemon_terminal.enter_context(daemon(words, self._variables_for(words)))
        else:
            self._run([SUPERTUNE, *words], status)

    def _variables_for(self, words):
        has_it = self.lab and "west-east" in self.lab.ready["superchannels"]
        uses_it = LAB_FILE in words or (
            "-c" not in words and self._variables.get("SUPERTUNE_CONFIG") == LAB_FILE
        )
        return self._variables | (SHORT if self._is_hurried and has_it and uses_it else {})

    def _run(self, words, status=0):
        keyboard, terminal = pty.openpty()
        try:
            os.write(keyboard, b"y\n")
            options = {"stdin": terminal, "env": self._variables_for(words), "timeout": DEADLINE_S}
            done = subprocess.run(words, capture_output=True, text=True, **options)
        finally:
            os.close(keyboard)
            os.close(terminal)
        print(done.stderr + done.stdout)
        assert (done.returncode, "Traceback" in done.stderr) == (status, False), words
        self.printed += done.stdout


def commands_in(block):
    return COMMAND.findall(block.replace("\\\n", " "))


@contextmanager
def daemon(words, variables):
    """It listens on a free port, which commands find through `-c`."""
    log, variables = Path("daemon.log"), variables | {"SUPERTUNE_API__LISTEN": "127.0.0.1:0"}
    with log.open("w") as errors:
        process = subprocess.Popen([SUPERTUNE, *words], stderr=errors, env=variables)
    with process:
        try:
            deadline = time.monotonic() + DEADLINE_S
            while "http://127.0.0.1:" not in log.read_text():
                assert process.poll() is None, log.read_text()
                assert time.monotonic() < deadline, log.read_text()
                time.sleep(0.05)
            yield
        finally:
            process.terminate()
    assert (process.returncode, "Traceback" in log.read_text()) == (0, False), log.read_text()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_a_page_works_as_written(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    with ExitStack() as lab_terminal, ExitStack() as daemon_terminal:
        reader = Reader(lab_terminal, daemon_terminal, is_hurried=path.stem != "first-run")
        reader.follow(path.read_text())
        if path.stem == "first-run":
            assert reader.lab.shortfall_db() < 0.2
            (report,) = tmp_path.glob("supertune-run-*.html")
            assert "improved" in report.read_text().lower()
