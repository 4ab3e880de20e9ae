"""From what devices showed to a draft that loads."""

import re
from itertools import permutations

import pytest
import yaml

from supertune._config.load import load_with_slips
from supertune._discovery.cadence import cadence
from supertune._discovery.draft import draft
from supertune._discovery.sources import Source
from supertune._discovery.superchannels import interpret
from supertune._discovery.survey import FoundChannel, Survey
from supertune_drivers import Metric
from supertune_drivers.internal.registry import load_driver

GRID = [193_048_250, 193_082_750, 193_117_250, 193_151_750]
FILTER = {"sc": (193_031_250, 193_168_750)}


def device(name, channels, driver="netconf", host=None, media=None, **keys):
    keys = {"driver": driver, "host": host or name, **keys}
    settings = load_driver(driver).settings.model_validate(keys)
    return Survey(Source(name, settings, keys, ()), driver != "mqtt", channels, media or {})


def ports(frequencies, snr_db=None, prefix="OCH-", metric=Metric.SNR):
    metrics = {metric: True} if snr_db else {}
    return {f"{prefix}{i}": FoundChannel(mhz, metrics, snr_db) for i, mhz in enumerate(frequencies)}


@pytest.fixture
def drafted(tmp_path):
    def load(*surveys):
        load.text = draft(interpret(surveys), None)
        (tmp_path / "draft.yaml").write_text(load.text)
        config, slips = load_with_slips(tmp_path / "draft.yaml")
        assert slips == []
        return config.superchannels

    return load


def wiring(superchannel):
    return [(str(s.tx), str(s.rx), s.far_end and str(s.far_end)) for s in superchannel.by_frequency]


def reverse_ports(superchannel):
    return [s.reverse and (str(s.reverse.tx), str(s.reverse.rx)) for s in superchannel.by_frequency]


def test_two_way_transponders_pair_by_frequency_and_are_tuned_both_ways(drafted):
    far = ports([mhz + 100 for mhz in reversed(GRID)], 15, "L")
    found = drafted(device("west", ports(GRID, 14), media=FILTER), device("east", far))["sc"]
    assert wiring(found) == [(f"west/OCH-{i}", f"east/L{3 - i}", None) for i in range(4)]
    assert (found.bidirectional, found.watch, reverse_ports(found)) == (True, (), [None] * 4)
    assert "bidirectional: true  # GUESS" in drafted.text
    assert (found.center_mhz, found.width_mhz, found.symbol_rate_gbd) == (193_100_000, 137_500, 32)


def test_where_only_some_carriers_are_two_way_far_ends_move_along(drafted):
    west = ports(GRID, 14) | {"OCH-3": FoundChannel(GRID[3])}
    found = drafted(device("west", west, media=FILTER), device("east", ports(GRID, 15)))["sc"]
    assert not found.bidirectional
    assert wiring(found) == [(f"west/OCH-{i}", *[f"east/OCH-{i}"] * 2) for i in range(4)]
    assert [str(port) for port in found.watch] == [f"west/OCH-{i}" for i in range(3)]


def test_a_far_laser_that_cannot_be_tuned_leaves_the_reverse_direction_watched(drafted):
    (found,) = drafted(
        device("west", ports(GRID, 14)), device("east", ports(GRID, 16), "mqtt")
    ).values()
    assert (found.bidirectional, len(found.watch)) == (False, 4)


@pytest.mark.parametrize("apart_mhz", [(2900, -3000, 0, 1500), (-5800, 300, 7000, -2000)])
def test_ends_that_were_tuned_apart_still_pair(drafted, apart_mhz):
    far = [mhz + apart for mhz, apart in zip(GRID, apart_mhz, strict=True)]
    ends = device("west", ports(GRID, 14), media=FILTER), device("east", ports(far, 15))
    for near, other in permutations(ends):
        found = drafted(near, other)["sc"]
        assert found.bidirectional
        assert wiring(found) == [
            (f"{near.name}/OCH-{i}", f"{other.name}/OCH-{i}", None) for i in range(4)
        ]
        assert ("raise `range`" in drafted.text) == (7000 in apart_mhz)


@pytest.mark.parametrize(
    ("near", "far"),
    [
        (["hub", "hub"], ["hub-b", "x"]),
        (["tp1-paris", "tp2-paris"], ["tp1-lyon", "tp2-lyon"]),
        (["a1", "a2"], ["b1", "b2"]),
    ],
)
def test_forward_lasers_are_at_one_end_in_any_order_of_devices(drafted, near, far):
    channels = {name: {} for name in near + far}
    for names, shift_mhz in ((near, 0), (far, 2000)):
        for i, mhz in enumerate(GRID):
            channels[names[i // 2]] |= ports([mhz + shift_mhz], 14, f"{i}/")
    for order in permutations(channels):
        found = drafted(*(device(name, channels[name], media=FILTER) for name in order))["sc"]
        assert found.bidirectional
        assert {s.tx.device for s in found.subchannels} in (set(near), set(far))
        assert ("GUESS: one end is" in drafted.text) == (len(channels) == 4)


def test_three_shelves_in_a_ring_are_not_one_two_way_link(drafted):
    held = {"a": GRID[:2], "b": GRID[1:3], "c": GRID[:3:2]}
    (found,) = drafted(*(device(name, ports(mhz, 14)) for name, mhz in held.items())).values()
    assert (len(found.subchannels), found.bidirectional) == (3, False)


@pytest.mark.parametrize(
    ("reporting", "words"),
    [(0, ["No receiver reports"]), (2, ["No receiver of subchannel 3 or 4 reports"]), (4, [])],
)
def test_pairs_with_no_carrier_offset_are_named(drafted, reporting, words):
    west = ports(GRID, 14)
    for channel in list(west.values())[:reporting]:
        channel.metrics = {Metric.SNR: True, Metric.CARRIER_OFFSET: True}
    drafted(device("west", west), device("east", ports(GRID, 15)))
    assert re.findall("No receiver.* reports", drafted.text) == words


def test_the_reverse_direction_counts_in_the_guesses(drafted):
    west = device("west", ports(GRID, 11, metric=Metric.Q), sample_interval="30 s")
    east = device("east", ports(GRID, 15), resolution="6.25 GHz")
    (found,) = drafted(west, east).values()
    assert (found.settle_s, [s.pinned for s in found.subchannels]) == (60, [True] * 4)
    assert "The worst SNR is 11.0 dB" in drafted.text
    assert "modulation: qpsk  # GUESS" in drafted.text


@pytest.mark.parametrize(
    ("name", "driver", "host"),
    [("stream-1", "gnmi", "east"), ("east-gnmi", "gnmi", "other"), ("feed", "mqtt", "broker")],
)
def test_one_shelf_behind_two_devices_is_recognised(drafted, name, driver, host):
    twin = device(name, ports(GRID, 15.02), driver, host)
    (found,) = drafted(
        device("west", ports(GRID, 14)), device("east", ports(GRID, 15)), twin
    ).values()
    assert wiring(found)[0] == ("west/OCH-0", f"{name}/OCH-0", None)
    assert reverse_ports(found)[0] == ("east/OCH-0", "west/OCH-0")


def test_two_ends_with_the_same_channels_are_not_one_shelf(drafted):
    found = drafted(device("west", ports(GRID, 14)), device("east", ports(GRID, 14), "gnmi"))
    assert wiring(found["west-east"])[0] == ("west/OCH-0", "east/OCH-0", None)


def test_links_that_reuse_frequencies_stay_apart(drafted):
    found = drafted(*(device(name, ports(GRID, 14)) for name in ("a1", "a2", "b2", "b1")))
    assert {
        name: {p.device for s in one.subchannels for p in (s.tx, s.rx)}
        for name, one in found.items()
    } == {
        "a1-b1": {"a1", "b1"},
        "a2-b2": {"a2", "b2"},
    }


def test_a_superchannel_may_have_a_transponder_for_each_carrier(drafted):
    ends = [device(f"{end}{i}", ports([mhz], 14)) for end in "ab" for i, mhz in enumerate(GRID)]
    (found,) = drafted(*ends).values()
    assert wiring(found) == [(f"a{i}/OCH-0", f"b{i}/OCH-0", None) for i in range(4)]


def test_without_media_channels_the_spacing_parts_the_groups(drafted):
    frequencies = [*GRID, *(mhz + 150_000 for mhz in GRID), 195_000_000]
    found = drafted(device("west", ports(frequencies)), device("east", ports([None] * 9, 14)))
    assert [(one.center_mhz, one.width_mhz) for one in found.values()] == [
        (193_100_000, 138_000),
        (193_250_000, 138_000),
    ]
    assert "GUESS: grouped by spacing" in drafted.text
    assert "west/OCH-8: it has no near neighbour" in drafted.text


def test_a_router_of_its_own_gives_the_filters(drafted):
    halves = {"7": (193_031_250, 193_100_000), "8": (193_100_000, 193_168_750)}
    router = device("roadm", {}, media={"band": (191_000_000, 196_000_000), **halves})
    found = drafted(device("west", ports(GRID)), device("east", ports([None] * 4, 14)), router)
    assert {
        name: tuple(s.frequency_mhz for s in one.by_frequency) for name, one in found.items()
    } == {
        "west-east-7": tuple(GRID[:2]),
        "west-east-8": tuple(GRID[2:]),
    }


def test_a_full_band_and_shared_frequencies_still_give_a_valid_draft(drafted):
    band = [191_400_000 + 50_000 * n for n in range(40)]
    found = drafted(device("west", ports(band * 2, 14), media={"c": (191_000_000, 196_000_000)}))
    assert sorted(len(one.subchannels) for one in found.values()) == [8, 8, 32, 32]
    assert "right only on a loopback" in drafted.text


def test_dark_receivers_are_left_out_and_coarse_lasers_are_pinned(drafted):
    far = ports([None] * 4, 14, metric=Metric.BER) | {
        "OCH-3": FoundChannel(None, {Metric.BER: False})
    }
    west = device("west", ports(GRID), media=FILTER, resolution="6.25 GHz")
    assert [s.pinned for s in drafted(west, device("east", far))["sc"].subchannels] == [True] * 3
    assert "east/OCH-3: dark" in drafted.text
    assert "modulation: qpsk  # GUESS" in drafted.text


def test_odd_names_stay_text_for_any_reader(drafted):
    names = ["1/1", "010", "1:30", "no", "null", "a, b}", "#x", " é\u00a0", "*a", "'\"", "-\u00a0"]
    lasers = {name: FoundChannel(193_000_000 + 35_000 * i) for i, name in enumerate(names)}
    receivers = {name: FoundChannel(None, {Metric.SNR: True}, 14) for name in names}
    lasers["x\nmode: live"] = FoundChannel(194_000_000)
    media = {"<b>: #\nmode: live": (192_980_000, 193_370_000)}
    west, east = device("010", lasers, host="a", media=media), device("no", receivers)
    west.error = "it said\nmode: live"
    (found,) = drafted(west, east).values()
    assert [(s.tx.device, s.tx.channel) for s in found.by_frequency] == [
        ("010", name) for name in names
    ]
    plain = yaml.safe_load(drafted.text)
    (block,) = plain["superchannels"].values()
    assert [s["rx"] for s in block["subchannels"]] == [
        {"device": "no", "channel": n} for n in names
    ]
    assert plain["mode"] == "observe"


def series(values, period_s=10):
    return [(n * period_s, value) for n, value in enumerate(values)]


@pytest.mark.parametrize(
    ("values", "refresh_s"),
    [
        (range(20), 10),
        ([n // 6 for n in range(2, 22)], 60),
        ([int(n / 2.5) for n in range(22)], 25),
        # Rounded values that repeat by chance
        ([1, 1, 1, 2, 1, 1, 1, 1, 2, 2, 1, 1, 1, 0, 1, 1, 1, 1, 1, 2], 10),
        ([5] * 20, None),
        ([5] * 10 + [6] * 10, None),
    ],
)
def test_the_refresh_period_is_told_from_the_sending_period(values, refresh_s):
    found = cadence([series(values)])
    assert found.sent_every_s == 10
    assert found.refreshed_every_s == (refresh_s and pytest.approx(refresh_s, rel=0.05))
