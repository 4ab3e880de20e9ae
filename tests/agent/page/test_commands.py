"""`supertune report`, and the report that `supertune demo` writes."""

import json
from contextlib import closing

import pytest
import yaml
from typer.testing import CliRunner

from supertune._cli.app import app
from supertune._cli.commands import demo
from supertune._model.records import RunSummary
from supertune._store.journal import Journal, journal_path
from supertune_drivers import InputError, PermanentError
from tests.agent.page.samples import parse, record, text
from tests.agent.rig import settings
from tests.support import supertune_json

RUN = record(simulated=True, id="sim-0123456789")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with a configuration, and one run in its journal."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(settings(top={"state_dir": "state"})))
    (tmp_path / "state").mkdir()
    with closing(Journal.open(journal_path(tmp_path / "state", simulated=True))) as journal:
        summary = RunSummary.model_validate(RUN.model_dump())
        journal.begin_run(summary, RUN.group)
        journal.end_run(summary, RUN.result)
    return tmp_path


@pytest.fixture
def invoke(monkeypatch):
    # Logs would go on being sent to the runner's stream, which is closed after the call.
    monkeypatch.setattr("supertune._cli.app.configure_logs", lambda *level: None)
    monkeypatch.setattr("supertune._cli.options.configure_logs", lambda *level: None)
    return lambda *args: CliRunner().invoke(app, args, catch_exceptions=False)


@pytest.fixture
def quick_demo(monkeypatch):
    monkeypatch.setattr(demo, "run_for", lambda config, main: main.close() or RUN)


def test_report_works_with_the_daemon_down(folder):
    said = supertune_json("report", RUN.id, "-c", "c.yaml")
    path = folder / "supertune-sim-0123456789.html"
    about = {"id": RUN.id, "superchannel": "sc", "simulated": True, "outcome": "improved"}
    assert said == {"report": str(path), **about}
    assert "sc is done." in text(parse(path.read_text(encoding="utf-8")))


def test_report_goes_to_a_file_a_folder_or_stdout(folder, invoke):
    (folder / "old.html").write_text("old")
    for place in ("old.html", "state"):
        assert "SIMULATED" in invoke("report", "last", "-c", "c.yaml", "-o", place).stdout
    printed = invoke("report", "-c", "c.yaml", "-o", "-").stdout_bytes
    assert printed.startswith(b"<!doctype html>")
    assert printed == (folder / "old.html").read_bytes()
    assert printed == (folder / "state" / "supertune-sim-0123456789.html").read_bytes()
    assert not list(folder.glob(".*"))


def test_report_says_what_is_wrong(invoke):
    with pytest.raises(InputError, match=r"there is no run '\.\./x'"):
        invoke("report", "../x", "-c", "c.yaml")
    with pytest.raises(PermanentError, match=r"cannot write nowhere/r\.html .* -o"):
        invoke("report", "-c", "c.yaml", "-o", "nowhere/r.html")
    with pytest.raises(InputError, match="not both"):
        invoke("report", "-c", "c.yaml", "-o", "-", "--json")


@pytest.mark.usefixtures("quick_demo")
@pytest.mark.parametrize(
    ("options", "written", "message"),
    [
        ((), ["supertune-demo.html"], "open supertune-demo.html"),
        (("--report", "mine.html"), ["mine.html"], "open mine.html"),
        (("--no-report",), [], ""),
        (("--report", "c.yaml/r.html"), [], "No report: cannot write"),
    ],
)
def test_demo_writes_a_report_where_it_can(folder, invoke, options, written, message):
    done = invoke("demo", "--json", *options)
    assert (done.exit_code, json.loads(done.stdout)["outcome"]) == (0, "improved")
    assert [path.name for path in folder.glob("*.html")] == written
    assert message in done.stderr
