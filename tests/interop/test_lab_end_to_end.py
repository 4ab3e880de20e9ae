"""`supertune optimize` against the lab, judged by the lab's truth and the shelves' own records."""

import asyncio
import json
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from supertune_sim._lab import Lab
from supertune_sim._lab.lab import usual_options
from supertune_sim._lab.standalone.configuration import configuration
from supertune_sim._plant import Fault
from tests.benchmarks.platforms import visit, visit_powers
from tests.lab_process import LabProcess
from tests.support import SUPERTUNE, require_program, supertune, supertune_json

NAME = "west-east"
PLAN_MHZ = [193_048_250, 193_082_750, 193_117_250, 193_151_750]
MAX_STEP_MHZ = 500


def test_a_new_user_ends_at_the_optimum(tmp_path):
    """The manual's first run does this over NETCONF with gNMI, and the next two over each alone."""
    require_program("mosquitto", "mosquitto")
    with LabProcess(tmp_path / "lab", "--transport", "netconf+mqtt", "--interval", "25 ms") as lab:
        assert lab.shortfall_db() > 1
        result = supertune_json("optimize", "-c", lab.config)
        assert result["outcome"] == "improved"
        assert lab.shortfall_db() < 0.2
        assert result["after"]["frequencies_mhz"] == lab.truth()["frequencies_mhz"]
        writes = lab.writes()
        assert {write["device"] for write in writes} == {"west", "east"}
        assert max(abs(write["new_mhz"] - write["old_mhz"]) for write in writes) <= MAX_STEP_MHZ
        assert "undo" not in {write["author"] for write in writes}
        assert lab.stop() == 0
    assert "west" in supertune("optimize", "-c", lab.config, expect=3).stderr


def test_a_new_user_of_another_platform_ends_at_the_optimum(tmp_path):
    """`python -m tests.benchmarks.platforms` does this for every platform."""
    problems, outcome, before_db, _ = visit(tmp_path / "lab", "cisco-xr", "gnmi", "--interval=20ms")
    assert (problems, outcome) == ({}, "improved")
    assert before_db > 1


@pytest.mark.parametrize(
    ("profile", "transport", "interval"),
    [("openconfig", "netconf", "20ms"), ("nokia-sros", "gnmi", "20ms"), ("sonic", "gnmi", "10ms")],
)
def test_powers_are_tuned_with_frequencies_or_on_sonic_alone(
    tmp_path, profile, transport, interval
):
    """`python -m tests.benchmarks.platforms --power` does this for every platform."""
    found = visit_powers(
        tmp_path / "lab", profile, transport, f"--interval={interval}", with_trial=False
    )
    assert (found.problems, found.outcome) == ({}, "improved")


@asynccontextmanager
async def lab_with(tmp_path, transport, fault):
    """A lab in this process, which is quicker to start, and a configuration for short runs."""
    shelves = {
        name: replace(usual_options(number), sample_interval_s=0.02)
        for number, name in enumerate(["west", "east"])
    }
    async with Lab(shelves=shelves) as lab:
        text = configuration(lab, transport, state_dir=tmp_path / "state", range_mhz=9000)
        text = text.replace("timeout: 5 s", "timeout: 3 s") + "    max_measurements: 5\n"
        (tmp_path / "supertune.yaml").write_text(text)
        lab.network.inject(Fault(**fault))
        yield lab.network


async def optimize(tmp_path):
    command = [SUPERTUNE, "optimize", "-c", tmp_path / "supertune.yaml", "--json"]
    pipe = asyncio.subprocess.PIPE
    agent = await asyncio.create_subprocess_exec(*command, stdout=pipe, stderr=pipe)
    try:
        output, errors = await asyncio.wait_for(agent.communicate(), 180)
    finally:
        if agent.returncode is None:
            agent.kill()
    assert b"Traceback" not in errors, errors.decode()
    assert output, errors.decode()
    return agent.returncode, json.loads(output)


def assert_small_steps(network):
    assert all(abs(write.new_mhz - write.old_mhz) <= MAX_STEP_MHZ for write in network.record())


@pytest.mark.parametrize(
    ("transport", "fault", "reasons"),
    [
        ("netconf+gnmi", {"kind": "dark"}, {"dark"}),
        ("netconf+gnmi", {"kind": "refuse"}, {"write_failed"}),
        ("gnmi", {"kind": "ignore"}, {"write_failed"}),
        ("netconf", {"kind": "freeze"}, {"silent"}),
        ("netconf", {"kind": "lock", "after_writes": 0}, {"write_failed"}),
        ("gnmi", {"kind": "drift", "amount": 12_000}, {"below_floor"}),
        ("netconf+gnmi", {"kind": "reboot", "duration_s": 0.5}, {"write_failed"}),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else None,
)
async def test_a_fault_in_mid_run_ends_on_the_start(tmp_path, transport, fault, reasons):
    async with lab_with(tmp_path, transport, {"device": "east", "after_writes": 2, **fault}) as net:
        status, result = await optimize(tmp_path)
        assert (status, result["outcome"]) == (4, "aborted")
        assert result["reason"] in reasons, result["explanation"]
        assert net.setpoints_mhz(NAME) == result["after"]["frequencies_mhz"] == PLAN_MHZ
        assert_small_steps(net)


@pytest.mark.parametrize(
    ("transport", "fault"),
    [
        ("netconf+gnmi", {"kind": "skew", "amount": -3600}),
        ("gnmi", {"kind": "lose-reply", "after_writes": 1}),
    ],
    ids=["skew", "lose-reply"],
)
async def test_a_run_rides_out_a_fault_that_does_no_harm(tmp_path, transport, fault):
    async with lab_with(tmp_path, transport, fault) as network:
        before_db = min(network.true_snr_db(NAME))
        status, result = await optimize(tmp_path)
        assert (status, result["outcome"]) == (0, "improved"), result["explanation"]
        assert network.setpoints_mhz(NAME) == result["after"]["frequencies_mhz"]
        assert min(network.true_snr_db(NAME)) > before_db
        assert_small_steps(network)


async def test_a_change_by_hand_is_left_alone_and_named(tmp_path):
    fault = {"kind": "manual", "device": "east", "amount": -850, "after_writes": 2}
    async with lab_with(tmp_path, "netconf+gnmi", fault) as network:
        status, result = await optimize(tmp_path)
        assert (status, result["reason"]) == (4, "foreign_change")
        last = [w for w in network.record() if (w.device, w.channel) == ("east", "OCH-1-2")][-1]
        assert last.author == "by hand"
        assert "east/OCH-1-2" in result["explanation"]
        assert str(last.new_mhz) in result["explanation"]
        assert network.setpoints_mhz(NAME) == result["after"]["frequencies_mhz"]


async def test_lasers_that_cannot_be_walked_back_are_each_located(tmp_path):
    fault = {"kind": "refuse", "device": "east", "after_writes": 2, "duration_s": 600}
    async with lab_with(tmp_path, "gnmi", fault) as network:
        status, result = await optimize(tmp_path)
        assert (status, result["stranded"]) == (4, True)
        assert network.setpoints_mhz(NAME) == result["after"]["frequencies_mhz"] != PLAN_MHZ
        assert "refused the edit" in result["explanation"]
        assert all(str(mhz) in result["explanation"] for mhz in network.setpoints_mhz(NAME))
