"""The manual is true: its flags exist, its links lead somewhere, and its tables are whole."""

import re
import shlex
import subprocess
from typing import get_args

import pytest
import typer.main

from supertune._cli.app import app
from supertune._control.states import TRANSITIONS
from supertune._daemon.status import StateName
from supertune._http.metrics import METRICS
from supertune._model.reasons import Reason
from tests.support import ROOT, SUPERTUNE

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
README = PAGES[0].read_text()


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def blocks(text, *languages):
    return re.findall(rf"```(?:{'|'.join(languages)})\n(.*?)```", text, re.DOTALL)


def commands(text):
    """The arguments of each `supertune` command in a code block."""
    lines = "\n".join(blocks(text, "sh", "console")).replace("\\\n", " ")
    found = re.findall(r"^(?:\$ )?supertune ([a-z]+(?: [^|>&\n]*)?)", lines, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in found]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_each_command_shown_has_those_flags(path):
    root = typer.main.get_command(app)
    for name, *arguments in commands(path.read_text()):
        command = root.get_command(None, name)
        flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        assert {a.split("=")[0] for a in arguments if re.match("--?[a-z]", a)} <= flags, arguments


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_each_link_leads_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text()):
        found = path.parent / target if target else path
        assert found.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", found.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_leads_to_every_page():
    assert all(f"(docs/{path.name})" in README for path in PAGES[1:])


def test_the_tables_name_every_reason_state_and_metric():
    assert [reason for reason in Reason if f"`{reason}`" not in page("safety")] == []
    assert all(f"`{state}`" in page("daemon") + page("cluster") for state in get_args(StateName))
    assert all(f"| `{name}` |" in page("api") for name in METRICS)


def test_the_diagram_is_the_state_machines_table():
    drawn = set(re.findall(r"(\w+) --> (\w+): (\w+)", page("architecture")))
    table = {
        (a, b, turn) for a, turns in TRANSITIONS.items() for turn, b in turns.items() if a != b
    }
    assert drawn == table


def test_help_lists_every_command():
    modules = (ROOT / "agent/supertune/_cli/commands").glob("[a-z]*.py")
    text = subprocess.run([SUPERTUNE, "--help"], capture_output=True, text=True, check=True).stdout
    assert all(f" {module.stem} " in text for module in modules)


def test_each_file_that_the_architecture_names_exists():
    names = re.findall(r"`(_\w+/\w+\.py)`", page("architecture"))
    assert len(names) > 10
    assert [name for name in names if not (ROOT / "agent/supertune" / name).exists()] == []
