import asyncio
import base64
import hmac
import logging
import os
import re
import subprocess
import sys
from contextlib import suppress

import asyncssh
import pytest

from supertune_drivers import InputError, PermanentError, RetryableError, Write
from tests.drivers.netconf.scripted import (
    BASE,
    HOST_KEY,
    MOVED,
    PASSWORD,
    SILENCE,
    START,
    components,
    refusal,
    until,
)
from tests.support import free_port

KEY = HOST_KEY.export_public_key().decode().strip()
OTHER_KEY = asyncssh.generate_private_key("ssh-ed25519").export_public_key().decode().strip()

HELLO = (
    f'<hello xmlns="{BASE}"><capabilities><capability>urn:ietf:params:netconf:base:1.0'
    "</capability></capabilities>{}</hello>]]>]]>"
)


def hashed(name):
    parts = (b"s" * 20, hmac.digest(b"s" * 20, name.encode(), "sha1"))
    return "|1|" + "|".join(base64.b64encode(part).decode() for part in parts)


def with_known_hosts(server, folder, text):
    name = f"[127.0.0.1]:{server.port}"
    path = folder / "known_hosts"
    path.write_text(text.format(name=name, hashed=hashed(name), key=KEY, other=OTHER_KEY))
    return server.open(host_key=None, known_hosts=path)


@pytest.mark.parametrize(
    "text",
    [
        "{name} {key} a comment",
        "{hashed} {key}",
        "west,[127.0.*]:* {key}",
        "127.0.0.1 {key}",
        "# notes\n\nodd\n|1|?|? {other}\n{name} ssh-ed25519 AAAA\n{name} {other}\r\n{name} {key}",
    ],
)
async def test_known_hosts_entries_that_admit_the_device(server, tmp_path, text):
    assert await with_known_hosts(server, tmp_path, text).read_frequencies(START) == START


@pytest.mark.parametrize(
    "text",
    [
        "[127.0.0.1]:1 {key}",
        "{name} {other}\n127.0.0.1 {key}",
        "[*]:*,!{name} {key}",
        "#{name},* {key}",
        "@cert-authority * {key}",
        "{name} {key}\n@revoked * {key}",
    ],
)
async def test_known_hosts_entries_that_do_not(server, tmp_path, text):
    with pytest.raises(PermanentError, match="host key"):
        await with_known_hosts(server, tmp_path, text).read_frequencies(START)
    assert server.passwords == []


async def test_the_line_in_the_error_works_without_a_restart(server, tmp_path):
    device = with_known_hosts(server, tmp_path, "")
    with pytest.raises(PermanentError, match=re.escape(HOST_KEY.get_fingerprint())) as caught:
        await device.read_frequencies(START)
    (tmp_path / "known_hosts").write_text(str(caught.value).splitlines()[-1])
    assert await device.read_frequencies(START) == START


@pytest.mark.parametrize(
    ("key", "problem"), [(None, "is unknown"), (OTHER_KEY, "not the one")], ids=["unknown", "other"]
)
async def test_no_password_goes_to_an_unverified_host(server, tmp_path, monkeypatch, key, problem):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / ".ssh").mkdir()
    (tmp_path / ".ssh/known_hosts").write_text(f"[127.0.0.1]:{server.port} {KEY}\n")
    with pytest.raises(PermanentError, match=problem) as caught:
        await server.open(host_key=key).read_frequencies(START)
    assert str(caught.value).endswith(f'host_key: "{KEY}"')
    assert server.passwords == []


@pytest.mark.parametrize(
    "keys", [{"password": "wrong one"}, {"password": None}, {"username": None}]
)
async def test_a_bad_login_is_permanent_and_is_tried_once(server, keys):
    with pytest.raises(PermanentError, match="`username`") as caught:
        await server.open(**keys).read_frequencies(START)
    assert "wrong one" not in str(caught.value)
    assert len(server.passwords) <= 1


@pytest.mark.parametrize("key", ["key_file", "known_hosts", "password_file"])
async def test_a_missing_file_shows_on_opening(server, tmp_path, key):
    with pytest.raises(InputError, match="absent: cannot read it"):
        server.open(**{key: tmp_path / "absent", "password": None})


@pytest.mark.parametrize(
    "text", ["", KEY, "-----BEGIN OPENSSH PRIVATE KEY-----\nAAAA\n"], ids=["empty", "public", "cut"]
)
async def test_a_file_that_is_no_private_key_is_explained(server, tmp_path, text):
    (tmp_path / "key").write_text(text)
    with pytest.raises(InputError, match="private key"):
        server.open(key_file=tmp_path / "key")


async def test_the_password_serves_when_the_key_is_refused(server, tmp_path):
    HOST_KEY.write_private_key(tmp_path / "key")
    assert await server.open(key_file=tmp_path / "key").read_frequencies(START) == START


async def test_the_password_answers_a_device_that_insists_on_prompting(server):
    server.prompts = True
    assert await server.open().read_frequencies(START) == START


async def test_a_closed_port_is_retryable(server):
    with pytest.raises(RetryableError, match=r"west \(127.0.0.1:\d+\): cannot connect"):
        await server.open(port=free_port()).read_frequencies(START)


@pytest.mark.parametrize("banner", [b"", b"SSH-2.0-Stuck\r\n"])
async def test_a_peer_that_stalls_meets_the_deadline(server, banner, capfd):
    async def stall(reader, writer):
        writer.write(banner)
        await reader.read()
        writer.close()

    async with await asyncio.start_server(stall, "127.0.0.1", 0) as stuck:
        device = server.open(port=stuck.sockets[0].getsockname()[1], connect_timeout_s=0.2)
        with pytest.raises(RetryableError, match="cannot start a session"):
            await device.read_frequencies(START)
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize(
    ("hello", "kind", "words"),
    [
        ("Welcome>", RetryableError, "no answer in 1 s"),
        ("<hello]]>]]>", RetryableError, "not well-formed"),
        (f'<!DOCTYPE h [<!ENTITY e "x">]><hello xmlns="{BASE}"/>]]>]]>', RetryableError, "DOCTYPE"),
        (
            f'<hello xmlns="{BASE}"><capabilities><capability/></capabilities></hello>]]>]]>',
            PermanentError,
            "neither NETCONF 1.0 nor 1.1",
        ),
        (HELLO.format(""), PermanentError, "no session-id"),
        (HELLO.format("<session-id> </session-id>"), PermanentError, "no session-id"),
    ],
    ids=["none", "malformed", "doctype", "no base", "no session-id", "blank session-id"],
)
async def test_a_bad_hello_is_explained(server, hello, kind, words):
    server.hello = hello
    device = server.open(connect_timeout_s=1 if hello == "Welcome>" else 30)
    with pytest.raises(kind, match=words):
        await device.read_frequencies(START)
    assert server.steps == []


async def test_a_peer_that_trips_asyncssh_up_is_no_bug_of_ours(server):
    async def send_an_empty_packet(reader, writer):
        writer.write(b"SSH-2.0-Odd\r\n" + bytes([0, 0, 0, 12, 11, *[0] * 11]))
        with suppress(OSError):
            await reader.read()
        writer.close()

    async with await asyncio.start_server(send_an_empty_packet, "127.0.0.1", 0) as odd:
        with pytest.raises(RetryableError, match="cannot start a session"):
            await server.open(port=odd.sockets[0].getsockname()[1]).read_frequencies(START)


@pytest.mark.parametrize("stage", ["port closed", "hanging up", "no subsystem yet"])
async def test_a_restart_is_not_blamed_on_the_settings(server, monkeypatch, stage):
    device = server.open()
    await device.read_frequencies(START)
    server.hang_up()
    if stage == "port closed":
        server.stop_listening()
    elif stage == "hanging up":
        monkeypatch.setattr(asyncssh.SSHServer, "begin_auth", lambda *_: server.hang_up())
    else:
        monkeypatch.setattr(asyncssh.SSHServerProcess, "subsystem_requested", lambda *_: False)
    with pytest.raises(RetryableError, match="may be restarting") as caught:
        await device.read_frequencies(START)
    assert "`" not in str(caught.value)


async def test_a_silent_device_meets_the_deadline_and_frees_the_worker(server):
    server.once("get-config running", SILENCE)
    device = server.open(timeout_s=1)
    with pytest.raises(RetryableError, match="silent for 1 s"):
        await device.read_frequencies(START)
    assert await device.read_frequencies(START) == START


async def test_closing_does_not_wait_for_a_silent_device(server):
    server.once("get-config running", SILENCE)
    device = server.open(timeout_s=3600)
    reading = asyncio.create_task(device.read_frequencies(START))
    await until(lambda: server.steps)
    await device.close()
    with pytest.raises(RetryableError):
        await reading


async def test_a_device_that_is_starting_up_is_retryable(server):
    server.once("get-config running", refusal("operation-failed"))
    with pytest.raises(RetryableError):
        await server.open().read_frequencies(START)


async def test_a_byte_that_is_not_utf8_spoils_nothing(server):
    server.load(components(START) + '<note xmlns="urn:example">LATIN-1</note>')
    await server.open().write_frequencies(Write(MOVED, START))
    assert server.mhz() == MOVED


@pytest.mark.skipif(sys.platform != "linux", reason="counts descriptors in /proc")
async def test_reconnecting_leaks_no_socket(server):
    def descriptors():
        return len(os.listdir("/proc/self/fd"))  # noqa: PTH208

    before = descriptors()
    device = server.open()
    for _ in range(5):
        await device.read_frequencies(START)
        server.hang_up()
    await device.close()
    await until(lambda: descriptors() <= before)


async def test_no_configuration_or_password_reaches_a_log(server, caplog):
    caplog.set_level(logging.DEBUG)
    await server.open().write_frequencies(Write(MOVED))
    ours = [r.getMessage() for r in caplog.records if not r.name.startswith("asyncssh")]
    assert not [text for text in ours if PASSWORD in text or "frequency>" in text]


def test_the_entry_point_loads_no_ssh_library():
    code = (
        "import sys; from supertune_drivers.internal.registry import load_driver; "
        "d = load_driver('netconf'); s = d.settings(driver='netconf', host='h'); "
        "d.render_edit(s, {'a': 193_100_000}); "
        "print({'asyncssh', 'ncclient', 'paramiko'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
