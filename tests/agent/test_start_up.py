"""Commands import only what they use. `tests.benchmarks.start_up` gives the times."""

import json
import subprocess
import sys

import typer.main

import supertune
from supertune._cli.app import _docstring, app
from supertune._config.load import load_config
from supertune._config.whereabouts import read_whereabouts
from tests.support import ROOT, free_port

EXAMPLES = ROOT / "deploy" / "examples"
NUMERICS = {"numpy", "scipy", "matplotlib"}
TRANSPORTS = {"grpc", "ncclient", "asyncssh", "aiomqtt", "aetcd", "fastapi"}
# Runs the commands one after the other, and gives each one's exit status and all that is loaded.
SCRIPT = """
import contextlib, json, sys
from supertune._cli.app import main
found = []
for words in json.loads(sys.argv[1]):
    sys.argv[1:] = words
    try:
        with contextlib.redirect_stdout(sys.stderr):
            main()
    except SystemExit as ending:
        loaded = [name for name, module in sys.modules.items() if module]
        found.append([ending.code, sorted({name.partition(".")[0] for name in loaded})])
print(json.dumps(found))
"""


def test_commands_load_only_what_they_use(tmp_path):
    config = tmp_path / "c.yaml"
    text = (EXAMPLES / "simulated.yaml").read_text()
    config.write_text(f"{text}\nstate_dir: .\napi: {{token: t}}\n")
    url = ["-c", str(config), "--url", f"http://127.0.0.1:{free_port()}"]
    clients = [[verb, *url] for verb in ("status", "trigger", "abort", "pause", "resume")]
    checks = [["check", "-c", str(path)] for path in (config, EXAMPLES / "netconf-gnmi.yaml")]
    words = json.dumps([["--help"], *clients, *checks])
    done = subprocess.run([sys.executable, "-c", SCRIPT, words], capture_output=True, check=True)

    statuses, loaded = zip(*json.loads(done.stdout), strict=True)
    assert statuses == (0, 3, 3, 3, 3, 3, 0, 0), done.stderr
    assert not {"pydantic", "httpx", "yaml", "structlog"} & set(loaded[0])
    assert not {"structlog", "supertune_drivers", "supertune_sim"} & set(loaded[len(clients)])
    assert [name for name in loaded[-1] if name in NUMERICS | TRANSPORTS] == []


def test_the_list_of_commands_gives_each_ones_own_words():
    root = typer.main.get_command(app)
    for name in root.list_commands(None):
        assert _docstring(f"supertune._cli.commands.{name}") == root.get_command(None, name).help


def test_the_package_lists_and_gives_its_names():
    assert all(name in dir(supertune) and getattr(supertune, name) for name in supertune.__all__)
    assert not hasattr(supertune, "tuned")


def test_the_quick_reading_finds_the_same_daemon_as_the_whole(monkeypatch):
    monkeypatch.setenv("SUPERTUNE_API__LISTEN", "127.0.0.1:9")
    for name in ("simulated.yaml", "daemon.yaml"):
        for flags in ({}, {"mode": "Dry-Run", "state_dir": "here"}):
            quick = read_whereabouts(EXAMPLES / name, flags)
            whole = load_config(EXAMPLES / name, **flags)
            for key in ("api", "state_dir", "is_simulated"):
                assert getattr(quick, key) == getattr(whole, key)


def test_only_a_mistake_in_the_daemons_whereabouts_needs_the_whole_file(tmp_path):
    text, path = (EXAMPLES / "simulated.yaml").read_text(), tmp_path / "c.yaml"
    for line, is_read in (("retention: x", True), ("statedir: x", False), ("api: x", False)):
        path.write_text(f"{text}\n{line}\n")
        assert (read_whereabouts(path, {}) is not None) == is_read
