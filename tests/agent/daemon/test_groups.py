"""A chain of three filters: 1 to 3 pass `f1`, 3 to 5 pass `f2`, and 5 to 7 pass `f3`."""

import asyncio

from supertune._config.triggers import Triggers
from supertune._daemon.levels import Condition, LevelWatch
from supertune._daemon.orders import PauseOrder, RollbackOrder, TriggerOrder
from supertune._daemon.schedule import Schedule
from supertune._model.parts import devices_near
from supertune._model.records import Origin
from tests.agent.networks import chain, config
from tests.agent.rig import running_daemon
from tests.support import virtual_time


def network(filters):
    top = {"groups": {"net": list(filters)}}
    return running_daemon(superchannels=filters, top=top, simulation={"laser_offsets": ["0 GHz"]})


def written(rig):
    return {int(write.channel.removeprefix("OCH-")) for write in rig.our_writes()}


@virtual_time
async def test_trouble_in_one_filter_moves_only_its_signals_and_can_be_undone():
    filters = chain(triggers={"drop": "0.5 dB"})
    for one in filters.values():
        one["required_snr"] = "8 dB"
    # The worst margin of all. In `f3` it is that of 5, which passes two filters and never fell.
    filters["f1"]["subchannels"][0]["required_snr"] = "14 dB"
    async with network(filters) as rig:
        start_mhz, start_db = rig.setpoints("net"), rig.network.true_snr_db("net")
        levels_db = (await rig.status("net")).level_db
        rig.inject("drift", device="west", channel="OCH-7", amount=-2500)
        assert rig.network.true_snr_db("net")[5] < start_db[5] - 0.8
        await rig.until(lambda: rig.runs("net") and rig.runs("net")[0].outcome)
        (run,) = rig.runs("net")
        assert (run.outcome, run.origin.superchannels) == ("improved", ("f3",))
        assert written(rig) <= {5, 6, 7}
        end_db = rig.network.true_snr_db("net")
        assert end_db[5] > start_db[5] - 0.3
        assert all(end > start - 0.5 for start, end in zip(start_db, end_db, strict=True))
        group = rig.journal.run(run.id).group
        assert [group.label(i) for i in range(group.scored)] == ["5", "6", "7"]
        status = await rig.status("f3")
        assert status.frequencies_mhz == rig.setpoints("net")
        assert status.level_db[:4] == levels_db[:4]

        await rig.daemon.order("f1", PauseOrder())
        await rig.daemon.order("net", RollbackOrder(force=True))
        await rig.until(lambda: rig.setpoints("net") == start_mhz)


@virtual_time
async def test_a_person_who_names_one_filter_tunes_the_whole_group():
    async with network(chain(2, max_measurements=4)) as rig:
        await rig.daemon.order("f2", TriggerOrder())
        await rig.until(lambda: rig.runs("net") and rig.runs("net")[0].outcome)
        assert written(rig) & {1, 2}
        assert await rig.daemon.runs("f1", 5) == rig.runs("net")


@virtual_time
async def test_an_alarm_moves_the_signals_of_every_filter_that_its_channel_passes():
    async with network(chain(triggers={"alarms": True}, max_measurements=3)) as rig:
        rig.inject("alarm", device="east", channel="OCH-5")
        await rig.until(lambda: rig.runs("net") and rig.runs("net")[0].outcome)
        assert rig.runs("net")[0].origin.superchannels == ("f2", "f3")
        assert written(rig)
        assert not written(rig) & {1, 2}


@virtual_time
async def test_below_holds_for_the_signals_of_its_own_superchannel():
    filters = chain(2, max_measurements=3)
    filters["f2"]["triggers"] = {"below": "30 dB"}
    async with network(filters) as rig:
        await asyncio.sleep(120)
        assert rig.notices("trigger", "net")[0].text.split()[2] in "345"


def test_a_line_fault_on_one_fibre_hides_no_drift_on_another():
    watch = LevelWatch(config(chain()).groups["net"], Triggers(drop_db=1.0), sustain_s=0)
    level = [15.0] * 7
    fault = watch.judge(0, [12, 12, 12, 15, 15, 15, 15], level)
    assert fault.condition is Condition.LINE_FAULT
    assert "every subchannel of f1 fell" in fault.text
    assert watch.judge(1, [12, 12, 12, 15, 15, 15, 13.5], level).signal == 6


def test_a_signal_that_stays_low_takes_turns_with_another():
    watch = LevelWatch(config(chain()).groups["net"], Triggers(below_db=12.0), sustain_s=0)
    snr_db = [9, 15, 15, 15, 15, 15, 11]
    assert watch.judge(0, snr_db, snr_db).signal == 0
    watch.note_run([0, 1, 2])
    assert watch.judge(1, snr_db, snr_db).signal == 6


def test_a_waiting_run_covers_every_alarm_and_follows_a_drop():
    def after(*offers):
        schedule = Schedule(Triggers(), 0, 0, None, 0)
        for trigger, *names in offers:
            schedule.offer(Origin(trigger=trigger, superchannels=names), 0)
        return schedule.pending.superchannels

    assert after(("alarm", "f1"), ("alarm", "f3")) == ("f1", "f3")
    assert after(("drop", "f1"), ("drop", "f3")) == ("f3",)
    assert after(("alarm", "f1"), ("drop", "f3")) == ("f1",)
    assert after(("drop", "f1"), ("every",)) == after(("alarm", "f1"), ("webhook",)) == ()


def test_before_an_edit_only_the_devices_of_its_own_filters_are_read_again():
    filters = chain(4, 2)
    for one in (entry for keys in filters.values() for entry in keys["subchannels"]):
        one["tx"]["device"] = one["tx"]["channel"]
    devices = {name: {"driver": "simulated"} for name in ("east", *(f"OCH-{n}" for n in "12345"))}
    group = config(filters, devices=devices).groups["net"]
    assert devices_near(group, [1]) == {"OCH-1", "OCH-2", "OCH-3"}
    assert devices_near(group, [1, 3]) is None
