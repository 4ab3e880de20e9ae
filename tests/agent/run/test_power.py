"""Launch power through a whole run, judged from the simulated devices' own records."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

import pytest

from supertune._control.optimizer import Findings, Proposal
from supertune._daemon.orders import RollbackOrder
from supertune._model.reasons import Cause, Reason
from supertune._model.state import PowerEffect
from supertune._site.site import Site
from supertune._store.claim import parse_state
from supertune._store.regroup import regroup
from supertune_common.errors import ForeignChangeError, PermanentError, UnsafeError
from supertune_sim._plant.hooks import WritePoint
from tests.agent.groups import total_db
from tests.agent.rig import (
    BY_HAND,
    PLANNED,
    Rig,
    config,
    one_controller,
    running_daemon,
    superchannel,
)
from tests.support import virtual_time

# Subchannel 1, on `west`, is weak. The power for it comes from `north`.
WEAK = {"laser_offsets": ["0 GHz"] * 4, "power_offsets": ["-2 dB", "0 dB", "1 dB", "1 dB"]}
HELP_DB = (1.0, 0.3, -0.8, -0.8)
LIVE = {"hitless": True, "hitless_power": True}


class Scripted:
    """Goes to each of these shifts of the powers in turn, with the first laser `mhz` up."""

    def __init__(self, problem, shifts_db, mhz):
        start, size = problem.start, len(problem.group.lasers)
        wishes = (zip(start[size:], shift, strict=False) for shift in shifts_db)
        self._targets = [
            (start[0] + mhz, *start[1:size], *(power + 100 * db for power, db in wish))
            for wish in wishes
        ]

    def tell(self, observation):
        pass

    def ask(self, gate):
        if self._targets:
            return Proposal(self._targets.pop(0), "step")
        return Cause(Reason.CONVERGED, "the script has ended")

    def best(self):
        return None

    def findings(self):
        return Findings()


def script(controller, *shifts_db, mhz=0, tests_the_line=False):
    controller.setup.optimizer = lambda _: lambda problem: Scripted(problem, shifts_db, mhz)
    if not tests_the_line:
        found = PowerEffect(found_at=controller.setup.now(), slope=0.5)
        controller.claim.remember(power_effect=found)
    return controller


def powered(**keys):
    return one_controller(**{"simulation": WEAK, "power_range": "2 dB", "min_snr": "5 dB", **keys})


def reloaded(rig, **keys):
    """A new agent, with another file, on the same devices and the same record."""
    site = Site(config(**{"simulation": WEAK, "min_snr": "5 dB", **keys}), network=rig.network)
    return Rig(site, rig.journal).new_controller(rig.controller.claim)


def powers(rig):
    return [round(dbm, 2) for dbm in rig.network.powers_dbm("sc")]


def highest_total_db(rig):
    """After any one edit, whoever made it."""
    now, totals = dict.fromkeys(("OCH-1", "OCH-2", "OCH-3", "OCH-4"), 0.0), [0.0]
    for _, writes in groupby(rig.network.power_record(), lambda write: write.edit):
        now |= {write.channel: write.new_dbm for write in writes}
        totals.append(total_db(now.values()))
    return max(totals)


async def killed_at(rig, is_due):
    run = asyncio.create_task(rig.optimize())
    await rig.until(is_due)
    run.cancel()
    with suppress(asyncio.CancelledError):
        await run


async def roll_back(controller, **order):
    order = RollbackOrder(**order)
    destination, _ = order.destination(controller)
    return (await controller.go_to(destination, BY_HAND, force=order.force)).result


@pytest.mark.parametrize("force", [False, True])
@virtual_time
async def test_power_is_tuned_journalled_and_rolled_back(force):
    async with powered() as rig:
        record = await script(rig.controller, HELP_DB).optimize(BY_HAND)
        assert record.outcome == "improved"
        assert record.result.after.powers_dbm == powers(rig) == list(HELP_DB)
        assert all(abs(total_db(point.powers_dbm)) <= 0.1 for point in record.trace)
        assert rig.journal.run(record.id).writes[-1].after_dbm
        state = rig.controller.claim.state
        assert parse_state(state.model_dump_json(), "the record") == state
        result = await roll_back(rig.controller, force=force)
        assert (result.outcome, powers(rig)) == ("restored", [0, 0, 0, 0])
        assert highest_total_db(rig) <= 0.1
        assert all(abs(w.new_dbm - w.old_dbm) < 0.501 for w in rig.network.power_record())


@virtual_time
async def test_without_a_range_no_power_is_read():
    async with powered(power_range="0 dB") as rig:
        for device in rig.site.devices.values():
            device.read_powers = None
        assert (await script(rig.controller, (), mhz=100).optimize(BY_HAND)).outcome != "aborted"
        assert not rig.controller.claim.state.powers


@virtual_time
async def test_the_total_and_a_missing_plan_stay_the_operators_run_after_run():
    async with powered(power_range="1 dB", max_measurements=30) as rig:
        rig.inject("manual-power", device="west", channel="OCH-2", amount=0.4)
        for _ in range(4):
            # Each wish is a little over the total, and together they pass the range.
            await script(rig.controller, (0.4, 0, -0.1, -0.1)).optimize(BY_HAND)
        assert powers(rig)[0] == 1
        assert abs(total_db(powers(rig)) - total_db([0, 0.4, 0, 0])) <= 0.1
        await roll_back(rig.controller, to="plan")
        assert powers(rig) == [0, 0.4, 0, 0]


@virtual_time
async def test_a_power_changed_by_hand_holds_the_group_and_once_accepted_sets_the_total():
    async with powered() as rig:
        await script(rig.controller, (0.5, 0, -0.3, -0.3)).optimize(BY_HAND)
        rig.inject("manual-power", device="north", channel="OCH-4", amount=-1.2)
        theirs = powers(rig)
        with pytest.raises(ForeignChangeError, match=r"changed a power: north/OCH-4 is at -1\.5"):
            await rig.optimize()
        await rig.controller.resume("tester")
        assert (await rig.optimize()).outcome == "improved"
        assert abs(total_db(powers(rig)) - total_db(theirs)) <= 0.1
        assert [one.own for one in rig.controller.claim.state.powers.values()] == [0, 0, 0, -150]


@pytest.mark.parametrize("first", ["west", "north"])
@virtual_time
async def test_no_device_that_undoes_its_commit_alone_raises_the_total(first):
    async with powered() as rig:
        script(rig.controller, (0.5, 0.4, -0.5, -0.5), mhz=100)
        await killed_at(rig, lambda: powers(rig) == [0.5, 0.4, -0.5, -0.5])
        rig.network.shelves[first].reboot()
        await asyncio.sleep(1000)
        assert (rig.setpoints(), powers(rig)) == (PLANNED, [0, 0, -0.5, -0.5])
        assert (await reloaded(rig, power_range="2 dB").recover()).outcome == "restored"
        assert powers(rig) == [0, 0, 0, 0]
        assert highest_total_db(rig) <= 0.1


@virtual_time
async def test_a_move_within_one_device_is_one_edit_that_it_undoes_whole():
    async with powered() as rig:
        script(rig.controller, (0.5, -0.5, 0, 0), mhz=100)
        await killed_at(rig, lambda: powers(rig) == [0.5, -0.5, 0, 0])
        await asyncio.sleep(1000)
        assert (rig.setpoints(), powers(rig)) == (PLANNED, [0, 0, 0, 0])


@virtual_time
async def test_a_move_that_fails_half_way_is_taken_back():
    async with powered() as rig:
        rig.inject("lock", device="west")
        result = (await script(rig.controller, HELP_DB).optimize(BY_HAND)).result
        assert (result.reason, result.stranded) == ("write_failed", False)
        assert rig.network.power_record()
        assert powers(rig) == [0, 0, 0, 0]


@virtual_time
async def test_powers_stay_low_while_a_raise_is_in_doubt():
    async with powered() as rig:

        def fail():
            raise PermanentError("no answer")

        rig.network.shelves["west"].hooks.call(WritePoint.BEFORE_READ_BACK, fail)
        result = (await script(rig.controller, HELP_DB).optimize(BY_HAND)).result
        assert (result.reason, powers(rig)) == ("write_failed", [0, 0, 0, 0])
        assert highest_total_db(rig) <= 0.1


@virtual_time
async def test_a_way_back_outlasts_turning_power_off_and_so_does_the_operators_total():
    async with powered() as rig:
        await script(rig.controller, (0.5, 0, -0.2, -0.2)).optimize(BY_HAND)
        kept = powers(rig)
        await killed_at(rig, lambda: powers(rig)[0] == 1)
        off = reloaded(rig)
        assert (await off.recover()).outcome == "restored"
        assert powers(rig) == kept
        await off.survey()
        assert not off.setup.group.powers
        result = await roll_back(off)
        assert "The powers were left alone" in result.explanation
        on = reloaded(rig, power_range="2 dB")
        await on.survey()
        assert [(one.plan, one.original) for one in on.setup.group.settings[4:]] == [(0, 0)] * 4


@virtual_time
async def test_a_power_that_changed_while_it_was_not_tuned_is_the_operators():
    async with powered() as rig:
        await rig.controller.survey()
        await reloaded(rig).survey()
        rig.inject("manual-power", device="west", channel="OCH-1", amount=3)
        await (on := reloaded(rig, power_range="2 dB")).survey()
        assert [one.original for one in on.setup.group.settings[4:]] == [300, 0, 0, 0]


@virtual_time
async def test_the_operators_powers_follow_a_new_name_and_a_split_keeps_each_total():
    async with powered() as rig:
        await script(rig.controller, HELP_DB).optimize(BY_HAND)
        claim, halves = rig.controller.claim, superchannel(power_range="2 dB")
        halves["subchannels"] = halves["subchannels"][:2]
        claim.state = regroup({"old": claim.state}, config(power_range="2 dB"))["sc"]
        await (renamed := reloaded(rig, power_range="2 dB")).survey()
        assert [one.original for one in renamed.setup.group.settings[4:]] == [0] * 4
        await (half := reloaded(rig, superchannels={"sc": halves})).survey()
        assert [one.original for one in half.setup.group.settings[2:]] == [100, 30]


@pytest.mark.parametrize(("key", "stays"), [("hitless_power", "frequency"), ("hitless", "power")])
@virtual_time
async def test_only_the_permitted_setting_moves_and_the_result_says_so(key, stays):
    async with powered(device={key: True}) as rig:
        record = await script(rig.controller, HELP_DB, mhz=300).optimize(BY_HAND)
        moved = {"frequency": rig.network.record(), "power": rig.network.power_record()}
        assert [kind for kind, writes in moved.items() if not writes] == [stays]
        assert f"The {stays} of each laser was left alone: `hitless" in record.explanation


@virtual_time
async def test_neither_a_recovery_nor_a_rollback_writes_a_setting_that_is_no_longer_permitted():
    async with powered(device=LIVE) as rig:
        await script(rig.controller, (0.5, 0, -0.2, -0.2)).optimize(BY_HAND)
        keys = {"device": {"hitless": True}, "power_range": "2 dB"}
        with pytest.raises(UnsafeError, match="`hitless_power: true` is not set"):
            await roll_back(reloaded(rig, **keys))
        await killed_at(rig, lambda: powers(rig)[0] == 1)
        with pytest.raises(UnsafeError, match=r"may not be walked back.*`hitless_power: true`"):
            await reloaded(rig, **keys).recover()
        assert powers(rig)[0] == 1


@virtual_time
async def test_a_reload_that_takes_one_permission_away_ends_the_run():
    keys = {"simulation": WEAK, "power_range": "2 dB", "min_snr": "5 dB"}
    async with running_daemon(device=LIVE, **keys) as rig:
        script((supervisor := rig.daemon.supervisors["sc"]).controller, HELP_DB)
        supervisor.trigger(BY_HAND)
        await rig.until(rig.network.power_record)
        await rig.daemon.reload(config(device={"hitless": True}, **keys))
        assert (supervisor.last_run.reason, powers(rig)) == ("preempted", [0, 0, 0, 0])


@virtual_time
async def test_out_of_service_both_settings_move_in_one_retune_whatever_is_hitless():
    async with powered(device={"hitless_power": True}) as rig:
        setup = rig.controller.setup = rig.site.setup("sc", out_of_service=True)
        setup.receivers.start()
        result = (await script(rig.controller, HELP_DB, mhz=100).optimize(BY_HAND)).result
        assert (result.outcome, result.retunes) == ("improved", 1)
        assert (rig.setpoints()[0], powers(rig)) == (PLANNED[0] + 100, list(HELP_DB))
        assert highest_total_db(rig) <= 0.1


class FrequencyOnly:
    def __init__(self, device):
        self.read_frequencies, self.confirm = device.read_frequencies, device.confirm
        self.write_frequencies, self.close = device.write_frequencies, device.close


@virtual_time
async def test_a_driver_that_sets_no_power_goes_on_without_and_says_so():
    async with powered() as rig:
        rig.site.devices["north"] = FrequencyOnly(rig.site.devices["north"])
        controller = script(rig.new_controller(), (0.5, -0.5))
        result = (await controller.optimize(BY_HAND)).result
        assert result.after.powers_dbm == [0.5, -0.5, None, None]
        assert "north/OCH-3, north/OCH-4 is left alone: the driver sets no" in result.explanation


@virtual_time
async def test_a_laser_that_shows_no_power_is_left_out_of_the_total():
    async with powered() as rig:
        read = (north := rig.site.devices["north"]).read_powers

        async def all_but_the_last(channels):
            if "OCH-4" in channels:
                raise PermanentError("it has no target-output-power")
            return await read(channels)

        north.read_powers = all_but_the_last
        result = (await script(rig.controller, (0.5, 0, -0.5)).optimize(BY_HAND)).result
        assert result.after.powers_dbm == [0.5, 0, -0.5, None]
        assert "north/OCH-4 is left alone: it has no target-output-power" in result.explanation


@virtual_time
async def test_a_device_that_rounds_powers_is_walked_back_on_its_grid():
    async with powered() as rig:
        write = (west := rig.site.devices["west"]).write_frequencies

        async def rounding(edit):
            halves = {channel: round(2 * dbm) / 2 for channel, dbm in edit.powers_dbm.items()}
            await write(replace(edit, powers_dbm=halves))

        west.write_frequencies = rounding
        result = (await script(rig.controller, (0.4, -0.4, 0, 0)).optimize(BY_HAND)).result
        assert "set `power_resolution` to 0.5 dB" in result.explanation
        assert (result.stranded, powers(rig)) == (False, [0, 0, 0, 0])


@virtual_time
async def test_a_run_keeps_to_the_powers_that_a_device_takes():
    async with powered() as rig:
        rig.network.shelves["west"].power_limits_dbm = (-10, 0.6)
        result = (await script(rig.controller, HELP_DB).optimize(BY_HAND)).result
        assert (result.outcome, powers(rig)[0]) == ("improved", 0.6)
