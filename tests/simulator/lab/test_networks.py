"""A network on the lab, the configuration for it, and the dry run of that configuration."""

import pytest
import yaml
from typer.testing import CliRunner

from supertune._cli.app import app
from supertune._cli.commands import demo
from supertune._config.load import load_with_slips, override
from supertune._config.root import Config
from supertune._site.simulation import simulated_network
from supertune_common.port import Port
from supertune_drivers import InputError, PermanentError, Write
from supertune_drivers.internal.registry import load_driver
from supertune_sim import build_model, load_scenario
from supertune_sim._lab import Lab, lab_wirings
from supertune_sim._lab.nodes import leaf_path
from supertune_sim._lab.platforms import PLATFORMS
from supertune_sim._lab.standalone.configuration import configuration
from supertune_sim._lab.tuning_keys import TuningPlan, tuning_keys
from supertune_sim._plant import Fault, SimulatedNetwork, SimulationSettings
from tests.simulator.lab.clients import opened

RING = load_scenario("ring")
PLANNED_DB = build_model(RING, "fast").evaluate(RING.frequencies_mhz).snr_db
STEADY = SimulationSettings(scenario="ring", drift_mhz=0)


@pytest.fixture(autouse=True)
def _no_search_for_the_floor(monkeypatch):
    monkeypatch.setattr(SimulatedNetwork, "optimum_db", lambda *_: 14.0)
    monkeypatch.setattr("supertune._cli.app.configure_logs", lambda: None)


def ring_keys(**options):
    network = SimulatedNetwork(lab_wirings(RING, group="ring", **options), STEADY)
    devices = {site: {"driver": "simulated"} for site in "abcd"}
    return tuning_keys(network, TuningPlan(6000, 10, tunes_power=True)) | {"devices": devices}


def dry_run(keys, **simulation):
    config = Config.model_validate(keys | {"simulation": {"drift": 0} | simulation})
    return simulated_network(config, config.groups)


async def test_the_ring_is_served_with_its_filters_and_a_configuration_that_groups_them(tmp_path):
    async with Lab(lab_wirings(RING, group="ring"), simulation=STEADY, tunes_power=True) as lab:
        text = configuration(lab, "netconf+gnmi", state_dir=tmp_path, range_mhz=6000)
        (tmp_path / "c.yaml").write_text(text)
        config, slips = load_with_slips(tmp_path / "c.yaml")
        driver = load_driver("gnmi")
        roadm = driver.open("roadm-b", driver.settings(**lab.gnmi_settings("roadm-b")))
        try:
            held = await roadm.inventory()
        finally:
            await roadm.close()
    assert (held.frequencies_mhz, held.media_channels_mhz) == (
        {},
        {"b-c": (193_031_250, 193_203_250)},
    )
    tree = lab.trees["roadm-b"]
    with pytest.raises(PermanentError, match="not a leaf that can be set"):
        tree.asked(leaf_path(tree.fixed[0].path, "lower-frequency"), "193031000")
    group = config.groups["ring"]
    assert (slips, group.planned_mhz) == ([], RING.frequencies_mhz)
    assert [one.signals for one in group.passbands] == [one.members for one in RING.sections]
    assert all(laser.power.range and laser.power.is_hitless for laser in group.lasers)
    assert lab.network.true_snr_db("ring") == pytest.approx(PLANNED_DB)


async def test_a_platform_without_fine_tuning_is_configured_for_power_alone(tmp_path):
    async with Lab(profile="sonic", tunes_power=True) as lab, opened(lab, "gnmi") as device:
        keys = yaml.safe_load(configuration(lab, "gnmi", state_dir=tmp_path, range_mhz=6000))
        before_db = lab.network.true_snr_db("west-east")
        await device.write_frequencies(Write({}, powers_dbm={"Ethernet0": -9}))
        assert 0.3 < lab.network.true_snr_db("west-east")[0] - before_db[0] < 1
    for laser in Config.model_validate(keys).groups["west-east"].lasers:
        assert (laser.frequency.range, laser.frequency.is_hitless) == (0, False)
        assert (laser.power.range, laser.power.is_hitless) == (200, True)


@pytest.mark.parametrize("profile", [n for n, p in PLATFORMS.items() if not p.fine_tunes])
def test_a_network_is_moved_onto_a_grid_with_no_distance_narrower(profile):
    (wiring,) = lab_wirings(RING, profile=profile)
    moved = RING.model_copy(update={"passbands": wiring.passbands})
    plan_mhz = [sub.frequency_mhz for sub in wiring.subchannels]
    assert {(mhz - 193_100_000) % PLATFORMS[profile].grid_mhz for mhz in plan_mhz} == {0}
    pairs = zip(
        moved.distances_mhz(plan_mhz), RING.distances_mhz(RING.frequencies_mhz), strict=True
    )
    assert all(new_mhz >= old_mhz - 1 for new_mhz, old_mhz in pairs)


def test_a_dry_run_has_the_groups_passbands_in_both_directions():
    network = dry_run(ring_keys(bidirectional=True), scenario="ring")
    # A file gives no routes, and the order of the hops matters a little.
    assert network.true_snr_db("ring") == pytest.approx(PLANNED_DB * 2, abs=0.5)
    drifting = dry_run(
        ring_keys(bidirectional=True), laser_offsets=[700], reverse_laser_offsets=[200]
    )
    assert drifting.carrier_offsets_mhz("ring") == [500] + [0] * 11


def test_one_filter_that_is_off_centre_or_struck_hurts_only_its_own_signals():
    plain, off = dry_run(ring_keys()), dry_run(ring_keys(), filter_offsets=[0, 0, 2000])
    before_db = plain.true_snr_db("ring")
    plain.inject(Fault(kind="line-loss", superchannel="c-d", amount=1))
    for network in (off, plain):
        pairs = enumerate(zip(network.true_snr_db("ring"), before_db, strict=True))
        hurt = {i for i, (now_db, was_db) in pairs if now_db < was_db - 0.1}
        assert {4} <= hurt <= set(RING.sections[2].members)


def test_somebody_elses_channel_is_a_neighbour_on_no_shelf():
    def with_neighbour(*neighbours):
        keys = ring_keys()
        c_d = keys["superchannels"]["c-d"]
        c_d["width"] = "250 GHz"
        c_d["subchannels"] += [{"frequency": mhz, "pinned": True} for mhz in neighbours]
        return dry_run(keys)

    alone, beside = with_neighbour(), with_neighbour(193_186_250 + 30_000)
    assert beside.true_snr_db("ring")[:10] == pytest.approx(
        alone.true_snr_db("ring")[:10], abs=0.01
    )
    assert beside.true_snr_db("ring")[11] < alone.true_snr_db("ring")[11] - 0.5
    assert beside.lines["ring"].senders[11] == Port("b", "OCH-1-12")
    assert len(beside.setpoints_mhz("ring")) == 12


def test_simulate_shows_a_networks_passbands_and_the_powers():
    def simulate(*words):
        return CliRunner().invoke(
            app, ["simulate", "--model", "fast", *words], catch_exceptions=False
        )

    shown = " ".join(simulate("ring", "--powers", "-10").stdout.split())
    assert "193.013750 -10.0" in shown
    assert "c-d 5 8 11 12 193.134500 137.5 +0.3" in shown
    for words in (["--powers", "1,2"], ["--distances", "1,2"]):
        with pytest.raises(InputError, match=f"^{words[0]}"):
            simulate("ring", *words)


def test_the_demo_runs_the_ring_with_powers(monkeypatch):
    def briefly(document, key, *rest):
        override(document, key, *rest)
        override(document, (*key[:2], "max_measurements"), "3", "a test")

    monkeypatch.setattr(demo, "override", briefly)
    words = ["demo", "--scenario", "ring", "--power", "--seed", "1", "--no-report"]
    shown = CliRunner().invoke(app, words, catch_exceptions=False).stdout
    assert "12 lasers under 4 filters have drifted, and transmitters differ in power" in shown
    assert "ring (SIMULATED)" in shown
