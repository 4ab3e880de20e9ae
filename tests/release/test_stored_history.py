"""The history in the release's journal opens whole, before and after an agent has had it."""

import html

import pytest

from tests.agent_process import AgentProcess
from tests.release.fields import cut_to
from tests.release.links import configure
from tests.release.orders import at_rest, get
from tests.release.shell import environment
from tests.release.stores import dump_journal, restore_journal, stored, stored_links

pytestmark = pytest.mark.xdist_group("release")

ANSWERS = stored("answers")
UNFINISHED = {run["id"] for run in ANSWERS["runs"] if run["ended_at"] is None}


def site(folder):
    restore_journal(folder)
    return configure(folder, stored_links(folder, "journal").values())


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """The configuration, and what the API said, of an agent that has come and gone."""
    with AgentProcess(site(tmp_path_factory.mktemp("opened")), env=environment()) as agent:
        at_rest(agent, "cut")
        return agent.config, {
            "runs": get(agent, "/v1/runs"),
            "notices": get(agent, "/v1/notices"),
            "records": [get(agent, f"/v1/runs/{run['id']}") for run in ANSWERS["runs"]],
        }


def assert_same(released, now):
    assert cut_to(released, now) == released


def timeless(run):
    """A run that was cut off ends when an agent finds it."""
    return run | {"ended_at": bool(run["ended_at"])} if run["id"] in UNFINISHED else run


def assert_lists_the_old(runs, notices):
    closed = [
        {key: record[key] for key in run}
        for run, record in zip(ANSWERS["runs"], ANSWERS["records"], strict=True)
    ]
    old = [run for run in runs if run["id"] in {one["id"] for one in closed}]
    assert_same([*map(timeless, closed)], [*map(timeless, old)])
    # Newest first, so whatever the agent has added comes before them.
    assert_same(ANSWERS["notices"], notices[-len(ANSWERS["notices"]) :])


def assert_reports(shell, config, folder):
    for run in ANSWERS["records"]:
        shell("report", run["id"], "-o", folder / "report.html", "-c", config)
        text = html.unescape((folder / "report.html").read_text())
        facts = [run["id"], run["origin"]["actor"], *run["layout"]["lasers"][:2]]
        facts += [
            f"{mhz / 1e6:.6f}" for edit in run["writes"] for mhz in edit["after_mhz"].values()
        ]
        facts += [" ".join(f"{snr:.2f}" for snr in point["snr_db"]) for point in run["trace"]]
        if result := run["result"]:
            facts += [run["explanation"], *(result["diagnosis"] or {}).get("notes", ())]
        assert [fact for fact in facts if fact not in text] == [], run["id"]
    assert_same(run["trace"], shell.json("history", run["id"], "-c", config)["trace"])


def test_the_commands_read_it_as_it_is_and_leave_it_so(shell, tmp_path):
    config = site(tmp_path)
    before = dump_journal(tmp_path)
    assert_same(ANSWERS["runs"], shell.json("history", "-c", config))
    assert_same(ANSWERS["notices"], shell.json("history", "--notices", "-c", config))
    own = [run for run in ANSWERS["runs"] if run["superchannel"] == "tuned"]
    assert_same(own, shell.json("history", "tuned", "-c", config))
    assert_reports(shell, config, tmp_path)
    # The release's daemon may still be running on it.
    assert dump_journal(tmp_path) == before


def test_the_api_answers_as_the_release_did(opened):
    _, answers = opened
    assert_lists_the_old(answers["runs"], answers["notices"])
    for released, now in zip(ANSWERS["records"], answers["records"], strict=True):
        assert_same(timeless(released), timeless(now))


def test_the_commands_read_it_after_an_agent_has_opened_it(shell, opened, tmp_path):
    config, _ = opened
    history = ("history", "--limit", 100, "-c", config)
    assert_lists_the_old(shell.json(*history), shell.json(*history, "--notices"))
    assert_reports(shell, config, tmp_path)
