from itertools import product

import numpy as np
import pytest

from supertune._studies.planning import Drift, estimate_benefit, with_filters_moved
from supertune_sim import Scenario, build_model, load_scenario
from supertune_sim._search import find_optimum

PAPER_1 = load_scenario("paper-1")


@pytest.mark.parametrize(("name", "filter_mhz"), [("paper-1", 0), ("paper-6", 1000)])
def test_the_worst_case_is_that_of_brute_force(name, filter_mhz):
    link = load_scenario(name)
    model = build_model(link, "fast")
    worst_db = min(
        min(model.evaluate(np.add(link.frequencies_mhz, moves), filter_shift_mhz=shift).snr_db)
        for moves in product((-2000, 0, 2000), repeat=4)
        for shift in {-filter_mhz, filter_mhz}
    )
    benefit = estimate_benefit(link, Drift(2000, filter_mhz))
    assert benefit.without_agent.worst_snr_db == pytest.approx(worst_db, abs=0.01)


def test_no_filter_is_offered_that_is_narrower_than_its_signals():
    benefit = estimate_benefit(PAPER_1, Drift(2000, drop_db=0.5))
    assert benefit.with_agent.margin_db == pytest.approx(0.5)
    assert benefit.narrowest_width_mhz == PAPER_1.width_mhz
    assert benefit.slots_saved == benefit.spectrum_saved_mhz == 0


@pytest.mark.parametrize("width_mhz", [150_000, 160_000, 200_000])
def test_the_narrowest_width_is_the_fewest_slots_with_a_worst_case_no_lower(width_mhz):
    def link(width_mhz):
        return Scenario(width_mhz=width_mhz, subchannels={"count": 4, "spacing": width_mhz // 4})

    def tuned_db(width_mhz):
        narrow = link(width_mhz)
        return find_optimum(build_model(narrow, "fast"), narrow, "min").value_db - 0.2

    benefit = estimate_benefit(link(width_mhz), Drift(3000, drop_db=0.2))
    slots, rest_mhz = divmod(benefit.narrowest_width_mhz, 12_500)
    assert rest_mhz == 0
    assert benefit.slots_saved == -(-width_mhz // 12_500) - slots > 0
    assert tuned_db(12_500 * slots) >= benefit.without_agent.worst_snr_db
    assert slots == 11 or tuned_db(12_500 * (slots - 1)) < benefit.without_agent.worst_snr_db


def test_without_drift_no_margin_is_needed():
    benefit = estimate_benefit(PAPER_1, Drift(0))
    assert benefit.without_agent.margin_db == benefit.with_agent.margin_db == 0
    assert benefit.gain_db == pytest.approx(1.06, abs=0.05)


def test_lasers_that_may_not_move_gain_nothing():
    benefit = estimate_benefit(PAPER_1.model_copy(update={"range_mhz": 0}), Drift(2000, 500))
    assert benefit.gain_db == pytest.approx(0, abs=1e-6)
    assert benefit.spectrum_saved_mhz == 0


def test_a_link_without_filters_has_no_spectrum_to_trade():
    unfiltered = PAPER_1.model_copy(update={"elements": ()})
    assert estimate_benefit(unfiltered, Drift(2000)).spectrum_saved_mhz == 0


def network(*widths_mhz):
    """The middle channel is at the upper edge of one filter, and at the lower edge of another."""
    sides = zip("ab", (193_082_500, 193_117_500), widths_mhz, strict=True)
    routes = {193_065_000: ["a"], 193_100_000: ["a", "b"], 193_135_000: ["b"]}
    passbands = [{"name": name, "center": mhz, "width": width} for name, mhz, width in sides]
    subchannels = [{"frequency": mhz, "route": route} for mhz, route in routes.items()]
    return Scenario.model_validate({"passbands": passbands, "subchannels": subchannels})


def test_the_worst_case_of_a_network_is_that_of_brute_force():
    link = network(72_000, 72_000)
    models = [
        build_model(with_filters_moved(link, s), "fast") for s in product((-1500, 1500), repeat=2)
    ]
    worst_db = min(
        min(model.evaluate(np.add(link.frequencies_mhz, moves)).snr_db)
        for moves in product((-500, 500), repeat=3)
        for model in models
    )
    benefit = estimate_benefit(link, Drift(500, 1500))
    assert benefit.without_agent.worst_snr_db == pytest.approx(worst_db, abs=0.01)
    assert benefit.gain_db > 0
    assert benefit.slots_saved == 0


def test_a_passband_gives_back_whole_slots_down_to_its_signals():
    benefit = estimate_benefit(network(100_000, 72_000), Drift(2000))
    widths = [(one.narrowest_width_mhz, one.slots_saved) for one in benefit.passbands]
    assert widths == [(75_000, 2), (72_000, 0)]
    assert (benefit.slots_saved, benefit.spectrum_saved_mhz) == (2, 25_000)
