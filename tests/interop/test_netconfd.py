"""The NETCONF driver against a server that we did not write.

It needs the packages netconfd and openssh-server, and the models of `tests/interop/install-yang`.
"""

import asyncio
import re
import threading
import time
from fractions import Fraction

import asyncssh
import pytest

from supertune_drivers import (
    InputError,
    OutcomeUnknownError,
    PermanentError,
    RetryableError,
    UnsafeError,
    Write,
)
from supertune_drivers._laser_settings import SettingKey
from supertune_drivers._netconf import DRIVER
from supertune_drivers._netconf.elements import operation
from supertune_drivers._netconf.lasers import LaserEntry
from supertune_drivers._netconf.reader import LaserReader
from supertune_drivers._netconf.transaction import Transaction
from tests.interop.netconfd import LASERS, Netconfd

MOVED = {name: mhz + 250 for name, mhz in LASERS.items()}
FIRST, SECOND = list(LASERS)[:2]
KEY_TYPES = ("ssh-ed25519", "ssh-rsa", "ecdsa-sha2-nistp256")


@pytest.fixture(scope="module")
def shared():
    with Netconfd(host_key_types=KEY_TYPES) as netconfd, netconfd.operator() as operator:
        yield netconfd, operator


@pytest.fixture
def server(shared):
    return shared[0]


@pytest.fixture
def operator(shared):
    return shared[1]


@pytest.fixture
async def device(server, operator):
    device = server.open()
    yield device
    await device.close()
    operator.discard_changes()
    stage(server, operator, LASERS)
    operator.commit()


def stage(server, operator, frequencies_mhz):
    operator.edit_config(DRIVER.render_edit(server.settings(), frequencies_mhz), target="candidate")


def seen_by(operator, store="running"):
    """By ncclient and a regular expression, so that none of our reading is trusted."""
    return sorted(map(int, re.findall(r"frequency>(\d+)<", operator.get_config(store).xml)))


def wait_for(operator, frequencies_mhz):
    deadline = time.monotonic() + 30
    while seen_by(operator) != sorted(frequencies_mhz.values()):
        assert time.monotonic() < deadline
        time.sleep(1.3)  # netconfd looks at its timers only after a second with no request


async def test_a_successor_ends_the_session_that_holds_the_lock(device, server, operator):
    await device.read_frequencies(LASERS)
    identity, successor = await device.identify_session(), server.open()
    try:
        assert not await successor.end_session(identity, lambda: None)
        await device.write_frequencies(Write(MOVED, LASERS, undo_after_s=600))
        assert await successor.end_session(identity, lambda: None)
        assert await successor.read_frequencies(LASERS) == LASERS
        await successor.write_frequencies(Write(MOVED, LASERS))
        assert seen_by(operator) == sorted(MOVED.values())
    finally:
        await successor.close()


async def test_a_move_is_confirmed_and_walked_back(device, operator):
    assert (await device.inventory()).frequencies_mhz == LASERS
    await device.write_frequencies(Write(MOVED, LASERS, undo_after_s=60))
    await device.confirm(LASERS)
    assert seen_by(operator) == list(MOVED.values())
    with operator.locked("candidate"), operator.locked("running"):
        assert await device.read_frequencies(LASERS) == MOVED
    await device.write_frequencies(Write(LASERS, MOVED))
    assert seen_by(operator) == list(LASERS.values())


async def test_the_devices_own_timer_undoes_the_move_of_an_agent_that_hangs(device, operator):
    def hang():
        hanging.wait()
        raise UnsafeError("woke up")

    hanging = threading.Event()
    await device.write_frequencies(Write(MOVED, LASERS, undo_after_s=2))
    assert await device.read_frequencies(LASERS) == MOVED
    stuck = asyncio.create_task(device.write_frequencies(Write(MOVED, check_permit=hang)))
    try:
        await asyncio.to_thread(wait_for, operator, LASERS)
    finally:
        hanging.set()
    with pytest.raises(UnsafeError):
        await stuck
    with pytest.raises(OutcomeUnknownError):
        await device.confirm(LASERS)
    assert await device.read_frequencies(LASERS) == LASERS
    await device.write_frequencies(Write(MOVED, LASERS))


async def test_closing_undoes_the_last_write_of_each_laser_and_no_more(device, operator):
    for edit in ({FIRST: MOVED[FIRST]}, {FIRST: MOVED[FIRST] + 250}, {SECOND: MOVED[SECOND]}):
        await device.write_frequencies(Write(edit, undo_after_s=600))
    await device.close()
    wait_for(operator, LASERS | {FIRST: MOVED[FIRST]})


async def test_a_confirmed_move_is_not_undone_with_another_superchannels(device, operator):
    for name in (FIRST, SECOND):
        await device.write_frequencies(Write({name: MOVED[name]}, undo_after_s=600))
    await device.confirm([FIRST])
    # No other session gets this lock while a commit may yet be undone.
    with operator.locked("candidate"):
        pass
    await device.close()
    wait_for(operator, LASERS | {name: MOVED[name] for name in (FIRST, SECOND)})


async def test_a_move_is_undone_at_once_and_the_next_goes_through(device, operator):
    await device.write_frequencies(Write(MOVED, LASERS, undo_after_s=600))
    assert await device.undo_unconfirmed(Write(LASERS, MOVED))
    with operator.locked("candidate"):
        assert seen_by(operator) == seen_by(operator, "candidate") == list(LASERS.values())
    await device.confirm(LASERS)  # with nothing to confirm
    await device.write_frequencies(Write(MOVED, LASERS))
    assert seen_by(operator) == list(MOVED.values())


async def test_an_operators_staged_change_is_neither_committed_nor_lost(device, server, operator):
    stage(server, operator, {SECOND: 195_000_000})
    with pytest.raises(RetryableError, match="somebody else's"):
        await device.write_frequencies(Write({FIRST: MOVED[FIRST]}))
    assert seen_by(operator) == list(LASERS.values())
    assert 195_000_000 in seen_by(operator, "candidate")


async def test_an_operators_confirmed_commit_is_not_confirmed_by_ours(device, server, operator):
    stage(server, operator, {SECOND: 195_000_000})
    operator.commit(confirmed=True, timeout="600")
    try:
        with pytest.raises(RetryableError):
            await device.write_frequencies(Write({FIRST: MOVED[FIRST]}))
    finally:
        operator.cancel_commit()
    assert seen_by(operator) == list(LASERS.values())


async def test_a_held_lock_is_retryable(device, operator):
    with operator.locked("candidate"), pytest.raises(RetryableError, match="lock"):
        await device.write_frequencies(Write(MOVED))


async def test_a_commit_that_answers_ok_and_changes_nothing_shows_in_the_read_back(
    device, monkeypatch
):
    """netconfd does so after <validate> of a new component. The driver is made to send both."""
    commit = Transaction.commit

    def validate_and_commit(self, requests, *args):
        assert requests.refusal("validate", operation("source", operation("candidate"))) is None
        return commit(self, requests, *args)

    def as_if_it_existed(self, requests, channels, running):
        return {SettingKey("new"): LaserEntry(None, Fraction(), 193_000_000)}

    with monkeypatch.context() as patch:
        patch.setattr(Transaction, "commit", validate_and_commit)
        patch.setattr(LaserReader, "require", as_if_it_existed)
        await device.write_frequencies(Write({"new": 194_000_000}))
    with pytest.raises(PermanentError, match="no optical channel 'new'"):
        await device.read_frequencies(["new"])


async def test_a_component_is_never_created(device, operator):
    with pytest.raises(PermanentError, match="no optical channel 'new'"):
        await device.write_frequencies(Write({"new": 194_000_000}))
    assert seen_by(operator) == seen_by(operator, "candidate") == list(LASERS.values())


@pytest.mark.parametrize("kind", KEY_TYPES[1:])
async def test_the_host_key_on_record_is_the_one_negotiated(server, tmp_path, kind):
    path = tmp_path / "known_hosts"
    key = server.host_keys[kind].export_public_key().decode()
    path.write_text(f"[127.0.0.1]:{server.port} {key}")
    keys = {"host_key": key} if kind == "ssh-rsa" else {"host_key": None, "known_hosts": path}
    device = server.open(**keys)
    assert await device.read_frequencies(LASERS) == LASERS
    await device.close()


async def test_an_encrypted_key_takes_the_password_as_its_passphrase(server, tmp_path):
    key = asyncssh.read_private_key(server.folder / "user")
    key.write_private_key(tmp_path / "key", passphrase="a phrase", rounds=1, ignore_few_rounds=True)
    for password in (None, "another"):
        with pytest.raises(InputError, match="passphrase"):
            server.open(key_file=tmp_path / "key", password=password)
    device = server.open(key_file=tmp_path / "key", password="a phrase")
    assert await device.read_frequencies(LASERS) == LASERS
    await device.close()


async def test_running_on_base_10():
    with Netconfd("--target=running", "--protocols=netconf1.0") as server:
        device = server.open()
        await device.write_frequencies(Write(MOVED, LASERS, undo_after_s=60))
        await device.close()
        with server.operator() as operator:
            assert seen_by(operator) == list(MOVED.values())


async def test_openssh_serves_as_a_jump_host_and_a_write_test_changes_nothing(server, operator):
    own = server.settings()
    keys = ("host", "port", "username", "key_file", "host_key")
    device = server.open(jump_host={key: getattr(own, key) for key in keys})
    try:
        steps = await device.rehearse_write(LASERS)
        assert [step.passed for step in steps] == [True, True, True, None]
        assert await device.read_frequencies(LASERS) == LASERS
        # netconfd grants this only if no lock is held, and nothing is staged.
        operator.lock("candidate")
        operator.unlock("candidate")
    finally:
        await device.close()
