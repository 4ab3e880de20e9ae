"""`--out-of-service` through the installed command, against labs that go dark at each retune."""

import asyncio
import json
import os
import pty
from contextlib import asynccontextmanager
from dataclasses import replace

from supertune_sim._lab import Lab
from supertune_sim._lab.lab import usual_options
from supertune_sim._lab.standalone.configuration import configuration
from tests.support import SUPERTUNE

NAME = "west-east"


@asynccontextmanager
async def lab_with(tmp_path, transport, profile="openconfig"):
    shelves = {
        name: replace(usual_options(number, profile), sample_interval_s=0.02, relock_s=0.15)
        for number, name in enumerate(["west", "east"])
    }
    async with Lab(shelves=shelves, profile=profile) as lab:
        text = configuration(lab, transport, state_dir=tmp_path / "state", range_mhz=9000)
        (tmp_path / "supertune.yaml").write_text(text)
        yield lab.network


async def start(tmp_path, *words, stdin=asyncio.subprocess.DEVNULL):
    command, pipe = [SUPERTUNE, *words, "-c", tmp_path / "supertune.yaml"], asyncio.subprocess.PIPE
    return await asyncio.create_subprocess_exec(*command, stdin=stdin, stdout=pipe, stderr=pipe)


async def run(tmp_path, *words, expect=0, **options):
    process = await start(tmp_path, *words, **options)
    output, errors = await asyncio.wait_for(process.communicate(), 180)
    assert (process.returncode, b"Traceback" in errors) == (expect, False), errors.decode()
    return output.decode(), errors.decode()


def disabled(network):
    return [channel for shelf in network.shelves.values() for channel in shelf.disabled()]


async def test_lasers_that_go_dark_are_tuned_once_a_person_agrees(tmp_path):
    async with lab_with(tmp_path, "netconf+gnmi") as network:
        before_db, words = min(network.true_snr_db(NAME)), ("optimize", "--out-of-service")
        _, errors = await run(tmp_path, *words, expect=2)
        assert ("add --yes" in errors, network.record()) == (True, [])

        keyboard, terminal = pty.openpty()
        os.write(keyboard, b"y\n")
        output, errors = await run(tmp_path, *words, "--max-retunes=5", "--json", stdin=terminal)
        os.close(keyboard), os.close(terminal)
        assert "subchannel 1: west/OCH-1-1 to east-gnmi/OCH-1-1" in errors
        result = json.loads(output)
        assert (result["outcome"], 0 < result["retunes"] <= 5) == ("improved", True)
        assert result["outage_s"] >= 0.1 * result["retunes"]
        assert min(network.true_snr_db(NAME)) > before_db + 0.2


async def test_ports_that_must_be_disabled_outlive_a_crash_and_are_tuned(tmp_path):
    async with lab_with(tmp_path, "netconf", "ciena-waveserver") as network:
        before_db, home = min(network.true_snr_db(NAME)), network.setpoints_mhz(NAME)
        words, west = ("--out-of-service", "--yes", "--json"), network.shelves["west"]
        agent, apply = await start(tmp_path, "optimize", *words), west.apply

        def kill_at_the_first_retune(*edit):
            old = apply(*edit)
            if old.frequencies_mhz:
                agent.kill()
                west.apply = apply
            return old

        west.apply = kill_at_the_first_retune
        await asyncio.wait_for(agent.communicate(), 180)
        left = network.setpoints_mhz(NAME)
        assert disabled(network)

        _, errors = await run(tmp_path, "optimize", expect=3)
        assert "only of a port that is disabled" in errors
        assert (disabled(network), network.setpoints_mhz(NAME)) == ([], left)

        result = json.loads((await run(tmp_path, "rollback", *words))[0])
        assert (result["retunes"], network.setpoints_mhz(NAME)) == (1, home)

        await run(tmp_path, "optimize", *words, "--max-retunes=5")
        assert (min(network.true_snr_db(NAME)) > before_db + 0.2, disabled(network)) == (True, [])
