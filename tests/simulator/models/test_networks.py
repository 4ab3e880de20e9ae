"""Launch powers given with each call, and networks with routes."""

import numpy as np
import pytest

from supertune_drivers import InputError
from supertune_sim import Scenario, build_model, load_scenario
from supertune_sim._scenario import Filter
from supertune_sim._search import LaunchPowers, find_optimum
from tests.simulator.models.links import chain, scenario, snr_db, spans

BOTH = pytest.mark.parametrize("kind", ["fast", "split-step"])
PAPER_1 = load_scenario("paper-1")
CENTER = PAPER_1.center_mhz


def model(link, kind="fast", symbols=512):
    return build_model(link, kind, symbols=symbols, tolerance_db=0.05)


def network(passbands, routes, **keys):
    """`passbands` maps a name to its keys, and `routes` has (MHz from the centre, names)."""
    usual = {"center": CENTER, "width": 137_500}
    return Scenario.model_validate(
        {
            "passbands": [usual | {"name": name} | own for name, own in passbands.items()],
            "subchannels": [{"frequency": CENTER + mhz, "route": list(r)} for mhz, r in routes],
        }
        | keys
    )


@BOTH
def test_a_power_in_the_call_is_as_a_power_in_the_scenario(kind):
    low, high = (scenario(2, power=dbm, elements=spans(1), transceiver_snr=28) for dbm in (-2, 7))
    asked_db = snr_db(model(low, kind), low, powers_dbm=[7, 7])
    assert asked_db == pytest.approx(snr_db(model(high, kind), high), abs=0.03)


def test_power_helps_until_kerr_noise_takes_over_and_it_costs_the_neighbour():
    link = scenario(2, 34_000, elements=spans(4), transceiver_snr=30)
    own_db, other_db = np.transpose(
        [snr_db(model(link), link, powers_dbm=[p, 0]) for p in range(-6, 9)]
    )
    assert 0 < own_db.argmax() < len(own_db) - 1
    assert np.diff(own_db).max() < 1
    assert np.diff(other_db).max() < 0


@pytest.mark.parametrize("powers_dbm", [[0], [0, 0, 0, float("nan")], [0, 0, 0, 1e9]])
def test_wrong_powers_are_refused(powers_dbm):
    with pytest.raises(InputError, match="4 launch powers"):
        model(PAPER_1).evaluate(PAPER_1.frequencies_mhz, powers_dbm)


@BOTH
def test_a_link_cut_into_two_passbands_is_the_same_link(kind):
    link = PAPER_1.model_copy(update={"receiver": "equalizer"})
    routes = [(mhz - CENTER, "ab") for mhz in link.frequencies_mhz]
    cut = network({"a": {}, "b": {}}, routes, elements=link.path[:3], receiver="equalizer")
    moves = [900, -1200, 400, 1500]
    assert snr_db(model(cut, kind), cut, moves) == pytest.approx(
        snr_db(model(link, kind), link, moves), abs=1e-6 if kind == "fast" else 0.01
    )


def test_a_network_that_is_built_in_python_spans_its_passbands():
    ring = load_scenario("ring")
    built = Scenario(passbands=ring.passbands, subchannels=ring.subchannels)
    assert (built.center_mhz, built.width_mhz) == (193_100_000, 206_500)


def test_one_frequency_on_two_fibres_does_no_harm_and_each_filter_has_its_own_error():
    both = network({"a": {}, "b": {"offset": 1000}}, [(-51_750, "a"), (-51_750, "b")])
    alone = Scenario(width_mhz=137_500, subchannels=[{"frequency": CENTER - 51_750}])
    expected = [snr_db(model(alone), alone, filter_shift_mhz=mhz)[0] for mhz in (0, 1000)]
    assert snr_db(model(both), both) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("symbols", "keys"),
    # Without an equaliser, a clipped subchannel's SNR has much more sampling noise.
    [(16_384, {}), (2048, {"receiver": "equalizer", "power": 1})],
)
def test_the_fast_model_follows_the_split_step_round_a_ring(symbols, keys):
    """Neighbours change on each hop, arrive already clipped, and part and meet again."""
    link = network(
        {"a": {"width": 104_000}, "b": {"center": CENTER + 16_000, "width": 70_000, "offset": 700}}
        | {"c": {"center": CENTER - 16_000, "width": 70_000, "offset": -500}},
        [(0, "abc"), (-31_000, "ac"), (31_000, "a"), (32_000, "b")],
        elements=[*spans(1), Filter()],
        **keys,
    )
    changes = {"powers_dbm": np.add(link.powers_dbm, [-1, 2, 0, 1])}
    errors = snr_db(model(link), link, **changes)
    errors -= snr_db(model(link, "split-step", symbols), link, **changes)
    assert np.abs(errors).max() < 0.25


def test_in_a_network_of_256_a_move_reaches_only_those_that_share_a_passband():
    link, moves = chain(256), np.zeros(256)
    moves[100] = 1500
    changed = snr_db(fast := model(link), link, moves) != snr_db(fast, link)
    assert {99, 100, 101} <= set(np.flatnonzero(changed)) <= set(range(96, 106))


def test_the_joint_optimum_beats_frequency_alone_and_keeps_each_total():
    link = chain(6)
    powers = LaunchPowers(link.powers_dbm, [2] * 6)
    alone, joint = (find_optimum(model(link), link, "min", powers=p) for p in (None, powers))
    assert min(snr_db(model(link), link)) + 0.3 < alone.value_db < joint.value_db - 0.2
    gains = 10 ** (np.subtract(joint.powers_dbm, link.powers_dbm) / 10)
    assert all(0.977 <= gains[list(one.members)].mean() <= 1.0001 for one in link.sections)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("route: [up]", "route: [upp]", r":5.*route: no passband is called 'upp'; did you"),
        ("route: [up]", "route: [up, up]", "names a passband twice"),
        (", route: [up]", "", r"route: a network's subchannel needs one, such as \[up\]"),
        ("[up, down]", "[up]", "no route passes 'down'"),
        ("name: down", "name: up", "'up' is used twice"),
        ("193.08 THz", "193.11 THz", "from subchannel 1 to subchannel 2 is 10 GHz"),
        ("193.12 THz", "193.145 THz", "from subchannel 2 to up's upper edge is 5 GHz"),
        ("passbands:", "width: 50 GHz\npassbands:", "width: each passband of a network has"),
        ("passbands:", "elements: [{type: loss, loss: 60 dB}]\npassbands:", "falls by over 100 dB"),
    ],
)
def test_a_mistake_in_a_network_is_named(tmp_path, old, new, words):
    text = (
        "passbands:\n- {name: up, center: 193.1 THz, width: 100 GHz}\n"
        "- {name: down, center: 193.12 THz, width: 50 GHz}\nsubchannels:\n"
        "- {frequency: 193.08 THz, route: [up]}\n- {frequency: 193.12 THz, route: [up, down]}\n"
    )
    (tmp_path / "net.yaml").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=words):
        load_scenario(tmp_path / "net.yaml")
