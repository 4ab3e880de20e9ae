"""Writes `offered/` and `stored/` anew from the release: `python -m tests.release.regenerate`."""

import getpass
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.agent_process import AgentProcess
from tests.interop.etcd import Etcd
from tests.release import (
    command_line,
    daemon_tour,
    keys,
    offers,
    orders,
    outputs,
    python_names,
    readings,
    released,
    stores,
)
from tests.release.links import MAX_STEP_MHZ, Link, configure
from tests.release.shell import Shell, environment
from tests.support import ROOT

# The longest that the API takes: about thirty years.
_LONG_PAUSE_S = 999_999_999


def main():
    with tempfile.TemporaryDirectory() as name:
        code = released.extract(Path(name))
        command = [sys.executable, "-m", __spec__.name, name]
        subprocess.run(command, cwd=ROOT, env=environment(*code), check=True)


def as_the_release(folder):
    with Shell(folder) as shell:
        for name in ("outputs", "tour"):
            (folder / name).mkdir()
        found = daemon_tour.offers(shell, folder / "tour") | {
            "python": python_names.offer(),
            "commands": command_line.offer(),
            "keys": keys.of_files(shell),
            "outputs": outputs.offer(shell, folder / "outputs"),
        }
        for topic, offer in found.items():
            offers.save(topic, offer)
        _save("memory.json", python_names.tune().memory)
        _save("samples.json", readings.of_samples(shell)[0])
        _save("profiles.json", {name: readings.of_profile(name) for name in readings.PROFILES})
        _save_journal(shell, folder / "alone")
        with Etcd(folder / "etcd") as etcd:
            left = _live_and_die(shell, folder / "fleet", cluster=stores.cluster(etcd))
            _save("etcd.json", left | {"records": stores.dump_etcd(etcd)})


def _live_and_die(shell, folder, **top):
    """Leave a record of every kind, and say where the lasers are and belong."""
    tuned, held = Link(folder, "tuned"), Link(folder, "held")
    cut, cut_far = Link(folder, "cut"), Link(folder, "cut-far", far_end=True)
    links = (tuned, held, cut, cut_far)
    config = configure(folder, links, **top)
    # Inconclusive, since the plug-in counts no uncorrectable blocks.
    shell("commission", "held", "--yes", "-c", config, expect=4)
    with AgentProcess(config, env=environment()) as agent:
        for link in (tuned, cut, cut_far):
            run = orders.run(agent, link.name, actor="alice", reason="drift")
            assert run["outcome"] == "improved"
        orders.run(agent, "tuned", "rollback", to="plan", actor="bob")
        orders.order(agent, "tuned", "pause", actor="alice", reason="fibre work")
        _hold(agent, held)
        orders.order(agent, "held", "pause", actor="bob", reason="audit", duration_s=_LONG_PAUSE_S)
        homes = {link.name: link.lasers() for link in (cut, cut_far)}
        statuses = {name: orders.at_rest(agent, name) for name in ("tuned", "held")}
        # A drift makes the next runs go far. One is cut between a laser and its far end.
        for link in (cut, cut_far):
            link.drift((-1500, -3000))
        orders.kill_in_mid_run(agent, {cut: 3, cut_far: 5})
    for link in (cut, cut_far):
        at, home = link.lasers()["west"], homes[link.name]["west"]
        assert max(abs(at[port] - home[port]) for port in at) > MAX_STEP_MHZ, "one step from home"
    assert cut_far.lasers()["west"] != cut_far.lasers()["east"]
    kept = ("state", "pause", "level_db")
    return {
        "lasers": {link.name: link.lasers() for link in links},
        "homes": homes,
        "statuses": {name: {key: one[key] for key in kept} for name, one in statuses.items()},
    }


def _hold(agent, link):
    """Change a laser by hand in mid-run, and put it back: then only the record tells of it."""
    orders.at_rest(agent, link.name)
    start = link.lasers()["west"]
    link.stall_after(1)
    orders.order(agent, link.name, "trigger")
    link.wait_for_stall()
    link.set_by_hand({port: mhz + 1000 for port, mhz in start.items()})
    link.end_stall()
    assert orders.at_rest(agent, link.name)["state"] == "held"
    link.set_by_hand(start)


def _save_journal(shell, folder):
    _save("journal.json", _live_and_die(shell, folder))
    _save("journal.sql", stores.dump_journal(folder))
    # The answers are to the text as it was saved.
    folder /= "again"
    stores.restore_journal(folder)
    config = configure(folder, stores.stored_links(folder, "journal").values())
    runs = shell.json("history", "-c", config)
    notices = shell.json("history", "--notices", "-c", config)
    with AgentProcess(config, env=environment()) as agent:
        orders.at_rest(agent, "cut")
        records = [orders.get(agent, f"/v1/runs/{run['id']}") for run in runs]
    _save("answers.json", {"runs": runs, "notices": notices, "records": records})


def _save(name, data):
    text = data if isinstance(data, str) else _json(data) + "\n"
    user, host = getpass.getuser(), socket.gethostname()
    text = text.replace(f"{user}@{host}", "operator@agent.example.net")
    for own in (user, host, tempfile.gettempdir(), os.fspath(ROOT), os.fspath(Path.home())):
        assert not re.search(rf"(?<!\w){re.escape(own)}(?!\w)", text), f"{name} holds {own!r}"
    (stores.STORED / name).write_text(text)


def _json(data, indent=""):
    """With each small object, and each list of numbers, on one line."""
    text, inner = json.dumps(data), indent + " "
    if len(text) > 300 and isinstance(data, dict):
        lines = (f"{inner}{json.dumps(key)}: {_json(item, inner)}" for key, item in data.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if len(text) > 300 and isinstance(data, list) and isinstance(data[0], dict):
        return "[\n" + ",\n".join(inner + _json(item, inner) for item in data) + f"\n{indent}]"
    return text


if __name__ == "__main__":
    if sys.argv[1:]:
        as_the_release(Path(sys.argv[1]))
    else:
        main()
