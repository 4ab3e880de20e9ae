"""`discover` and `commission` as installed commands, against the lab."""

import json
import os
import pty
import re
import shlex
import signal
import subprocess

import pytest

from tests.agent.config.samples import CONFIGURATION
from tests.lab_process import LabProcess
from tests.support import SUPERTUNE, supertune, supertune_json


@pytest.fixture
def lab(tmp_path):
    with LabProcess(tmp_path / "lab") as running:
        yield running


def suggested(done):
    return [shlex.split(line)[1:] for line in re.findall(r"(?m)^  supertune .*", done.stdout)]


def on_a_terminal(answer, *args, expect):
    keyboard, terminal = pty.openpty()
    try:
        os.write(keyboard, answer)
        return supertune(*args, stdin=terminal, expect=expect)
    finally:
        os.close(keyboard)
        os.close(terminal)


def follow_recommendations(done, draft):
    """Put each recommended line under the key that it names, as a person would."""
    text = draft.read_text()
    for name, block in re.findall(r"under \w+\.(.+):\n((?:    .*\n)+)", done.stdout):
        for key in re.findall(r"(\w+):", block) if "hitless" not in block else ():
            text = re.sub(rf"(?m)^    {key}:.*\n", "", text)
        text = text.replace(f"\n  {name}:\n", f"\n  {name}:\n{block}")
    draft.write_text(text)


def test_a_newcomer_gets_to_a_live_run_by_following_what_is_printed(lab, tmp_path):
    check, dry_run, commission = suggested(supertune("discover", "-c", lab.config, cwd=tmp_path))
    supertune(*check, cwd=tmp_path)
    supertune(*dry_run, cwd=tmp_path)
    refusal = supertune(*commission, cwd=tmp_path, stdin=subprocess.DEVNULL, expect=2)
    assert "--yes" in refusal.stderr
    assert not lab.writes()

    command = commission
    for device in ("west", "east"):
        assert command[0] == "commission"
        done = on_a_terminal(b"y\n", *command[:2], tmp_path / command[2], expect=0)
        assert f"Recommended, under devices.{device}:\n    hitless: true" in done.stdout
        follow_recommendations(done, tmp_path / "supertune-draft.yaml")
        (command,) = suggested(done)
    assert [abs(w["new_mhz"] - w["old_mhz"]) for w in lab.writes()] == [500] * 4

    before_db = lab.shortfall_db()
    quickly = {**os.environ, "SUPERTUNE_SUPERCHANNELS__WEST_EAST__MAX_MEASUREMENTS": "8"}
    assert supertune_json(*command, env=quickly)["outcome"] == "improved"
    assert lab.shortfall_db() < before_db


def test_bad_devices_are_told_apart_and_no_answer_but_yes_writes(lab):
    command = ("commission", "-c", lab.config)
    assert "west/OCH-1-1" in on_a_terminal(b"\n", *command, expect=3).stderr
    assert not lab.writes()
    home = lab.truth()["frequencies_mhz"]
    for fault, verdict in (("ignore", "ignores_write"), ("not-hitless", "drops_signal")):
        lab.inject(fault, device="west")
        result = supertune_json(*command, "--yes", expect=4)
        assert (result["verdict"], result["recommended"]["hitless"]) == (verdict, False)
        assert result["back_at_start"]
        assert lab.truth()["frequencies_mhz"] == home


def test_a_kill_is_made_good_by_the_next_trial_and_ctrl_c_goes_back(lab):
    home = lab.truth()["frequencies_mhz"]
    # With no confirmed commit, no device undoes the step by itself.
    env = {**os.environ, "SUPERTUNE_DEVICES__WEST__CONFIRMED_COMMIT": "false"}
    # Leaves a busy machine time to send the signal while the laser is away.
    env["SUPERTUNE_SUPERCHANNELS__WEST_EAST__SETTLE"] = "3 s"
    command = [SUPERTUNE, "commission", "-c", lab.config, "--yes", "--json"]
    for number, writes in ((signal.SIGKILL, 1), (signal.SIGINT, 3)):
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=env) as process:
            try:
                lab.wait_for(lambda s, n=writes: len(s["devices"]["west"]["writes"]) >= n)
            finally:
                process.send_signal(number)
            output = process.communicate(timeout=120)[0]
        assert (lab.truth()["frequencies_mhz"] == home) == (number == signal.SIGINT)
    assert (process.returncode, json.loads(output)["verdict"]) == (4, "inconclusive")


def test_a_dry_run_asks_nothing_contacts_nothing_and_vouches_for_nothing(tmp_path):
    (tmp_path / "a.yaml").write_text(CONFIGURATION)
    options = ("-c", tmp_path / "a.yaml", "--state-dir", tmp_path, "--dry-run")
    result = supertune_json("commission", *options, stdin=subprocess.DEVNULL)
    assert (result["simulated"], result["verdict"]) == (True, "hitless")
    assert result["recommended"]["hitless"] is None


@pytest.mark.parametrize("transport", ["netconf+gnmi", "gnmi"])
def test_a_two_way_link_is_discovered_checked_and_improved_both_ways(tmp_path, transport):
    with LabProcess(tmp_path / "lab", "--bidirectional", "--transport", transport) as lab:
        check, *_ = suggested(supertune("discover", "-c", lab.config, cwd=tmp_path))
        draft = tmp_path / "supertune-draft.yaml"
        draft.write_text(
            re.sub(r"(?m)^    driver: .*", r"\g<0>\n    hitless: true", draft.read_text())
        )
        assert "reverse, from east to west" in supertune(*check, cwd=tmp_path).stdout
        before_db = lab.truth()["snr_db"]
        quickly = {**os.environ, "SUPERTUNE_SUPERCHANNELS__WEST_EAST__MAX_MEASUREMENTS": "9"}
        result = supertune_json("optimize", "-c", draft, "--mode", "live", env=quickly)
        truth = lab.truth()
        assert result["after"]["frequencies_mhz"] == truth["frequencies_mhz"]
        for direction, part in zip(result["directions"], (slice(4), slice(4, 8)), strict=True):
            gain_db = min(truth["snr_db"][part]) - min(before_db[part])
            assert gain_db > 0.7
            assert direction["gain_db"] == pytest.approx(gain_db, abs=0.15)
        assert max(map(abs, truth["carrier_offsets_mhz"])) <= 3000
