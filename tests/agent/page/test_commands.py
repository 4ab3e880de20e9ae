"""`supertune report`, `history RUN`, and the report that `supertune demo` writes."""

import csv
import io
import json
from contextlib import closing
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from supertune._cli.app import app
from supertune._cli.commands import demo
from supertune._model.records import RunSummary
from supertune._store.journal import Journal, journal_path
from supertune_drivers import InputError, PermanentError
from tests.agent import networks
from tests.agent.page.samples import NO_END, parse, record, text, two_way, with_moved_powers
from tests.agent.rig import settings
from tests.support import supertune_json

RUN = record(simulated=True, id="sim-0123456789")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with a configuration, and one run in its journal."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(settings(top={"state_dir": "state"})))
    (tmp_path / "state").mkdir()
    keep(RUN)
    return tmp_path


def keep(run):
    with closing(Journal.open(journal_path(Path("state"), simulated=True))) as journal:
        summary = RunSummary.model_validate(run.model_dump())
        journal.begin_run(summary, run.group)
        for point in run.trace:
            journal.add_measurement(run.id, point)
        journal.end_run(summary, run.result)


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


def test_csv_has_a_row_for_each_measurement_and_subchannel(folder, invoke):
    rows_db = [[12.0, 13.0, -1.5, 14.0], [13.5, None, 14.5, 16.0]]
    keep(with_moved_powers(record(two_way(near="=1+1"), rows_db, name='@a,"b', id="sim-2")))
    assert not invoke("report", "sim-2", "-c", "c.yaml", "-o", "run.CSV").stderr
    written = (folder / "run.CSV").read_bytes()
    assert invoke("history", "sim-2", "-c", "c.yaml", "--csv").stdout_bytes == written
    rows = list(csv.DictReader(io.StringIO(written.decode())))
    assert [float(row["snr_db"]) if row["snr_db"] else None for row in rows] == [
        *(*rows_db[0], *rows_db[1])
    ]
    keys = ("measurement", "phase", "direction", "subchannel", "power_dbm", "laser")
    assert [rows[4][key] for key in keys] == ["2", "step", "forward", "1", "-1.8", "'=1+1/OCH-1"]
    assert [rows[3][key] for key in keys] == ["1", "baseline", "reverse", "2", "-2.0", "east/OCH-2"]
    assert rows[0]["superchannel"] == "'@a,\"b"


def test_json_is_the_whole_record(folder, invoke):
    invoke("report", "-c", "c.yaml", "-o", "run.Json")
    written = (folder / "run.Json").read_text()
    assert written == invoke("history", "last", "-c", "c.yaml", "--json").stdout
    data = json.loads(written)
    assert [point["snr_db"][0] for point in data["trace"]] == [12.0, 12.5, 13.25]
    assert (data["id"], data["result"]["gain_db"]) == (RUN.id, 1.25)


@pytest.mark.parametrize(("name", "warns"), [("r.pdf", True), ("r", True), ("r.HTM", False)])
def test_any_other_suffix_gives_html(folder, invoke, name, warns):
    assert ("is HTML" in invoke("report", "-c", "c.yaml", "-o", name).stderr) == warns
    assert (folder / name).read_bytes().startswith(b"<!doctype html>")


def test_history_shows_one_run_even_if_it_was_killed(invoke):
    keep(record(**NO_END, id="sim-2"))
    for run, ending in ((RUN.id, "sc is done."), ("sim-2", "unfinished")):
        shown = invoke("history", run, "-c", "c.yaml").stdout
        lines = [line.split() for line in shown.splitlines()[2:5]]
        assert [(line[2], line[-1]) for line in lines] == [
            *(("baseline", "12.00"), ("step", "12.50"), ("step", "13.25"))
        ]
        assert ending in shown
    with pytest.raises(InputError, match="there is no run 'sim-3'"):
        invoke("history", "sim-3", "-c", "c.yaml")
    with pytest.raises(InputError, match="is called 'cs'"):
        invoke("history", "cs", "-c", "c.yaml")


def test_history_gives_a_gain_with_its_uncertainty(invoke):
    keep(record(id="sim-2", gain_uncertainty_db=0.068))
    assert "+1.25 ± 0.07" in invoke("history", "-c", "c.yaml").stdout
    rows = csv.DictReader(io.StringIO(invoke("history", "-c", "c.yaml", "--csv").stdout))
    assert [row["gain_uncertainty_db"] for row in rows] == ["0.07", ""]


def test_a_superchannel_stands_for_its_group(folder, invoke):
    grouped = networks.settings(networks.chain(), state_dir="state")
    (folder / "c.yaml").write_text(yaml.safe_dump(grouped))
    keep(record(name="f1", id="sim-1"))
    keep(record(name="net", id="sim-2"))
    listed = json.loads(invoke("history", "f1", "-c", "c.yaml", "--json").stdout)
    assert [run["id"] for run in listed] == ["sim-2", "sim-1"]


def test_a_superchannel_wins_over_a_run_of_its_name(folder, invoke):
    config = folder / "c.yaml"
    config.write_text(config.read_text().replace("  sc:", f"  {RUN.id}:"))
    assert json.loads(invoke("history", RUN.id, "-c", "c.yaml", "--json").stdout) == []
    keep(record(name="last", id="sim-2"))
    (listed,) = json.loads(invoke("history", "last", "-c", "c.yaml", "--json").stdout)
    assert listed["id"] == "sim-2"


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
