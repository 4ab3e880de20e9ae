"""Agents whose files differ, on one `state_dir`, do not share a laser."""

import subprocess
import sys
from contextlib import closing

import pytest

from supertune._config.load import load_config
from supertune._daemon.sole_ownership import SoleOwnership
from supertune._process.stores import open_journal, sole_claim
from supertune_drivers import InputError, RetryableError
from tests.agent.config.samples import CONFIGURATION

RIVAL = """
import asyncio, pathlib, sys
from supertune._config.load import load_config
from supertune._process.stores import open_journal, open_ownership

ownership = None
for line in sys.stdin:
    config = load_config(pathlib.Path(line.strip()))
    ownership = ownership or open_ownership(config, open_journal(config))
    try:
        print(*asyncio.run(ownership.claims(config)), flush=True)
    except Exception as error:
        print(error, flush=True)
"""
OTHER_NAME = {"west-east": "renamed"}
OTHER_DEVICE_NAME = {"west:": "alias:", "device: west": "device: alias"}
OTHER_ADDRESS = {"    port: 1": "    port: 2"}
OTHER_LASERS = {"OCH-": "LINE-"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


def saved(folder, changes):
    text = CONFIGURATION.replace("cluster:", "#")
    for old, new in changes.items():
        text = text.replace(old, new)
    (folder / "net.yaml").write_text(text)
    return folder / "net.yaml"


@pytest.fixture(scope="module")
def rival(folder):
    """Has a daemon in another process load a file, and gives what it then holds or its error."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", RIVAL], text=True, **pipes) as process:

        def load(changes):
            print(saved(folder, changes), file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        yield load


async def claim_as_a_command(config):
    with closing(open_journal(config)) as journal:
        async with sole_claim(config, journal, config.pick(None), "optimize"):
            pass


async def claim_as_a_daemon(config):
    with closing(open_journal(config)) as journal:
        ownership = SoleOwnership(journal, simulated=False)
        try:
            await ownership.claims(config)
        finally:
            await ownership.close()


@pytest.mark.parametrize("claim", [claim_as_a_command, claim_as_a_daemon])
async def test_a_laser_is_held_under_any_name_until_a_reload_drops_it(folder, rival, claim):
    assert rival({}) == "west-east"
    for changes in ({}, OTHER_DEVICE_NAME, OTHER_ADDRESS):
        with pytest.raises(RetryableError, match=r"'OCH-1' of .*`supertune run`.*for 'west-east'"):
            await claim(load_config(saved(folder, OTHER_NAME | changes)))
    for changes in (OTHER_LASERS, OTHER_DEVICE_NAME | OTHER_ADDRESS):
        await claim(load_config(saved(folder, OTHER_NAME | changes)))
    assert rival(OTHER_LASERS) == "west-east"
    await claim(load_config(saved(folder, OTHER_NAME)))


async def test_a_daemon_that_only_observes_holds_no_laser(folder, rival):
    assert rival({"mode: live": "mode: observe"}) == "west-east"
    await claim_as_a_command(load_config(saved(folder, OTHER_NAME)))


async def test_a_refused_reload_keeps_the_old_lasers_and_takes_no_new_one(folder, rival):
    assert rival({}) == "west-east"
    last = load_config(saved(folder, OTHER_NAME | {"OCH-4": "LINE-4", "OCH-": "SPARE-"}))
    with closing(open_journal(last)) as journal:
        async with sole_claim(last, journal, "renamed", "commission"):
            assert "`supertune commission`" in rival(OTHER_LASERS)
    await claim_as_a_command(load_config(saved(folder, OTHER_NAME | OTHER_LASERS)))
    with pytest.raises(RetryableError):
        await claim_as_a_command(load_config(saved(folder, OTHER_NAME)))


def test_one_file_cannot_name_a_laser_twice_through_two_devices(folder):
    # `west` and `east` have one address in this file.
    twice = {"tx: {device: west, channel: OCH-2}": "tx: {device: east, channel: OCH-1}"}
    with pytest.raises(InputError, match="east/OCH-1 and west/OCH-1 are both laser 'OCH-1' of"):
        load_config(saved(folder, twice))
