import asyncio

import pytest
from pydantic import ValidationError

from supertune_drivers import (
    Alarm,
    ForeignChangeError,
    InputError,
    Metric,
    OutcomeUnknownError,
    PermanentError,
    RetryableError,
    Write,
)
from supertune_sim._plant import Fault, FaultKind
from tests.simulator.plant.bench import PLAN, build, listen, samples, values
from tests.support import virtual_time

UP = Write({"1": PLAN["1"] + 500})


@pytest.mark.parametrize(
    ("kind", "error", "applied"),
    [("refuse", PermanentError, 0), ("lose-reply", OutcomeUnknownError, 1), ("ignore", None, 0)],
)
@virtual_time
async def test_a_write_fault_strikes_once(kind, error, applied):
    network, west, _ = build()
    network.inject(Fault(kind=kind))
    (outcome,) = await asyncio.gather(west.write_frequencies(UP), return_exceptions=True)
    assert type(outcome) is (error or type(None))
    assert len(network.record()) == applied
    await west.write_frequencies(Write({"2": PLAN["2"] + 50}))
    assert len(network.record()) == applied + 1
    assert network.faults() == []


@virtual_time
async def test_a_fault_can_wait_for_writes_and_end_by_itself():
    network, west, _ = build()
    network.inject(Fault(kind="lock", after_writes=2, duration_s=30))
    await west.write_frequencies(UP)
    await west.write_frequencies(UP)
    with pytest.raises(RetryableError, match="locked by another operator"):
        await west.write_frequencies(UP)
    await asyncio.sleep(31)
    await west.write_frequencies(UP)


@virtual_time
async def test_clearing_forgets_a_fault_that_has_not_begun():
    network, west, _ = build()
    network.inject(Fault(kind="manual", after_writes=1))
    network.clear()
    await west.write_frequencies(UP)
    assert [write.author for write in network.record()] == ["agent"]


@virtual_time
async def test_a_dark_receiver_gives_invalid_samples_and_an_alarm_until_it_clears():
    network, _, east = build()
    network.inject(Fault(kind="dark", channel="2", duration_s=15))
    heard = await listen(east, 25)
    assert [s.valid for s in samples(heard, channel="2")] == [False, False, True]
    assert all(s.valid for s in samples(heard))
    alarms = [(a.resource, a.type, a.active) for a in heard if isinstance(a, Alarm)]
    assert alarms == [("2", "LOS", True), ("2", "LOS", False)]


@virtual_time
async def test_a_frozen_stream_is_silent_and_a_skewed_clock_changes_no_time():
    network, _, east = build()
    network.inject(Fault(kind="freeze", duration_s=25))
    network.inject(Fault(kind="skew", device="east"))
    assert [s.taken_at for s in samples(await listen(east, 45))] == [30, 40]


@virtual_time
async def test_a_reboot_ends_streams_and_undoes_only_unconfirmed_writes():
    network, west, _ = build()
    await west.write_frequencies(UP)
    await west.write_frequencies(Write({"2": PLAN["2"] + 50}, undo_after_s=600))
    listener = asyncio.create_task(listen(west, 100))
    await asyncio.sleep(1)
    network.inject(Fault(kind="reboot", duration_s=5))
    with pytest.raises(RetryableError):
        await west.read_frequencies(["1"])
    with pytest.raises(RetryableError):
        await listener
    assert await west.read_frequencies(PLAN) == PLAN | UP.frequencies_mhz


@virtual_time
async def test_a_change_by_hand_is_recorded_and_not_overwritten():
    network, west, _ = build()
    await west.write_frequencies(Write(UP.frequencies_mhz, undo_after_s=10))
    network.inject(Fault(kind="manual", amount=-200))
    await asyncio.sleep(20)
    with pytest.raises(ForeignChangeError):
        await west.write_frequencies(Write(PLAN, expected_mhz=UP.frequencies_mhz))
    assert (network.record()[-1].author, network.record()[-1].new_mhz) == (
        "by hand",
        PLAN["1"] + 300,
    )


@pytest.mark.parametrize(("outage_s", "valid"), [(15, [False, True]), (0.05, [True, True])])
@virtual_time
async def test_a_retune_that_is_not_hitless_counts_blocks_however_brief(outage_s, valid):
    network, west, east = build()
    network.inject(Fault(kind="not-hitless", amount=outage_s))
    await west.write_frequencies(UP)
    await asyncio.sleep(10)
    heard = await listen(east, 15)
    assert [s.valid for s in samples(heard)] == valid
    assert values(heard, Metric.UNCORRECTABLE_BLOCKS)[-1] > 0
    assert values(heard, Metric.UNCORRECTABLE_BLOCKS, "2") == [0, 0]


@virtual_time
async def test_a_disabled_port_stays_dark_through_a_retune_and_then_takes_its_time_to_relock():
    _, west, east = build()
    west.shelf.relock_s = 30

    async def locked_after(seconds):
        await asyncio.sleep(seconds)
        return [east.shelf.reading(channel).locked for channel in "12"]

    west.shelf.switch("1", on=False)
    await west.write_frequencies(UP)
    assert await locked_after(100) == [False, True]
    assert west.shelf.disabled() == ["1"]
    west.shelf.switch("1", on=True)
    assert await locked_after(29) == [False, True]
    assert await locked_after(2) == [True, True]
    west.shelf.apply({"1": UP.frequencies_mhz["1"] + 100}, "a test")
    assert await locked_after(29) == [False, True]
    assert await locked_after(2) == [True, True]


@virtual_time
async def test_a_stuck_laser_reads_back_but_its_light_stays():
    network, west, _ = build(drift_mhz=0)
    before = network.true_snr_db("sc")
    network.inject(Fault(kind="stuck"))
    await west.write_frequencies(UP)
    assert await west.read_frequencies(["1"]) == UP.frequencies_mhz
    assert network.true_snr_db("sc") == before
    network.clear(FaultKind.STUCK)
    assert network.true_snr_db("sc")[0] > before[0] + 0.1


@virtual_time
async def test_retuning_cancels_a_drift_and_a_line_loss_hits_all_alike():
    network, west, _ = build(drift_mhz=0)
    before, optimum = network.true_snr_db("sc"), network.optimum_db("sc", "min")
    network.inject(Fault(kind="drift", channel="1", amount=-500))
    assert network.true_snr_db("sc")[0] < before[0] - 0.1
    await west.write_frequencies(UP)
    assert network.true_snr_db("sc") == before
    network.inject(Fault(kind="line-loss", amount=3))
    assert network.true_snr_db("sc") == pytest.approx([snr - 3 for snr in before])
    assert network.optimum_db("sc", "min") == pytest.approx(optimum - 3)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "dark", "device": "eats"}, "did you mean 'east'"),
        ({"kind": "dark", "device": "west"}, "dark cannot strike any channel on west"),
        ({"kind": "manual", "channel": "9"}, "choose from 1, 2, 3, 4"),
        ({"kind": "drift", "superchannel": "x"}, "no superchannel is called 'x'"),
    ],
)
def test_a_fault_without_a_target_is_refused(fault, words):
    network, _, _ = build()
    with pytest.raises(InputError, match=words):
        network.inject(Fault(**fault))


def test_a_key_that_does_not_apply_is_refused():
    with pytest.raises(ValidationError, match="does not apply to reboot"):
        Fault(kind="reboot", channel="1")
