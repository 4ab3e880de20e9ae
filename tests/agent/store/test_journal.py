import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from supertune._model.records import Notice
from supertune._model.state import Hold
from supertune._store.claim import JournalError, parse_state
from supertune._store.journal import Journal
from supertune._store.local_claims import LocalClaims
from supertune_drivers import RetryableError
from tests.agent.rig import PLANNED, one_controller
from tests.support import virtual_time

NASTY = "x'); DROP TABLE runs; -- <script> \U0001f4a1"


@virtual_time
async def test_a_run_reads_back_whole_from_a_closed_journal(tmp_path):
    path = tmp_path / "odd ?#% name" / "journal.db"
    async with one_controller() as rig:
        with closing(Journal.open(path)) as rig.controller.journal:
            result = await rig.optimize()
            await rig.controller.notice("paused", NASTY, NASTY)
    with closing(Journal.open(path, read_only=True)) as journal:
        record = journal.run(journal.runs()[0].id)
        assert record.trace == result.trace
        assert (record.result.after, record.result.diagnosis) == (result.after, result.diagnosis)
        assert record.origin.actor == "tester"
        assert journal.notices("sc")[0].text == NASTY
        assert (journal.runs(NASTY), journal.run(NASTY)) == ([], None)


def test_a_version_1_journal_opens_whole(tmp_path):
    path = tmp_path / "journal.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(Path(__file__).with_name("version_1.sql").read_text())
    with (
        closing(Journal.open(path)) as journal,
        closing(LocalClaims(journal.database, "t")) as claims,
    ):
        (summary,) = journal.runs("sc")
        record = journal.run(summary.id)
        assert record.result.before.frequencies_mhz == PLANNED
        assert len(record.trace) == record.measurements
        assert {edit.status for edit in record.writes} == {"applied"}
        assert journal.notices()[0].kind == "paused"
        state = claims.claim("sc").state
        confirmed = [frequency.confirmed for frequency in state.frequencies.values()]
        assert confirmed == record.result.after.frequencies_mhz
        assert state.pause.reason == "splice"


@virtual_time
async def test_retention_drops_old_runs_with_all_that_is_theirs():
    async with one_controller(max_measurements=2) as rig:
        for _ in range(4):
            await rig.optimize()
        rig.journal.add_notice(Notice(at=1, superchannel="sc", kind="old", text=""))
        runs = rig.runs()
        rig.journal.prune(before=runs[1].started_at, keep_runs=100)
        assert (rig.runs(), rig.journal.notices()) == (runs[1:], [])
        rig.journal.prune(before=0, keep_runs=1)
        assert rig.runs() == runs[3:]
        with rig.journal.database.transaction() as connection:
            owners = connection.execute("SELECT run FROM writes UNION SELECT run FROM measurements")
            assert owners.fetchall() == [(runs[3].id,)]


@pytest.mark.parametrize("offset", [0, 4096])
def test_a_corrupt_journal_is_refused_and_left_as_it_is(tmp_path, offset):
    path = tmp_path / "journal.db"
    Journal.open(path).close()
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xff" * 8192)
    damaged = path.read_bytes()
    with pytest.raises(JournalError, match=r"corrupt.*backup"):
        Journal.open(path)
    assert path.read_bytes() == damaged


def test_what_a_newer_version_stored_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "journal.db")) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(JournalError, match="newer"):
        Journal.open(tmp_path / "journal.db")


@pytest.mark.parametrize(
    "record",
    [
        '{"version": 99}',
        '{"version": 2, "disabled_ports": []}',
        '{"lasers": [{"port": ["west", "1"], "settings": {"power": {"confirmed": 1}}}]}',
    ],
)
def test_a_state_that_may_hold_more_of_a_way_back_than_is_understood_is_refused(record):
    with pytest.raises(JournalError, match="newer"):
        parse_state(record, "the record")


@virtual_time
async def test_a_disk_that_fills_up_stops_the_run_at_its_start(tmp_path):
    async with one_controller() as rig:
        with closing(Journal.open(tmp_path / "journal.db")) as rig.controller.journal:
            with rig.controller.journal.database.transaction() as connection:
                connection.execute("PRAGMA max_page_count = 1")
            result = await rig.optimize()
    assert (result.reason, rig.setpoints()) == ("journal_failed", PLANNED)
    assert "free space" in result.explanation


async def test_a_claim_keeps_other_processes_out_and_its_state_outlives_it(tmp_path):
    path = tmp_path / "journal.db"
    rival = (
        "import pathlib, sys; from supertune._store.journal import Journal;"
        "from supertune._store.local_claims import LocalClaims;"
        "claims = LocalClaims(Journal.open(pathlib.Path(sys.argv[1])).database, 'rival');"
        "claims.claim('a'); print(flush=True); sys.stdin.read()"
    )
    with (
        closing(Journal.open(path)) as journal,
        closing(LocalClaims(journal.database, "t")) as claims,
    ):
        claim = claims.claim("a")
        await claim.update(pause=Hold(author="noc", reason="splice", since=1))
        await claim.release()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", rival, path], **pipes) as other:  # noqa: ASYNC220
            other.stdout.readline()
            with pytest.raises(RetryableError, match=f"supertune rival`, pid {other.pid}"):
                claims.claim("a")
            claims.claim("b")
        assert claims.claim("a").state.pause.reason == "splice"
