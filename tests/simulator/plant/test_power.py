"""Launch power on simulated shelves: writes, undos, faults, and what it does to the light."""

import asyncio
from dataclasses import replace

import pytest

from supertune_common.errors import ForeignChangeError, PermanentError
from supertune_drivers import PowerTuner, Write
from supertune_sim import build_model, load_scenario
from supertune_sim._plant import Fault
from tests.simulator.plant.bench import CHANNELS, PLAN, QUIET, build, wiring
from tests.support import virtual_time

PAPER_1 = load_scenario("paper-1")
STEADY = QUIET | {"drift_mhz": 0}
SWAP = Write({}, powers_dbm={"1": 0.5, "2": -0.5}, expected_dbm={"1": 0, "2": 0})


def modelled_db(*changes_db):
    powers_dbm = [dbm + db for dbm, db in zip(PAPER_1.powers_dbm, changes_db, strict=True)]
    snr_db = build_model(PAPER_1, "fast").evaluate(PAPER_1.frequencies_mhz, powers_dbm).snr_db
    return pytest.approx(snr_db)


def locked(network, channel="1"):
    return network.shelves["east"].reading(channel).locked


@virtual_time
async def test_one_edit_sets_frequency_and_power_and_the_falling_power_goes_first():
    network, west, _ = build(**STEADY)
    assert isinstance(west, PowerTuner)
    await west.write_frequencies(replace(SWAP, frequencies_mhz={"3": PLAN["3"] + 50}))
    assert await west.read_powers(CHANNELS) == {"1": 0.5, "2": -0.5, "3": 0, "4": 0}
    (edit,) = (write.edit for write in network.record())
    changes = [(w.edit, w.channel, w.old_dbm, w.new_dbm, w.author) for w in network.power_record()]
    assert changes == [(edit, "2", 0, -0.5, "agent"), (edit, "1", 0, 0.5, "agent")]


@virtual_time
async def test_the_light_has_the_plans_differences_the_hidden_offsets_and_each_write():
    plan = wiring()
    powers = zip(plan.subchannels, (-1, -3, -3, -1), strict=True)
    plan = replace(plan, subchannels=tuple(replace(sub, power_dbm=dbm) for sub, dbm in powers))
    network, west, _ = build([plan], power_offsets_db=[0, 0, 0, -2], **STEADY)
    assert network.true_snr_db("sc") == modelled_db(1, -1, -1, -1)
    await west.write_frequencies(Write({}, powers_dbm={"2": -3.5}))
    assert network.true_snr_db("sc") == modelled_db(1, -1.5, -1, -1)


def test_a_spread_makes_each_transmitter_weak_or_strong_and_leaves_the_drift_alone():
    plain, spread = build()[0].lines["sc"], build(power_spread_db=1)[0].lines["sc"]
    assert all(0.5 <= abs(offset_db) <= 1 for offset_db in spread.power_offsets_db)
    assert (plain.power_offsets_db, plain.offsets_mhz(0)) == ([0] * 4, spread.offsets_mhz(0))


@pytest.mark.parametrize(
    ("write", "error", "words"),
    [
        (replace(SWAP, expected_dbm={"2": 0.1}), ForeignChangeError, "0 dBm, not 0.1 dBm"),
        (Write({"1": PLAN["1"] + 50}, powers_dbm={"2": 0.25}), PermanentError, "multiple of 0.1"),
        (Write({}, powers_dbm={"1": -0.5, "2": 1.1}), PermanentError, "range, -5 to 1 dBm"),
    ],
)
@virtual_time
async def test_a_refused_edit_changes_nothing(write, error, words):
    network, west, _ = build()
    west.shelf.power_limits_dbm = (-5, 1)
    assert (await west.read_limits(["1"]))["1"].power_dbm == (-5, 1)
    with pytest.raises(error, match=words):
        await west.write_frequencies(write)
    assert network.record() == network.power_record() == []


@virtual_time
async def test_an_unconfirmed_power_is_undone_in_time_on_request_or_by_a_reboot():
    network, west, _ = build()
    back = Write({}, powers_dbm=SWAP.expected_dbm, expected_dbm=SWAP.powers_dbm)

    async def reboot():
        west.shelf.reboot()

    for undo in (lambda: asyncio.sleep(61), lambda: west.undo_unconfirmed(back), reboot):
        await west.write_frequencies(replace(SWAP, undo_after_s=60))
        await undo()
        assert network.powers_dbm("sc") == [0] * 4
    await west.write_frequencies(replace(SWAP, undo_after_s=60))
    await west.confirm(["1", "2"])
    await asyncio.sleep(61)
    assert network.powers_dbm("sc") == [0.5, -0.5, 0, 0]


@pytest.mark.parametrize("hits", ["not-hitless", "power-not-hitless"])
@virtual_time
async def test_each_setting_is_hitless_or_not_by_itself(hits):
    network, west, _ = build()
    network.inject(Fault(kind=hits))
    await west.write_frequencies(replace(SWAP, frequencies_mhz={"3": PLAN["3"] + 50}))
    assert (locked(network, "1"), locked(network, "3")) == (
        hits == "not-hitless",
        hits != "not-hitless",
    )


@pytest.mark.parametrize("as_fault", [False, True])
@virtual_time
async def test_a_line_that_levels_undoes_a_change_after_its_delay(as_fault):
    network, west, _ = build(level_after_s=None if as_fault else 30, **STEADY)
    if as_fault:
        network.inject(Fault(kind="level", amount=30))
    await asyncio.sleep(5)
    await west.write_frequencies(SWAP)
    await asyncio.sleep(29)
    assert network.true_snr_db("sc") == modelled_db(0.5, -0.5, 0, 0)
    await asyncio.sleep(2)
    assert network.true_snr_db("sc") == modelled_db(0, 0, 0, 0)
    assert network.powers_dbm("sc") == [0.5, -0.5, 0, 0]
    network.clear()
    assert network.true_snr_db("sc") == modelled_db(0.5 * as_fault, -0.5 * as_fault, 0, 0)


@virtual_time
async def test_a_weak_transmitter_keeps_its_setpoint_and_a_person_changes_it():
    network, _, _ = build(**STEADY)
    network.inject(Fault(kind="weak", channel="2", amount=2))
    network.inject(Fault(kind="manual-power", channel="3", amount=1))
    assert network.true_snr_db("sc") == modelled_db(0, -2, 1, 0)
    network.clear()
    assert network.true_snr_db("sc") == modelled_db(0, 0, 1, 0)
    assert [(w.channel, w.author) for w in network.power_record()] == [("3", "by hand")]
