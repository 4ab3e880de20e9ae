"""Algorithms, jump hosts and login RPCs."""

import getpass
import logging

import asyncssh
import pytest
from lxml import etree
from pydantic import ValidationError

from supertune._discovery.sources import from_file
from supertune_common.login_guard import retry_logins
from supertune_drivers import PermanentError, RetryableError, Write
from tests.drivers.netconf.scripted import HOST_KEY, MOVED, PASSWORD, START, Scripted, refusal
from tests.support import free_port

KEY = HOST_KEY.export_public_key().decode().strip()
LOGIN = '<login xmlns="urn:example" user="{username}"><secret>{password}</secret></login>'


@pytest.fixture(scope="module")
def rsa():
    return asyncssh.generate_private_key("ssh-rsa")


@pytest.mark.parametrize(
    "options",
    [
        {"kex_algs": ["curve25519-sha256"], "encryption_algs": ["chacha20-poly1305@openssh.com"]},
        {"encryption_algs": ["aes128-cbc"], "mac_algs": ["hmac-sha1"]},
    ],
    ids=["strict", "old"],
)
async def test_algorithms_that_need_no_key(options):
    async with Scripted(**options) as server:
        assert await server.open().read_frequencies(START) == START


@pytest.mark.parametrize("needs", ["diffie-hellman-group14-sha1", "ssh-rsa"])
async def test_sha1_is_off_until_the_key_that_the_error_names_is_set(needs, rsa):
    (key,) = asyncssh.load_keypairs([rsa])
    if needs == "ssh-rsa":
        key.host_key_algorithms = [b"ssh-rsa"]
    options = {"kex_algs": [needs]} if needs != "ssh-rsa" else {}
    host_key = rsa.export_public_key().decode()
    async with Scripted(server_host_keys=[key], **options) as server:
        with pytest.raises(PermanentError, match=f"needs SHA-1 .*{needs}.*`allow_sha1: true`"):
            await server.open(host_key=host_key).read_frequencies(START)
        assert server.passwords == []
        assert await server.open(host_key=host_key, allow_sha1=True).read_frequencies(START)


async def test_sha1_is_not_suggested_where_it_would_not_help():
    async with Scripted(kex_algs=["curve448-sha512"]) as server:
        with pytest.raises(PermanentError, match=r"not supported .*curve448") as caught:
            await server.open().read_frequencies(START)
    assert "allow_sha1" not in str(caught.value)


async def test_an_rsa_key_logs_in_where_the_server_does_not_list_its_signatures(
    rsa, tmp_path, monkeypatch
):
    monkeypatch.setattr(asyncssh.SSHServerConnection, "_send_ext_info", lambda _: None)
    rsa.write_private_key(tmp_path / "key")
    trusted = asyncssh.import_authorized_keys(rsa.export_public_key().decode())
    async with Scripted(authorized_client_keys=trusted) as server:
        assert await server.open(key_file=tmp_path / "key", password=None).read_frequencies(START)


async def test_a_login_banner_need_not_be_utf_8(server, monkeypatch):
    def begin_auth(login, _):
        server.connections[-1].send_auth_banner("Accès réservé".encode("latin-1"))
        return True

    monkeypatch.setattr(asyncssh.SSHServer, "begin_auth", begin_auth)
    assert await server.open().read_frequencies(START) == START


async def test_a_server_with_no_channel_to_spare_may_be_tried_again(server, monkeypatch):
    def refuse(*_):
        raise asyncssh.ChannelOpenError(asyncssh.OPEN_RESOURCE_SHORTAGE, "too many sessions")

    monkeypatch.setattr(asyncssh.SSHServerConnection, "_process_session_open", refuse)
    with pytest.raises(RetryableError, match="too many sessions"):
        await server.open().read_frequencies(START)


@pytest.mark.parametrize("name", ["key", "key-cert.pub"])
async def test_a_certificate_beside_the_key_is_offered(tmp_path, name):
    key = asyncssh.generate_private_key("ssh-ed25519")
    key.write_private_key(tmp_path / "key")
    certificate = HOST_KEY.generate_user_certificate(key, "me", principals=["me"])
    certificate.write_certificate(tmp_path / "key-cert.pub")
    trusted = asyncssh.import_authorized_keys(f"cert-authority {KEY}")
    async with Scripted(authorized_client_keys=trusted) as server:
        assert await server.open(key_file=tmp_path / name, password=None).read_frequencies(START)


async def test_the_agents_own_user_needs_no_name(server, monkeypatch):
    for name in ("LOGNAME", "USER", "LNAME", "USERNAME", "HOME"):
        monkeypatch.setenv(name, "")
        monkeypatch.delenv(name)
    monkeypatch.setattr("pwd.getpwuid", lambda uid: {}[uid])
    with pytest.raises((KeyError, OSError)):
        getpass.getuser()
    assert await server.open().read_frequencies(START) == START


async def test_the_agents_home_need_not_be_readable(server, monkeypatch):
    # A name that is too long is refused even to root.
    monkeypatch.setenv("HOME", "/" + "x" * 300)
    assert await server.open().read_frequencies(START) == START


@pytest.fixture
async def jump(server):
    async with Scripted() as jump:
        jump.forwards_to = ("127.0.0.1", server.port)
        jump.keys = {"host": "127.0.0.1", "port": jump.port, "host_key": KEY}
        jump.keys |= {"username": "hop", "password": PASSWORD}
        yield jump


async def test_a_jump_host_carries_the_session_and_the_next(server, jump):
    device = server.open(jump_host=jump.keys)
    await device.write_frequencies(Write(MOVED, START))
    jump.hang_up()
    assert await device.read_frequencies(START) == MOVED
    assert (len(jump.connections), len(server.connections), jump.steps) == (2, 2, [])


async def test_both_host_keys_are_verified(server, jump):
    with pytest.raises(PermanentError, match=r"jump host .*unknown.*under `jump_host`"):
        await server.open(jump_host=jump.keys | {"host_key": None}).read_frequencies(START)
    assert jump.passwords == []
    with pytest.raises(PermanentError, match="in the device's settings"):
        await server.open(jump_host=jump.keys, host_key=None).read_frequencies(START)
    assert server.passwords == []


async def test_an_error_says_which_hop_failed(server, jump):
    with pytest.raises(RetryableError, match=r"jump host .*cannot connect.*`jump_host.port`"):
        await server.open(jump_host=jump.keys | {"port": free_port()}).read_frequencies(START)
    device = server.open(jump_host=jump.keys | {"password": "wrong"})
    for _ in range(3):
        with pytest.raises(PermanentError, match=r"jump host .*'hop'.*`jump_host.username`"):
            await device.read_frequencies(START)
    assert jump.passwords == ["wrong"]
    jump.forwards_to = None
    with pytest.raises(RetryableError, match="its jump host cannot reach it"):
        await server.open(jump_host=jump.keys).read_frequencies(START)


async def test_a_login_rpc_opens_each_session(server):
    server.script["login"] = lambda _: "<welcome/>"
    device = server.open(login_rpc=LOGIN, username="<me&{password}>")
    for _ in range(2):
        assert await device.read_frequencies(START) == START
        server.hang_up()
    assert server.steps == ["login", "get-config running"] * 2
    login = server.requests[0]
    assert (login.get("user"), login.findtext("{urn:example}secret")) == (
        "<me&{password}>",
        PASSWORD,
    )


async def test_a_refused_login_rpc_is_a_refused_login_and_shows_no_secret(server, caplog, capsys):
    caplog.set_level(logging.DEBUG)
    server.script["login"] = lambda request: refusal("access-denied").replace(
        "No.", etree.tostring(request, method="text", encoding="unicode")
    )
    device = server.open(login_rpc=LOGIN)
    for _ in range(3):
        with pytest.raises(PermanentError, match=r"login RPC .*access-denied: \*\*\*") as caught:
            await device.read_frequencies(START)
    assert server.steps.count("login") == 1
    assert PASSWORD not in f"{caught.value}{caplog.text}{capsys.readouterr()}"
    del server.script["login"]
    retry_logins()
    assert await device.read_frequencies(START) == START


@pytest.mark.parametrize(
    ("text", "words"),
    [("<login>", "well-formed"), ("<rpc><a/></rpc>", "inside"), ("<a>{pin}</a>", "only")],
)
async def test_a_bad_login_rpc_is_explained(server, text, words):
    with pytest.raises(ValidationError, match=words):
        server.open(login_rpc=text)


async def test_a_profile_may_give_the_login_rpc_and_a_vendors_handler(server, tmp_path):
    habits = f"netconf: {{handler: alu, login_rpc: '{LOGIN}'}}"
    (tmp_path / "own.yaml").write_text(f"version: 2\nextends: openconfig\n{habits}")
    assert await server.open(profile_file=tmp_path / "own.yaml").read_frequencies(START) == START
    assert server.steps[0] == "login"
    # That handler advertises NETCONF 1.0 alone.
    assert b"base:1.1" not in server.received[0]


def test_a_draft_holds_no_password_of_a_jump_host(tmp_path):
    jump = "{host: bastion, username: hop, password: hidden, key_file: key}"
    (tmp_path / "c.yaml").write_text(
        f"devices: {{west: {{driver: netconf, host: h, jump_host: {jump}}}}}"
    )
    (source,) = from_file(tmp_path / "c.yaml").devices
    keys = {"host": "bastion", "username": "hop", "key_file": str(tmp_path / "key")}
    assert (source.keys["jump_host"], source.withheld) == (keys, ("jump_host.password",))
