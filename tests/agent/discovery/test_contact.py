"""`check --connect` explains a silent receiver, tests a write, and saves a capture."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from supertune._cli.commands import check, decode
from supertune._config.root import Config
from supertune._discovery.contact import make_contact
from supertune_drivers import InputError
from supertune_drivers._capture.redaction import redacted
from supertune_drivers.internal.capture import capture_text, captured_messages
from supertune_drivers.internal.decoding import Decoder, PayloadError, every_platform
from tests.agent.test_commands import save
from tests.drivers.gnmi_peer import LOGICAL, OPTICAL, Peer
from tests.drivers.netconf.scripted import HOST_KEY, PASSWORD, START, Scripted, components, refusal
from tests.interop.mosquitto import Mosquitto
from tests.interop.test_mosquitto import publishing
from tests.support import supertune_json

LIT = "<state><esnr><instant>{}</instant></esnr></state>"
NOKIA = (
    '<state xmlns="urn:nokia.com:sros:ns:yang:sr:state"><port><port-id>a</port-id><dwdm><coherent>'
    "<statistics><received><electrical-signal-to-noise-ratio><current>160</current>"
    "</electrical-signal-to-noise-ratio></received></statistics></coherent></dwdm></port></state>"
)
ACCOUNTS = (
    '<system xmlns="http://openconfig.net/yang/system"><aaa><user>root</user></aaa>'
    f"<alarms><alarm><id>1</id><state><text>login with {PASSWORD} failed</text>"
    "<api-token>theirs</api-token></state></alarm></alarms></system>"
)


@pytest.fixture
async def server():
    async with Scripted() as server:
        server.load(components(START, LIT.format(16)) + ACCOUNTS)
        yield server


def settings(server, east=None, rx=("a", "b"), west=None, **keys):
    """The lasers are on `server`, and so are the receivers unless `east` is given."""
    often = {"host": "127.0.0.1", "sample_interval": "50 ms"}
    netconf = {"driver": "netconf", "port": server.port, "username": "me", "password": PASSWORD}
    netconf |= {"host_key": HOST_KEY.export_public_key().decode(), **(west or {})}
    subchannels = [
        {
            "frequency": f"{mhz} MHz",
            "tx": {"device": "west", "channel": tx},
            "rx": {"device": "east" if east else "west", "channel": channel},
        }
        for (tx, mhz), channel in zip(START.items(), rx, strict=True)
    ]
    plan = {"center": "193.075 THz", "width": "100 GHz", "symbol_rate": "32 GBd"}
    return {
        "devices": {"west": often | netconf, **({"east": often | east} if east else {})},
        "superchannels": {
            "sc": plan | {"subchannels": subchannels, "silence_timeout": "0.6 s"} | keys
        },
    }


async def contact(*arguments, test_write=False, **keys):
    config = Config.model_validate(settings(*arguments, **keys))
    found = await make_contact(config, test_write=test_write)
    found.capture = capture_text(found.recorders, config.devices, found.problems)
    return found


def decoded(capture, source):
    vocabulary = every_platform()
    updates = [
        u for m in captured_messages(capture, vocabulary) if m.source == source for u in m.updates
    ]
    readings = Decoder(vocabulary=vocabulary).decode(updates)
    return {(one.channel, one.value) for one in readings if getattr(one, "metric", "") == "snr"}


async def test_a_wrong_name_gets_the_nearest_and_its_place_in_the_file(server):
    found = await contact(server, rx=("a", "B-"))
    (silent,) = found.silent
    assert (silent.key, silent.nearest[0]) == ("superchannels.sc.subchannels[1].rx.channel", "b")
    assert "<get> /components/component[name=a]/optical-channel" in silent.asked
    assert "the quality of a" in silent.came_back
    assert all(text in found.problems[0] for text in (silent.asked, silent.came_back, silent.key))
    assert not [step for step in server.steps if not step.startswith(("get", "close"))]


async def test_a_wrong_profile_gets_the_right_one(server):
    server.load(NOKIA)
    offered = ("urn:ietf:params:netconf:base:1.0", "urn:nokia.com:sros:ns:yang:sr:state")
    server.hello = (
        f"<hello><capabilities>{''.join(f'<capability>{uri}</capability>' for uri in offered)}"
        "</capabilities><session-id>7</session-id></hello>]]>]]>"
    )
    found = await contact(server)
    assert len(found.problems) == 3
    assert all(
        line.endswith("devices.west.profile: set it to nokia-sros") for line in found.problems
    )


async def test_a_refused_login_is_tried_and_told_once(server):
    found = await contact(server, west={"password": "wrong"}, test_write=True)
    (problem,) = found.problems
    assert problem.endswith("check `username`, and the password or key")
    assert server.passwords == ["wrong"]


async def test_a_missing_laser_gets_the_nearest_names(server):
    server.load(components({"a": START["a"], "b1": START["b"]}, LIT.format(16)))
    (problem,) = (await contact(server, rx=("a", "b1"))).problems
    assert problem.endswith("the nearest names to 'b' are b1, a")


async def test_a_dark_receiver_is_shown_with_the_value_that_says_so(server):
    server.load(components(START, LIT.format(-99)))
    found = await contact(server)
    assert "is dark or has no data (/components/component[a]" in found.problems[0]
    assert "-99" in found.problems[0]


@asynccontextmanager
async def gnmi(leaves):
    peer = Peer()
    peer.leaves = {f"{OPTICAL.format(name)}/config/frequency": mhz for name, mhz in START.items()}
    peer.leaves |= leaves
    await peer.start()
    try:
        yield peer, {"driver": "gnmi", "port": peer.port, "tls": False}
    finally:
        await peer.stop()


@pytest.mark.parametrize(
    ("leaf", "hidden", "keys", "key", "words"),
    [
        (f"{LOGICAL}[index=7]/otn/state/esnr/instant", "-", {}, "logical_channels", "{7: 'a'}"),
        ("state/esnr/instant", "esnr", {}, "sample_interval", "shows its quality when asked"),
        ("state/esnr/avg", "-", {}, None, "only as an average"),
        ("state/esnr/instant", "-", {"metric": "ber"}, "metric", "reports snr, but no ber"),
    ],
    ids=["unassigned", "not streamed", "average", "metric"],
)
async def test_causes_over_gnmi(server, leaf, hidden, keys, key, words):
    path = leaf if leaf[0] == "/" else f"{OPTICAL.format('a')}/{leaf}"
    async with gnmi({path: 16}) as (peer, east):
        peer.hidden["Subscribe"] = "nothing" if hidden == "-" else hidden
        found = await contact(server, east, **keys)
    silent = found.silent[0]
    assert (silent.key and silent.key.rpartition(".")[2]) == key
    assert words in f"{silent.cause} {silent.cure}"
    assert silent.asked.startswith("Subscribe /")


async def test_a_refused_subscription_gets_the_nearest_name_where_that_is_wrong(server):
    async with gnmi({}) as (peer, east):
        peer.refuse = lambda call, _: call == "Subscribe" and ("NOT_FOUND", "no such path")
        found = await contact(server, east, rx=("a", "bb"))
    (silent,) = found.silent
    assert (silent.channel, silent.nearest[0]) == ("bb", "b")
    assert "NOT_FOUND: no such path" in silent.came_back
    assert "Subscribe failed" in found.problems[0]


async def test_a_gnmi_capture_decodes_and_holds_no_secret(server):
    leaves = {f"{OPTICAL.format(name)}/state/esnr/instant": 16.5 for name in START}
    leaves[f"{OPTICAL.format('a')}/state/secret-key"] = "theirs"
    leaves[f"{OPTICAL.format('b')}/state/extra"] = {"json_val": b'{"password": "theirs"}'}
    async with gnmi(leaves) as (_, east):
        found = await contact(server, east | {"username": "me", "password": "gnmi-word"})
    assert found.problems == []
    assert decoded(found.capture, "east") == {("a", 16.5), ("b", 16.5)}
    assert "secret-key" in found.capture
    assert not [word for word in ("theirs", "gnmi-word", PASSWORD) if word in found.capture]


async def test_causes_over_mqtt_and_its_capture(server, tmp_path):
    def messages():
        sample = json.dumps({"channel": "a", "snr": 16.5, "source": "east"})
        return [("optics/east", sample), ("bare/b/esnr/instant", "15.5"), ("home/door", "pin 4711")]

    with Mosquitto(tmp_path) as broker:
        east = {"driver": "mqtt", "port": broker.port, "tls": False}
        async with publishing(broker, messages):
            topic, source, wide, bare = await asyncio.gather(
                contact(server, east | {"topics": "optic/east"}),
                contact(server, east | {"source": "north"}),
                contact(server, east),
                contact(server, east | {"topics": "bare/{channel}/#"}),
            )
    assert (topic.silent[0].key, topic.silent[0].came_back) == ("devices.east.topics", "nothing")
    assert topic.silent[0].cure.startswith("the broker does carry optics/east")
    assert source.silent[0].key == "devices.east.source"
    assert decoded(wide.capture, "east/east") == {("a", 16.5)}
    assert decoded(bare.capture, "east") == {("b", 15.5)}
    assert "pin 4711" not in wide.capture + topic.capture


def results(found, device="west"):
    return {step.step: step.passed for step in found.write_tests[device]}


@pytest.mark.parametrize(
    ("capabilities", "option", "edit"),
    [
        (["candidate:1.0", "validate:1.1"], "test-only", True),
        (["candidate:1.0", "validate:1.0"], "none", True),
        (["writable-running:1.0", "validate:1.0"], None, None),
    ],
)
async def test_the_write_test_changes_nothing(server, capabilities, option, edit):
    server.capabilities = ["base:1.0", *(f"capability:{name}" for name in capabilities)]
    found = await contact(server, test_write=True)
    assert results(found) == {
        "lock": True,
        "edit": edit,
        "validate": True,
        "confirmed commit": None,
    }
    edits = [request for request in server.requests if request.tag.endswith("edit-config")]
    assert [request[1].text for request in edits] == [option] * bool(option)
    assert server.changes() == ["edit-config candidate", "discard-changes"] * bool(option)
    assert "unlock running" in server.steps
    assert server.mhz("candidate") == server.mhz() == START


@pytest.mark.parametrize(
    ("step", "tag", "words"),
    [
        ("lock running", "lock-denied", "refused to lock"),
        ("edit-config candidate", "access-denied", "this user's rights"),
        ("validate candidate", "invalid-value", "a commit would fail too"),
    ],
)
async def test_the_write_test_says_which_step_fails(server, step, tag, words):
    server.capabilities.append("capability:validate:1.1")
    server.script[step] = lambda _: refusal(tag)
    found = await contact(server, test_write=True)
    assert [name for name, passed in results(found).items() if passed is False] == [
        step.split()[0].removesuffix("-config")
    ]
    assert words in found.problems[0]


async def test_the_write_test_leaves_somebodys_staged_change_alone(server):
    server.stores["candidate"].find(".//{*}frequency").text = "193000000"
    found = await contact(server, test_write=True)
    assert results(found) == {"lock": False}
    assert (server.changes(), server.mhz("candidate")["a"]) == ([], 193_000_000)


@pytest.mark.parametrize(
    ("code", "passed"), [(None, True), ("PERMISSION_DENIED", False), ("INVALID_ARGUMENT", None)]
)
async def test_over_gnmi_it_is_an_empty_set(server, code, passed):
    async with gnmi({}) as (peer, east):
        peer.refuse = lambda call, _: call == "Set" and code and (code, "no")
        data = settings(server, east)
        for one in data["superchannels"]["sc"]["subchannels"]:
            one["tx"], one["rx"] = one["rx"], one["tx"]
        found = await make_contact(Config.model_validate(data), test_write=True)
    assert results(found, "east") == {"Set": passed}
    assert [request.ByteSize() for request in peer.requests["Set"]] == [0]


async def test_the_commands_save_and_read_a_capture_without_secrets(server, tmp_path, capsys):
    login = {"login_rpc": '<login xmlns="urn:example"><pin>{password}!</pin></login>'}
    config, file = save(tmp_path, settings(server, west=login)), tmp_path / "capture.json"
    found = await asyncio.to_thread(
        supertune_json, "check", "-c", config, "--test-write", "--capture", file
    )
    assert found["write_tests"]["west"][0] == {
        "step": "lock",
        "passed": True,
        "detail": "it locked candidate",
    }
    text = file.read_text()
    assert "login with *** failed" in text
    assert not [word for word in (PASSWORD, "theirs", "root", "<pin>") if word in text]
    assert file.stat().st_mode & 0o077 == 0
    capsys.readouterr()
    decode.command(file, as_json=True)
    assert {"channel": "b", "metric": "snr", "value": 16, "valid": True} in json.loads(
        capsys.readouterr().out
    )
    before = config.read_text()
    with pytest.raises(InputError, match="no capture"):
        check._claim(config)
    assert config.read_text() == before
    with pytest.raises(PayloadError, match="version 1"):
        captured_messages(text.replace('"version": 1', '"version": 2'), every_platform())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("<a:Password x='1'>p</a:Password><b>2</b>", "<a:Password x='1'>***</a:Password><b>2</b>"),
        ('{"snmp-community": "p\\"q", "keyed": 1}', '{"snmp-community": "***", "keyed": 1}'),
        ("m,auth_key=p snr=16", 'm,auth_key="***" snr=16'),
        ("<admin-state>admin</admin-state>", "<admin-state>***</admin-state>"),
        ('key { key: "name" value: "a" }', 'key { key: "name" value: "a" }'),
    ],
)
def test_secrets_are_told_by_name_and_by_text(text, expected):
    assert redacted(text, ["admin"]) == expected
