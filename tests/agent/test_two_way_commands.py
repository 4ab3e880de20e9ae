"""What `optimize`, `status` and `check` print of a link that is tuned in both directions."""

import os
import re

import pytest

from tests.agent.rig import settings, superchannel
from tests.agent.test_commands import save
from tests.agent_process import AgentProcess, wait_until
from tests.support import supertune, supertune_json

OFFSETS = {"reverse_laser_offsets": ["0.6 GHz", "-0.4 GHz", "0.5 GHz", "-0.7 GHz"]}
# Each forward laser's offset less that of the laser that it is tied to.
APART_MHZ = [-1800, 2000, -1900, 1600]
SNRS = r"(\d\d\.\d\d ){3}\d\d\.\d\d"


def two_way(folder, simulation=None, **keys):
    return save(folder, settings(OFFSETS | (simulation or {}), bidirectional=True, **keys))


def on_terminal(columns, *words):
    """Each line of both streams, with single spaces. None may be wider than the terminal."""
    env = os.environ | {"COLUMNS": str(columns), "FORCE_COLOR": "1", "TERM": "xterm"}
    done = supertune(*words, env=env)
    lines = re.sub("\x1b\\[[0-9;]*m", "", done.stderr + done.stdout).splitlines()
    assert [line for line in lines if len(line) > columns and "c.yaml" not in line] == []
    return [" ".join(line.split()) for line in lines if line.strip()]


@pytest.mark.parametrize("columns", [80, 120])
def test_optimize_shows_each_direction_and_its_gain(tmp_path, columns):
    config = two_way(tmp_path, max_measurements=8)
    lines = on_terminal(columns, "optimize", "-c", config)
    (summary,) = supertune_json("history", "-c", config)
    backs = [line for line in lines if re.fullmatch(rf"reverse ([-+]\d\.\d\d ){{4}}{SNRS}", line)]
    assert len(backs) == summary["measurements"]
    titles = ("Forward, from west and north to east", "Reverse, from east to west and north")
    gains = re.findall(
        r"([-+]\d\.\d\d) dB(?: ± \S+ dB)? (?:forward|in reverse)", summary["explanation"]
    )
    for title, laser, gain in zip(titles, ("west/OCH-1", "east/OCH-1"), gains, strict=True):
        first, *_, worst = lines[lines.index(title) + 3 :][:5]
        assert first.startswith(f"1 {laser} 193.048250")
        assert re.fullmatch(rf"Worst SNR \S+ \S+ {re.escape(gain)}", worst)


def test_status_has_a_row_for_each_direction(tmp_path):
    superchannels = {"both": superchannel(bidirectional=True), "one": superchannel("B")}
    top = {"api": {"listen": "127.0.0.1:0"}}
    config = save(tmp_path, settings(OFFSETS, superchannels=superchannels, top=top))

    def statuses():
        return supertune_json("status", "-c", config)["superchannels"]

    with AgentProcess(config, "--dry-run"):
        wait_until(lambda: all(one["margin_db"] for one in statuses()))
        assert {one["name"]: one["directions"] for one in statuses()} == {
            "both": {"forward": [0, 1, 2, 3], "reverse": [4, 5, 6, 7]},
            "one": {},
        }
        for columns in (80, 120):
            *_, forward, back = on_terminal(columns, "status", "both", "-c", config)
            assert re.fullmatch(f"forward {SNRS}", forward)
            assert re.fullmatch(f"reverse {SNRS}", back)
            assert float(back.split()[-2]) > float(forward.split()[-2]) + 1


def test_check_says_which_lasers_are_tied(tmp_path):
    config = two_way(tmp_path)
    assert "3 north/OCH-3 east/OCH-3 3000" in on_terminal(80, "check", "-c", config)
    assert supertune_json("check", "-c", config)["superchannels"]["sc"]["ties"][2] == {
        "subchannel": "3",
        "lasers": ["north/OCH-3", "east/OCH-3"],
        "follows": False,
        "max_carrier_offset_mhz": 3000,
    }
    assert "tied" not in supertune("check", "-c", save(tmp_path, settings(far_end=True))).stdout


def test_check_connect_gives_each_carrier_offset_and_warns_of_one_over_the_limit(tmp_path):
    config = two_way(tmp_path, max_carrier_offset="1.95 GHz")
    found = supertune_json("check", "--connect", "-c", config)
    assert found["superchannels"]["sc"]["carrier_offsets_mhz"] == pytest.approx(
        [*APART_MHZ, *(-mhz for mhz in APART_MHZ)], abs=30
    )
    warnings = [line for line in found["warnings"] if "carrier offset" in line]
    assert len(warnings) == 2
    assert all("subchannel 2" in line and "over max_carrier_offset" in line for line in warnings)
    lines = on_terminal(80, "check", "--connect", "-c", two_way(tmp_path))
    assert "sc: reverse, from east to west and north" in lines
    assert any(re.fullmatch(r"1 west/\S+ east/\S+ -1\d{3} \+1\d{3} 3000", line) for line in lines)


def test_check_connect_says_when_no_carrier_offset_is_reported(tmp_path):
    done = supertune("check", "--connect", "-c", two_way(tmp_path, {"metrics": ["snr"]}))
    assert done.stdout.count("not reported") == 8
    assert "subchannels 1, 2, 3, 4 reports a carrier offset" in done.stderr
    assert "keeps its difference" in done.stderr
