"""How `bidirectional`, `reverse` and `far_end` become lasers, receivers and ties."""

import pytest

from supertune._config.load import load_config
from supertune_common.errors import InputError
from tests.agent.rig import settings, superchannel
from tests.agent.test_commands import save


def port(text):
    return dict(zip(("device", "channel"), text.split("/"), strict=True))


def load(folder, first=None, others=None, **keys):
    one = superchannel(**{"bidirectional": True, **keys})
    one["subchannels"][0] |= first or {}
    superchannels = {"sc": one, **(others or {})}
    return load_config(save(folder, settings(superchannels=superchannels)))


@pytest.mark.parametrize(
    ("first", "laser", "receiver", "is_tied"),
    [
        ({}, "east/OCH-1", "west/OCH-1", True),
        ({"far_end": port("north/X")}, "north/X", "west/OCH-1", True),
        ({"reverse": {"rx": port("north/OCH-1")}}, "east/OCH-1", "north/OCH-1", True),
        ({"reverse": {"tx": port("east/X"), "rx": port("west/X")}}, "east/X", "west/X", False),
    ],
)
def test_the_receiving_port_sends_in_reverse_unless_the_file_says_otherwise(
    tmp_path, first, laser, receiver, is_tied
):
    group = load(tmp_path, first).groups["sc"]
    assert group.directions == {"forward": (0, 1, 2, 3), "reverse": (4, 5, 6, 7)}
    assert (str(group.lasers[4].port), str(group.receivers[4].port)) == (laser, receiver)
    assert ((0, 4) in group.tied_pairs) == is_tied
    assert not any(tie.is_fixed for tie in group.ties)


def test_a_watched_reverse_direction_is_scored_once_it_is_tuned(tmp_path):
    watch = [port("west/OCH-1"), port("west/OTHER")]
    group = load(tmp_path, far_end=True, watch=watch).groups["sc"]
    assert (len(group.lasers), group.scored) == (8, 8)
    assert [str(receiver.port) for receiver in group.bystanders] == ["west/OTHER"]


def mirrored():
    """The reverse direction, as a superchannel of its own."""
    keys = superchannel()
    keys["subchannels"] = [one | {"tx": one["rx"], "rx": one["tx"]} for one in keys["subchannels"]]
    return {"back": keys}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"first": {"reverse": {"tx": port("east/X")}}, "bidirectional": False},
            r"sc\.bidirectional: `reverse` needs it",
        ),
        (
            {"first": {"reverse": {"tx": port("eats/X")}}},
            r"subchannels\[0\]\.reverse\.tx\.device: no device is called 'eats'.*east",
        ),
        ({"first": {"reverse": {"tx": port("west/OCH-2")}}}, r"laser west/OCH-2 is also"),
        ({"first": {"reverse": {"rx": port("east/OCH-2")}}}, r"receiver east/OCH-2 is also"),
        ({"first": {"rx": port("west/OCH-1")}}, r"subchannels\[0\]\.rx: .*west/OCH-1 is also"),
        ({"others": mirrored()}, r"east/OCH-1 is also superchannels\.back"),
        ({"max_watch_loss": "0 dB"}, r"sc\.max_watch_loss"),
    ],
)
def test_a_mistake_is_named_by_its_key(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, **keys)
