"""Amplifier and Kerr noise against GNPy, and links read from it. Run with -s for figures."""

import json
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from supertune_drivers import InputError
from supertune_sim import Scenario, build_model, load_scenario
from supertune_sim._models.split_step import SplitStepModel
from supertune_sim._scenario import Fiber, Filter, LinkSettings, Subchannel
from tests.agent.studies.test_commands import run
from tests.simulator.models.links import scenario, snr_db, spans
from tests.support import missing

SPACING_MHZ = 35_500
MESH = "meshTopologyExampleV2.json"


@pytest.fixture
def examples():
    if (spec := find_spec("gnpy")) is None:
        missing("GNPy is not installed: pip install -e '.[peers]'")
    return Path(spec.origin).with_name("example-data")


@pytest.fixture
def load(examples, tmp_path):
    def from_gnpy(ends, network=MESH, more=""):
        if (examples / network).exists():
            shutil.copy(examples / network, tmp_path)
        (tmp_path / "link.yaml").write_text(
            f"width: 150 GHz\nsubchannels: [{{frequency: 193.1 THz}}]\nreceiver: equalizer\n{more}"
            f"transceiver_snr: null\ngnpy: {{network: {network}, {ends}}}\n"
        )
        return load_scenario(tmp_path / "link.yaml")

    return from_gnpy


def gnpy_line_db(examples, link, count):
    """GNPy's SNRs from amplifier noise and from Kerr noise, after `count` spans of 80 km."""
    from gnpy.core.elements import Edfa, Transceiver
    from gnpy.core.elements import Fiber as TheirFiber
    from gnpy.core.info import create_arbitrary_spectral_information
    from gnpy.tools.json_io import load_equipment

    fixed_gain = vars(load_equipment(examples / "eqpt_config.json")["Edfa"]["std_fixed_gain"])
    amplifier = {
        "params": fixed_gain | {"gain_min": 10},
        "operational": {"gain_target": 16, "tilt_target": 0, "out_voa": 0},
    }
    fiber = {"length": 80, "length_units": "km", "loss_coef": 0.2, "con_in": 0, "con_out": 0}
    fiber |= {"dispersion": 16.7e-6, "gamma": 1.3e-3, "pmd_coef": 0, "ref_frequency": 193.1e12}
    channels = create_arbitrary_spectral_information(
        np.array(link.frequencies_mhz) * 1e6,
        pch=1e-3,
        baud_rate=32e9,
        slot_width=SPACING_MHZ * 1e6,
        roll_off=0.1,
        tx_osnr=100,
        tx_power=1e-3,
    )
    for _ in range(count):
        span = TheirFiber(uid="span", params=fiber)
        span.ref_pch_in_dbm = 0
        channels = Edfa(uid="amplifier", **amplifier)(span(channels))
    receiver = Transceiver(uid="receiver")
    receiver._calc_snr(channels)
    return receiver.osnr_ase, receiver.osnr_nli


def gnpy_path_db(examples, network, source, destination, equipment="eqpt_config.json"):
    """GNPy's SNR from amplifiers and ROADMs, for its channel nearest to 193.1 THz."""
    from gnpy.tools.json_io import load_equipments_and_configs, load_network
    from gnpy.tools.worker_utils import designed_network
    from gnpy.topology.request import compute_constrained_path, propagate

    library = load_equipments_and_configs(examples / equipment, [], [])
    graph = load_network(examples / network, library)
    graph, request, _ = designed_network(library, graph, source, destination)
    request.tx_osnr = 200
    path = compute_constrained_path(graph, request)
    channels = propagate(path, request, library)
    nearest = np.abs(channels.frequency - 193.1e12).argmin()
    return path[-1].osnr_ase[nearest] + 10 * np.log10(request.baud_rate / 32e9)


@pytest.mark.parametrize("count", [2, 10])
def test_amplifier_noise_agrees(examples, count):
    link = scenario(4, SPACING_MHZ, elements=spans(count, gamma=0))
    ours = snr_db(SplitStepModel(link, symbols=32_768, gaussian=True), link)
    difference = ours - gnpy_line_db(examples, link, count)[0]
    print(f"{count} spans, amplifier noise, ours less GNPy's SNR: {difference.round(2)} dB")
    assert np.abs(difference).max() < 0.1


@pytest.mark.parametrize(("count", "symbols", "tolerance_db"), [(2, 16_384, 0.3), (10, 4096, 1)])
def test_kerr_noise_agrees_for_gaussian_symbols(examples, count, symbols, tolerance_db):
    link = scenario(4, SPACING_MHZ, elements=spans(count, None))
    ours = snr_db(SplitStepModel(link, symbols=symbols, gaussian=True, tolerance_db=0.05), link)
    difference = ours - gnpy_line_db(examples, link, count)[1]
    print(f"{count} spans, Kerr noise, ours less GNPy's SNR: {difference.round(2)} dB")
    assert np.abs(difference).max() < tolerance_db


@pytest.mark.parametrize(
    ("network", "source", "destination", "equipment"),
    [
        (MESH, "trx Lannion_CAS", "trx Vannes_KBE", "eqpt_config.json"),
        (MESH, "trx Brest_KLA", "trx Rennes_STA", "eqpt_config.json"),
        ("edfa_example_network.json", "Site_A", "Site_B", "eqpt_config.json"),
        (
            "multiband_example_network.json",
            "trx Site_A",
            "trx Site_D",
            "eqpt_config_multiband.json",
        ),
    ],
)
def test_an_imported_path_has_gnpys_amplifier_noise(
    load, examples, network, source, destination, equipment
):
    library = json.dumps(str(examples / equipment))
    link = load(f"source: {source}, destination: {destination}, equipment: {library}", network)
    linear = [e.model_copy(update={"gamma": 0}) if isinstance(e, Fiber) else e for e in link.path]
    link = link.model_copy(update={"elements": tuple(linear)})
    ours = snr_db(build_model(link, symbols=32_768), link)[0]
    difference = ours - gnpy_path_db(examples, network, source, destination, equipment)
    print(f"{source} to {destination}, ours less GNPy's SNR: {difference:.2f} dB")
    assert abs(difference) < 0.3


def test_via_picks_the_route_and_each_roadm_filters(load):
    def route(link):
        length_km = sum(e.length_km for e in link.path if isinstance(e, Fiber))
        return length_km, sum(isinstance(e, Filter) for e in link.path)

    ends = "source: Lannion_CAS, destination: Vannes_KBE"
    assert route(load(ends)) == (140, 3)
    assert route(load(f"{ends}, via: [Rennes_STA], roadm_filter: null")) == (230, 0)


def test_a_link_block_launches_at_the_designs_power_unless_it_sets_one(examples):
    path = {"network": examples / MESH, "source": "Lannion_CAS", "destination": "Vannes_KBE"}
    plan = (193_100_000, 50_000, [Subchannel(frequency_mhz=193_100_000)])
    links = LinkSettings(gnpy=path), LinkSettings(gnpy=path, power_dbm=2)
    assert [Scenario.from_plan(link, *plan).subchannels[0].power_dbm for link in links] == [0, 2]


@pytest.mark.parametrize(
    ("ends", "network", "words"),
    [
        ("source: trx Lanion, destination: Vannes_KBE", MESH, "gnpy.source: .*'trx Lannion_CAS'"),
        ("source: Vannes_KBE, destination: Vannes_KBE", MESH, "gnpy.destination: is the same"),
        ("source: Site_B, destination: Site_A", "edfa_example_network.json", "no path leads"),
        ("source: a, destination: b", "absent.json", "gnpy.network: .* is not a file"),
        ("source: a, destination: b", "eqpt_config.json", "gnpy.network: GNPy cannot read"),
        ("source: Site_A, destination: Site_B", "raman_edfa_example_network.json", "Raman-pumped"),
    ],
)
def test_a_wrong_path_names_its_key(load, ends, network, words):
    with pytest.raises(InputError, match=words):
        load(ends, network)


def test_simulate_says_which_path_was_taken(load, tmp_path):
    link = load("source: Lannion_CAS, destination: Vannes_KBE")
    fibers = [one.length_km for one in link.path if isinstance(one, Fiber)]
    assert [span.length_km for span in link.path_taken.spans] == fibers
    output = run("simulate", tmp_path / "link.yaml", "--model", "fast")
    assert "trx Lannion_CAS > roadm Lannion_CAS > roadm Lorient_KMA > roadm Vannes_KBE" in output
    assert all(span.uid in output for span in link.path_taken.spans)
