import pytest
from hypothesis import given
from hypothesis import strategies as st

from supertune_drivers import InputError
from supertune_sim import Scenario, load_scenario
from supertune_sim._scenario import Amplifier, LinkSettings, Subchannel

PLAN = "width: 137.5 GHz\nsubchannels: {count: 4, spacing: 34.5 GHz}\n"
MIXED = load_scenario("modern-mixed")


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (tmp_path / "link.yaml").write_text(text)
        return load_scenario(tmp_path / "link.yaml")

    return from_text


def test_the_defaults_are_the_papers_first_case(load):
    ours, theirs = load(PLAN), load_scenario("paper-1")
    assert (ours.path, ours.subchannels) == (theirs.path, theirs.subchannels)
    assert ours.distances_mhz(ours.frequencies_mhz) == (17_000, 34_500, 34_500, 34_500, 17_000)


def test_a_subchannel_inherits_what_it_does_not_set(load):
    first, second = load(
        "width: 200 GHz\npower: 1 dBm\nsymbol_rate: 64 GBd\nmodulation: 16QAM\nsubchannels:\n"
        "- {frequency: 193.05 THz, power: -2 dBm, transceiver_snr: null}\n"
        "- {frequency: 193.15 THz}\n"
    ).subchannels
    assert (first.power_dbm, first.transceiver_snr_db, first.symbol_rate_gbd) == (-2, None, 64)
    assert (second.power_dbm, second.transceiver_snr_db, second.modulation) == (1, 25.1, "16qam")


@given(st.permutations(MIXED.subchannels))
def test_subchannels_in_any_order_read_as_sorted(shuffled):
    scenario = Scenario.from_plan(MIXED, MIXED.center_mhz, MIXED.width_mhz, shuffled)
    assert (scenario.subchannels, scenario.path) == (MIXED.subchannels, MIXED.path)


def test_an_amplifier_without_a_gain_restores_the_launch_power(load):
    path = load(
        f"{PLAN}elements:\n- {{type: Fiber, length: 50 km}}\n- {{type: amplifier, gain: 6 dB}}\n"
        "- {type: loss, loss: 3 dB}\n- {type: amplifier}\n"
    ).path
    assert [element.gain_db for element in path if isinstance(element, Amplifier)] == [6, 7]


def test_a_plan_takes_the_power_of_its_link_and_is_checked():
    link, at = LinkSettings(power_dbm=2), Subchannel(frequency_mhz=193_100_000)
    assert Scenario.from_plan(link, 193_100_000, 50_000, [at]).subchannels[0].power_dbm == 2
    with pytest.raises(InputError, match="subchannels: from subchannel 1 to subchannel 2 is 0 GHz"):
        Scenario.from_plan(link, 193_100_000, 50_000, [at, at])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAN.replace("count: 4", "count: 9"), r"link.yaml:2: subchannels: these 9 need a width"),
        (PLAN.replace("count: 4", "count: 5"), r"subchannels: from the filter's lower edge"),
        (PLAN.replace("count: 4", "count: 33"), r"subchannels.count: must be"),
        (PLAN.replace("width", "widht"), r"widht: unknown key; did you mean 'width'"),
        (PLAN.replace("137.5 GHz", "137.5"), r"width: '137.5' has no unit"),
        ("width: 50 GHz\nsubchannels: []", r"subchannels: there are 0"),
        ("width: 50 GHz", r"subchannels: this key is required"),
        (PLAN + "symbol_rate: -32 GBd", r":3: symbol_rate: must be"),
        (PLAN + "center: 5 GHz", r"^[^\n]*center: must be[^\n]*$"),
        (PLAN + "roll_off: 1.5", r"roll_off: must be"),
        (PLAN + "modulation: 8psk", r"modulation: '8psk' is not a format here; choose from"),
        (PLAN + "equalizer_taps: 30", r"equalizer_taps: must be odd"),
        (PLAN + "elements: [{type: fibr}]", r"elements\[0\].type: .*did you mean 'fiber'"),
        (PLAN + "elements: [fiber]", r"elements\[0\]: expected keys"),
        (PLAN + "elements: [{length: 1 km}]", r"elements\[0\].type: this key is required"),
        (
            PLAN + "elements:\n- type: repeat\n  times: 2\n  elements:\n"
            "  - {type: fiber, length: -1 km}",
            r":7: elements\[0\].elements\[0\].length: must be",
        ),
        (
            PLAN + "elements: [{type: repeat, times: 9, elements: [{type: fiber}]}]",
            r"elements: the signal falls",
        ),
        (PLAN + "elements: [{type: amplifier, gain: 50 dB}]", r"elements: the signal rises"),
        (
            PLAN + "elements: [{type: repeat, times: 999, elements: [&f {type: filter}, *f]}]",
            r"elements: the link has 1998 elements",
        ),
        (
            PLAN + "elements: []\ngnpy: {network: n.json, source: a, destination: b}",
            r"gnpy: the link comes from `gnpy` or from `elements`",
        ),
    ],
)
def test_an_impossible_scenario_names_its_key(load, text, words):
    with pytest.raises(InputError, match=words):
        load(text)


def test_without_gnpy_the_error_says_how_to_install_it(load, monkeypatch):
    monkeypatch.setattr("supertune_sim._scenario.gnpy_path.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"gnpy: needs GNPy.*pip install gnpy"):
        load(PLAN + "gnpy: {network: n.json, source: a, destination: b}")


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'paper-n6'"):
        load_scenario("papr-n6")
