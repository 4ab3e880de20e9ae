"""ROADMs whose media channels pass different carriers make a group."""

import pytest

from supertune._config.load import load_config
from supertune._discovery.draft import draft
from supertune._discovery.superchannels import interpret
from supertune._discovery.survey import FoundChannel
from supertune_drivers import Metric
from tests.agent.discovery.test_interpretation import device

LOW, MIDDLE, HIGH = 193_000_000, 193_037_500, 193_075_000
HALF = 18_750
# `r` uses the frequency of `p` again, once that has been dropped.
CARRIERS = {
    "p": (LOW, "a", "b"),
    "q": (MIDDLE, "a", "c"),
    "r": (LOW, "b", "c"),
    "s": (HIGH, "b", "c"),
}


@pytest.fixture
def drafted(tmp_path):
    def load(roadms, carriers=CARRIERS, two_way=False):
        def end(mhz, sends):
            lit = two_way or not sends
            return FoundChannel(
                mhz if two_way or sends else None,
                {Metric.SNR: True} if lit else {},
                15 if lit else None,
            )

        shelves = [
            device(
                f"trx-{site}",
                {
                    n: end(mhz, site == tx)
                    for n, (mhz, tx, rx) in carriers.items()
                    if site in (tx, rx)
                },
            )
            for site in "cab"
        ]
        routers = [device(f"roadm-{site}", {}, media=media) for site, media in roadms.items()]
        (tmp_path / "draft.yaml").write_text(draft(interpret([*shelves, *routers]), None))
        return load_config(tmp_path / "draft.yaml").groups["network"]

    return load


def passing(group):
    return {
        one.name: "".join(group.lasers[i].port.channel for i in one.signals)
        for one in group.passbands
        if one.direction == "forward"
    }


NARROW, WIDE = (LOW - HALF, MIDDLE + HALF), (LOW - HALF, HIGH + HALF)


def test_names_say_which_carrier_of_a_frequency_passes(drafted):
    group = drafted(
        {"a": {"to b": NARROW}, "b": {"to c": WIDE}, "c": {"drop": (LOW - HALF, LOW + HALF)}}
    )
    assert passing(group) == {"to b": "pq", "to c": "rqs", "drop": "r"}
    assert group.scored == 4


def test_without_names_a_frequency_that_is_used_once_passes_wherever_it_is_open(drafted):
    once = {name: one for name, one in CARRIERS.items() if name != "r"}
    group = drafted({"x": {"1": NARROW}, "y": {"1": (MIDDLE - HALF, HIGH + HALF)}}, once)
    assert passing(group) == {"roadm-x-1": "pq", "roadm-y-1": "qs"}


def test_a_carrier_that_cannot_be_told_is_kept_as_a_neighbour(drafted):
    group = drafted({"x": {"1": NARROW}, "y": {"1": (MIDDLE - HALF, HIGH + HALF)}})
    assert passing(group) == {"roadm-x-1": "q", "roadm-y-1": "qs"}
    assert [one.frequency_mhz for one in group.passbands[0].foreign] == [LOW]


def test_two_way_carriers_are_turned_to_run_alike(drafted):
    roadms = {"a": {"a-b": NARROW}, "b": {"a-b": NARROW, "b-c": WIDE}, "c": {"b-c": WIDE}}
    group = drafted(roadms, two_way=True)
    assert passing(group) == {"a-b": "pq", "b-c": "rqs"}
    senders = {one.port.channel: one.port.device[-1] for one in group.lasers[:4]}
    assert senders in ({n: one[end] for n, one in CARRIERS.items()} for end in (1, 2))
