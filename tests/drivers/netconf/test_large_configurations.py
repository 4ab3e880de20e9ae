"""Servers that refuse an unfiltered <get-config>, or choke on it."""

import pytest
from lxml import etree
from structlog.testing import capture_logs

from supertune_drivers import RetryableError, UnsafeError, Write
from tests.drivers.netconf.scripted import HANG_UP, MOVED, SILENCE, START, data, merge, refusal

OPENCONFIG = "http://openconfig.net/yang/"
HOSTNAME = f'<system xmlns="{OPENCONFIG}system"><config><hostname>x</hostname></config></system>'
FAN = (
    f'<components xmlns="{OPENCONFIG}platform"><component><name>fan</name>'
    "<config><name>fan</name></config></component></components>"
)


def answer_only_filters(server, answer, is_too_much=lambda subtree: False):
    """It obeys a filter's top level. Returns the list of the requests that were too much."""
    failed = []

    def get_config(request, store):
        subtree = request.find("{*}filter")
        if subtree is None or is_too_much(subtree):
            failed.append(request)
            return answer
        asked = [top for top in server.stores[store] if subtree.find(top.tag) is not None]
        return f"<data>{''.join(etree.tostring(top, encoding='unicode') for top in asked)}</data>"

    for store in server.stores:
        server.script[f"get-config {store}"] = lambda r, store=store: get_config(r, store)
    return failed


@pytest.mark.parametrize(
    "answer",
    [refusal("too-big"), refusal("resource-denied"), HANG_UP, SILENCE, "<a>" * 80 + "</a>" * 80],
    ids=["refused", "no memory", "dropped", "silent", "over a limit"],
)
async def test_it_is_found_out_remembered_and_logged_once(server, answer):
    failed = answer_only_filters(server, answer)
    device = server.open(timeout_s=0.7 if answer is SILENCE else 30)
    with capture_logs() as logs:
        await device.write_frequencies(Write(MOVED, START, undo_after_s=60))
        await device.confirm(MOVED)
        await device.write_frequencies(Write(START, MOVED))
    assert (server.mhz(), len(failed)) == (START, 2)
    assert ["/components" in log["compared"] for log in logs if "compared" in log] == [True]


def lacks_a_model(subtree):
    return subtree.find("{*}lldp") is not None


@pytest.mark.parametrize("is_too_much", [lambda _: False, lacks_a_model], ids=["any", "strict"])
@pytest.mark.parametrize(("theirs", "where"), [(HOSTNAME, "/system"), (FAN, "/components")])
async def test_other_peoples_changes_are_still_found(server, theirs, where, is_too_much):
    answer_only_filters(server, refusal("operation-failed"), is_too_much)
    merge(server.stores["candidate"], data(theirs))
    with pytest.raises(RetryableError, match=f"somebody else's .* at {where}"):
        await server.open().write_frequencies(Write(MOVED))
    assert server.changes() == []


async def test_a_branch_that_is_too_much_as_well_gives_way_to_the_lasers(server):
    answer_only_filters(server, HANG_UP, lambda subtree: subtree.find(".//{*}name") is None)
    await server.open().write_frequencies(Write(MOVED, START))
    assert server.mhz() == MOVED


@pytest.mark.parametrize("answer", [HANG_UP, refusal("operation-failed")], ids=range(2))
async def test_one_failure_narrows_nothing(server, answer):
    server.once("get-config running", answer)
    await server.open().write_frequencies(Write(MOVED, START))
    assert all(request.find("{*}filter") is None for request in server.requests)


async def test_a_device_that_shows_nothing_for_a_while_narrows_nothing(server):
    server.script["get-config running"] = lambda _: refusal("operation-failed")
    device = server.open()
    with pytest.raises(RetryableError):
        await device.write_frequencies(Write(MOVED, START))
    server.script.clear()
    server.requests.clear()
    await device.write_frequencies(Write(MOVED, START))
    assert all(request.find("{*}filter") is None for request in server.requests)


@pytest.mark.parametrize("answer", ["<ok/>", f"<data>{HOSTNAME}</data>"], ids=["none", "another"])
async def test_lasers_that_only_a_filter_shows_are_moved_and_compared(server, answer):
    answer_only_filters(server, answer)
    device = server.open()
    await device.write_frequencies(Write(MOVED, START, undo_after_s=60))
    await device.confirm(MOVED)
    merge(server.stores["candidate"], data(FAN))
    with pytest.raises(RetryableError, match=r"somebody else's .* at /components"):
        await device.write_frequencies(Write(START, MOVED))
    assert server.mhz() == MOVED


async def test_such_a_device_may_choke_on_their_branch_too(server):
    def get_config(request):
        if request.find("{*}filter") is None:
            return "<data/>"
        return HANG_UP if request.find(".//{*}name") is None else None

    server.script |= {f"get-config {store}": get_config for store in server.stores}
    await server.open().write_frequencies(Write(MOVED, START))
    assert server.mhz() == MOVED


async def test_a_branch_that_comes_empty_gives_way_to_the_lasers(server):
    def get_config(request):
        if request.find("{*}filter") is None:
            return refusal("too-big")
        return "<data/>" if request.find(".//{*}name") is None else None

    server.script |= {f"get-config {store}": get_config for store in server.stores}
    await server.open().write_frequencies(Write(MOVED, START))
    assert server.mhz() == MOVED


async def test_a_search_that_is_cut_short_does_not_begin_again(server):
    def permit():
        if len(failed) > 2:
            raise UnsafeError("too late")

    failed = answer_only_filters(server, refusal("too-big"), lacks_a_model)
    device = server.open()
    with pytest.raises(UnsafeError):
        await device.write_frequencies(Write(MOVED, START, check_permit=permit))
    await device.write_frequencies(Write(MOVED, START))
    assert (server.mhz(), len(failed)) == (MOVED, 3)


async def test_an_undo_is_not_risked_where_a_direct_edit_could_go_unseen(server):
    server.capabilities.append("capability:writable-running:1.0")
    answer_only_filters(server, refusal("too-big"))
    device = server.open()
    await device.write_frequencies(Write(MOVED, START, undo_after_s=60))
    merge(server.stores["running"], data('<knob xmlns="urn:example">on</knob>'))
    assert not await device.undo_unconfirmed(Write(START, MOVED))
