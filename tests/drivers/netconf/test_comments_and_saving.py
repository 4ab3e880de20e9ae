import pytest
from structlog.testing import capture_logs

from supertune_drivers import PermanentError, Write
from tests.drivers.netconf.scripted import MOVED, START, refusal

COMMENT = "supertune run-1 <&>"
SROS = "{urn:nokia.com:sros:ns:yang:sr:ietf-netconf-augments}comment"
SAVE = "copy-config startup running"


def sent(server, name):
    return [request for request in server.requests if request.tag.endswith(f"}}{name}")]


async def move_and_keep(device, frequencies_mhz, expected_mhz=None):
    await device.write_frequencies(Write(frequencies_mhz, expected_mhz, 61, comment=COMMENT))
    await device.confirm(frequencies_mhz)


async def test_no_comment_is_sent_where_none_is_known_to_be_taken(server):
    await move_and_keep(server.open(), MOVED)
    assert [len(request) for request in sent(server, "commit")] == [2, 0]


@pytest.mark.parametrize(("style", "tag"), [("SROS", SROS), ("{urn:x}note", "{urn:x}note")])
async def test_each_commit_names_the_run(server, style, tag):
    await move_and_keep(server.open(commit_comment=style), MOVED)
    assert [one.findtext(tag) for one in sent(server, "commit")] == [COMMENT, f"{COMMENT}, kept"]


async def test_junos_has_a_request_of_its_own_which_counts_in_minutes(server):
    results = "<commit-results><routing-engine><commit-success/></routing-engine></commit-results>"
    server.script["commit-configuration"] = lambda one: server.obey("commit", one) and results
    device = server.open(profile="junos")
    await move_and_keep(device, MOVED)
    await device.close()
    first, _ = sent(server, "commit-configuration")
    assert (first.findtext("{*}log"), first.findtext("{*}confirm-timeout")) == (COMMENT, "2")
    assert (server.mhz(), sent(server, "commit")) == (MOVED, [])


async def test_a_refused_comment_costs_no_commit_and_is_not_sent_again(server):
    server.script["confirmed-commit"] = lambda r: r.findtext(SROS) and refusal("unknown-namespace")
    device = server.open(commit_comment="sros")
    with capture_logs() as logs:
        await move_and_keep(device, MOVED)
        await move_and_keep(device, START)
    assert [bool(one.findtext(SROS)) for one in sent(server, "commit")] == [True, *[False] * 4]
    assert sum("no comment" in log.get("habit", "") for log in logs) == 1


async def test_a_commit_that_is_refused_for_its_content_is_not_repeated(server):
    server.once("confirmed-commit", refusal("operation-failed"))
    with pytest.raises(PermanentError):
        await move_and_keep(server.open(commit_comment="sros"), MOVED)
    assert len(sent(server, "commit")) == 1


async def test_an_unknown_style_names_those_there_are(server):
    with pytest.raises(ValueError, match="none, junos, sros"):
        server.open(commit_comment="yes")


@pytest.fixture
def device(server):
    server.capabilities.append("capability:startup:1.0")
    return server.open(save_to_startup=True)


async def end_run(device, *channels):
    await device.save(channels, lambda: None)


@pytest.mark.parametrize("has_startup", [True, False])
async def test_saving_is_off_by_default_and_needs_a_startup_datastore(server, has_startup):
    server.capabilities += ["capability:startup:1.0"] * has_startup
    device = server.open() if has_startup else server.open(save_to_startup=True)
    await move_and_keep(device, MOVED, START)
    await end_run(device, *MOVED)
    assert SAVE not in server.steps


async def test_only_a_run_that_ends_elsewhere_is_saved(server, device):
    await move_and_keep(device, MOVED, START)
    await move_and_keep(device, START, MOVED)
    await end_run(device, *MOVED)
    await move_and_keep(device, MOVED, START)
    assert SAVE not in server.steps
    await end_run(device, *MOVED)
    assert server.steps[-3:] == ["lock running", SAVE, "unlock running"]


@pytest.mark.parametrize("probe", ["waits", "is kept", "is a dead agent's"])
async def test_saving_waits_for_the_end_of_another_groups_run(server, device, probe):
    await move_and_keep(device, {"a": MOVED["a"]})
    if probe == "is a dead agent's":
        device.hold_saving(["b"])
    else:
        await device.write_frequencies(
            Write({"b": MOVED["b"]}, None, 60 if probe == "waits" else None)
        )
    await end_run(device, "a")
    assert SAVE not in server.steps
    await device.write_frequencies(Write({"b": START["b"]}))
    await end_run(device, "b")
    assert server.steps.count(SAVE) == 1


async def test_a_failed_save_is_tried_again_after_the_next_run(server, device):
    await move_and_keep(device, MOVED, START)
    server.once(SAVE, refusal("access-denied"))
    with pytest.raises(PermanentError, match="save_to_startup: false"):
        await end_run(device, *MOVED)
    await end_run(device, *MOVED)
    assert server.steps.count(SAVE) == 2
