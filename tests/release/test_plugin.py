"""A third party's driver under the installed command, and that command's exit statuses."""

import json
import subprocess

import pytest

from supertune_drivers.testing import Bench, TelemetryContract, TunerContract
from tests.release.links import MAX_STEP_MHZ, PLAN_MHZ, Link, configure
from tests.release.plugin.acme_filed import DRIVER, EDGES_MHZ, snr_db
from tests.release.shell import environment
from tests.support import SUPERTUNE, supertune, supertune_json


def test_a_run_through_it_improves_and_exits_0(tmp_path):
    link = Link(tmp_path, "one", far_end=True)
    result = supertune_json("optimize", "-c", configure(tmp_path, [link]), env=environment())
    lasers = link.lasers()
    assert result["outcome"] == "improved"
    assert result["after"]["frequencies_mhz"] == list(lasers["west"].values())
    assert min(snr_db(lasers["west"].values())) > min(snr_db(PLAN_MHZ.values())) + 1
    assert lasers["east"] == lasers["west"]
    assert link.longest_step_mhz() <= MAX_STEP_MHZ
    sent = [{edit["device"].removeprefix("one-"): edit["after_mhz"]} for edit in result["writes"]]
    assert sent == link.writes()


def test_its_own_key_is_checked_and_a_mistake_exits_2(tmp_path):
    config = configure(tmp_path, [Link(tmp_path, "one")])
    config.write_text(config.read_text().replace("end: east", "end: north"))
    done = supertune("check", "-c", config, env=environment(), expect=2)
    assert "devices.one-east.end" in done.stderr


def test_its_error_is_shown_and_exits_3(tmp_path):
    link = Link(tmp_path, "one")
    link.set_by_hand({"port-1": PLAN_MHZ["port-1"], "port-9": PLAN_MHZ["port-2"]})
    done = supertune("optimize", "-c", configure(tmp_path, [link]), env=environment(), expect=3)
    assert "one-west has no channel 'port-2'" in done.stderr
    assert link.writes() == []


def test_a_run_that_is_stopped_walks_back_and_exits_4(tmp_path):
    link = Link(tmp_path, "one")
    command = [SUPERTUNE, "optimize", "--json", "-c", configure(tmp_path, [link])]
    link.stall_after(2)
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE) as process:
        try:
            link.wait_for_stall()
            process.terminate()
            link.end_stall()
            result = json.loads(process.communicate(timeout=120)[0])
        finally:
            process.kill()
    assert (process.returncode, result["outcome"], result["reason"]) == (4, "aborted", "shutdown")
    assert link.lasers()["west"] == PLAN_MHZ


@pytest.mark.xdist_group("release")
def test_a_dry_run_shows_its_payloads(shell, tmp_path):
    link = Link(tmp_path, "one")
    edit = shell.json("optimize", "--dry-run", "-c", configure(tmp_path, [link]))["writes"][0]
    assert edit["payload"] == f"set west {json.dumps(edit['after_mhz'])}"
    assert link.writes() == []


@pytest.mark.xdist_group("release")
def test_discover_reads_its_inventory(shell, tmp_path):
    config = configure(tmp_path, [Link(tmp_path, "one", far_end=True)])
    found = shell.json("discover", "--listen", "1 s", "-o", "-", "-c", config)["devices"][
        "one-west"
    ]
    assert {name: one["frequency_mhz"] for name, one in found["channels"].items()} == PLAN_MHZ
    assert found["media_channels_mhz"] == {"media-1": list(EDGES_MHZ)}


class TestItStillPassesTheContractSuite(TunerContract, TelemetryContract):
    @pytest.fixture
    def bench(self, tmp_path):
        settings = DRIVER.settings(**Link(tmp_path, "one").devices()["one-west"])
        return Bench(DRIVER.open("dut", settings), list(PLAN_MHZ), compares=True)
