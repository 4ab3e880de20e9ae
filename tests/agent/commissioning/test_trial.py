"""The trial on simulated devices, on virtual time."""

import asyncio

import pytest

from supertune._commissioning.step import StepRequest, choose_step
from supertune._commissioning.trial import Trial
from supertune._commissioning.verdict import Verdict, settling_s
from supertune._config.root import Config
from supertune._model.reasons import Cause, Reason
from supertune._model.state import Hold
from supertune._site.site import Site
from supertune_drivers import ForeignChangeError, InputError, UnsafeError
from tests.agent.rig import BY_HAND, PLANNED, one_controller, settings, superchannel
from tests.support import virtual_time

HOME = tuple(PLANNED)
STOP = Cause(Reason.SHUTDOWN, "stopped by SIGINT")
# The lowest laser has drifted into the filter, away from its neighbour.
CLIPPED = {"laser_offsets": ["-1.2 GHz", "1 GHz"]}


def bench(simulation=None, **keys):
    return one_controller(simulation=CLIPPED | (simulation or {}), top={"mode": "observe"}, **keys)


async def start(rig, **wish):
    trial = Trial(rig.controller)
    step = choose_step(rig.controller.setup, await trial.home(), StepRequest(**wish))
    return trial, asyncio.create_task(trial.run(step, BY_HAND))


async def commission(rig, **wish):
    findings = await (await start(rig, **wish))[1]
    assert findings.is_home
    assert rig.setpoints() == PLANNED
    assert rig.controller.claim.state.unfinished_run is None
    return findings


@virtual_time
async def test_a_sound_device_is_hitless_after_one_step_out_and_back_in_observe_mode():
    async with bench() as rig:
        findings = await commission(rig)
        assert findings.judgement.verdict is Verdict.HITLESS
        assert findings.advice.hitless is True
        moves = [(w.channel, w.new_mhz - w.old_mhz) for w in rig.our_writes()]
        assert moves == [("OCH-1", -500), ("OCH-1", 500)]
        (run,) = rig.runs()
        assert (run.kind, run.outcome, run.reason) == ("commission", "unchanged", "hitless")
        stored = rig.journal.run(run.id)
        assert [edit.status for edit in stored.writes] == ["applied", "applied"]
        assert [point.phase for point in stored.trace] == ["baseline", "step", "rollback"]
        assert stored.result.before.frequencies_mhz == stored.result.after.frequencies_mhz
        with pytest.raises(UnsafeError, match="observe"):
            await rig.controller.optimize(BY_HAND)


@virtual_time
async def test_it_goes_back_even_from_a_step_that_gained():
    async with bench() as rig:
        findings = await commission(rig, subchannel=1, upwards=True)
        assert findings.responses[0].change_db > 0.15


@pytest.mark.parametrize(
    ("outage_s", "is_seen_dark"), [(0.05, False), (15, True), (120, True)], ids=str
)
@virtual_time
async def test_a_hit_shows_however_short(outage_s, is_seen_dark):
    async with bench(device={"sample_interval": "7 s"}) as rig:
        rig.inject("not-hitless", device="west", amount=outage_s)
        await asyncio.sleep(3.3)
        findings = await commission(rig)
        assert findings.judgement.verdict is Verdict.DROPS_SIGNAL
        assert findings.advice.hitless is False
        assert findings.responses[0].uncorrectable_blocks > 0
        assert findings.responses[0].lost_signal or not is_seen_dark
        assert findings.signal_is_back


@virtual_time
async def test_it_says_when_the_signal_has_not_come_back():
    async with bench() as rig:
        rig.inject("not-hitless", device="west", amount=86_000)
        findings = await commission(rig)
        assert (findings.judgement.verdict, findings.signal_is_back) == ("drops_signal", False)


@pytest.mark.parametrize(
    ("fault", "verdict"),
    [
        ("ignore", Verdict.IGNORES_WRITE),
        ("stuck", Verdict.LIGHT_DID_NOT_MOVE),
        ("refuse", Verdict.INCONCLUSIVE),
        ("lose-reply", Verdict.HITLESS),
    ],
)
@virtual_time
async def test_each_kind_of_device_gets_its_own_verdict(fault, verdict):
    async with bench() as rig:
        rig.inject(fault, device="west")
        assert (await commission(rig)).judgement.verdict is verdict


@pytest.mark.parametrize("fault", ["ignore", "refuse"])
@virtual_time
async def test_the_way_back_is_tried_again(fault):
    async with bench() as rig:
        rig.inject(fault, device="west", after_writes=1)
        assert (await commission(rig)).judgement.verdict is not Verdict.HITLESS


@virtual_time
async def test_a_laser_that_cannot_go_back_is_reported_and_stays_on_record():
    async with bench() as rig:
        rig.inject("refuse", device="west", after_writes=1, writes=99)
        findings = await (await start(rig))[1]
        assert not findings.is_home
        assert rig.controller.claim.state.unfinished_run


@pytest.mark.parametrize("device", ["west", "east"])
@virtual_time
async def test_either_end_that_stays_behind_shows_in_the_carrier_offset(device):
    async with bench(far_end=True) as rig:
        assert (await commission(rig)).judgement.verdict is Verdict.HITLESS
        rig.inject("stuck", device=device)
        judgement = (await commission(rig)).judgement
        assert judgement.verdict is Verdict.LIGHT_DID_NOT_MOVE
        assert "carrier offset" in judgement.explanation


@pytest.mark.parametrize(
    ("simulation", "fault", "words"),
    [
        ({"metrics": ["snr"]}, None, "reports no uncorrectable blocks"),
        ({"noise": "0.3 dB"}, "stuck", "noise could hide"),
        ({"rounding": "0.1 dB"}, "stuck", "noise could hide"),
        # An equaliser makes up for the filter, so that light which does move shows nothing.
        ({"scenario": "modern-4x32"}, None, "so much room"),
        ({"scenario": "modern-4x32"}, "stuck", "so much room"),
    ],
)
@virtual_time
async def test_it_says_when_it_cannot_tell(simulation, fault, words):
    async with bench(simulation) as rig:
        if fault:
            rig.inject(fault, device="west")
        findings = await commission(rig)
        assert (findings.judgement.verdict, findings.advice.hitless) == ("inconclusive", None)
        assert words in findings.judgement.explanation


@virtual_time
async def test_a_fault_at_another_receiver_is_not_blamed_on_the_laser():
    async with bench() as rig:
        _, running = await start(rig)
        await rig.until(rig.our_writes)
        rig.inject("dark", device="east", channel="OCH-4", duration_s=30)
        assert (await running).judgement.verdict is Verdict.INCONCLUSIVE
        assert rig.setpoints() == PLANNED


@virtual_time
async def test_nothing_is_written_to_a_link_that_is_dark_already():
    async with bench() as rig:
        rig.inject("dark", device="east")
        assert "dark" in (await commission(rig)).judgement.explanation
        assert not rig.our_writes()


@virtual_time
async def test_a_step_under_the_floor_is_taken_back_at_once():
    async with bench() as rig:
        floor_db = rig.network.true_snr_db("sc")[0] - 0.15
    async with bench({"wander": "0 dB"}, min_snr=f"{floor_db} dB") as rig:
        findings = await commission(rig)
        out, back = rig.our_writes()
        assert (findings.record.reason, findings.advice.hitless) == ("below_floor", None)
        assert back.at_s - out.at_s < 50


@pytest.mark.parametrize(
    ("time_constant_s", "noise_db", "settling", "window"),
    [(0.5, 0.02, (0, 4), (6, 6)), (12, 0.02, (25, 65), (6, 6)), (0.5, 0.08, (0, 6), (15, 50))],
)
@virtual_time
async def test_settle_and_window_follow_the_device(time_constant_s, noise_db, settling, window):
    simulation = {"transient_time": time_constant_s, "transient_depth": 2, "noise": noise_db}
    async with bench(simulation, device={"sample_interval": "2 s"}, window="60 s") as rig:
        findings = await commission(rig)
    assert settling[0] <= settling_s(findings.responses) <= settling[1]
    assert findings.advice.settle_s >= max(settling_s(findings.responses), 2)
    assert window[0] <= findings.advice.window_s <= window[1]
    assert findings.responses[2].noise_db == pytest.approx(noise_db, rel=0.3)


@pytest.mark.parametrize(("after_s", "writes"), [(0, 0), (40, 0), (100, 2), (220, 2)])
@virtual_time
async def test_an_interrupt_at_any_moment_leaves_the_laser_at_home(after_s, writes):
    async with bench() as rig:
        trial, running = await start(rig)
        await asyncio.sleep(after_s)
        trial.abort(STOP)
        findings = await running
        assert (findings.judgement.verdict, findings.record.outcome) == ("inconclusive", "aborted")
        assert "SIGINT" in findings.judgement.explanation
        assert (rig.setpoints(), len(rig.our_writes())) == (PLANNED, writes)


@pytest.mark.parametrize("successor", ["commission", "live run"])
@virtual_time
async def test_a_killed_trial_is_walked_back_by_whoever_comes_next(successor):
    async with one_controller(simulation=CLIPPED) as rig:
        _, running = await start(rig)
        await rig.until(rig.our_writes)
        running.cancel()
        await asyncio.wait([running])
        assert rig.setpoints() != PLANNED
        rig.controller = rig.new_controller(rig.controller.claim)
        await (commission(rig) if successor == "commission" else rig.controller.recover())
        assert rig.setpoints() == PLANNED
        assert [run.kind for run in rig.runs()][:2] == ["commission", "recovery"]


@virtual_time
async def test_somebody_elses_change_is_never_overwritten():
    async with bench() as rig:
        _, running = await start(rig)
        await rig.until(rig.our_writes)
        rig.inject("manual", device="west", channel="OCH-1", amount=-300)
        assert not (await running).is_home
        assert len(rig.our_writes()) == 1
        with pytest.raises(ForeignChangeError):
            await start(rig)


@virtual_time
async def test_a_paused_superchannel_is_left_alone():
    async with bench() as rig:
        await rig.controller.claim.update(pause=Hold(author="ops", reason="splicing", since=0))
        with pytest.raises(UnsafeError, match="splicing"):
            await start(rig)


@virtual_time
async def test_the_default_is_an_outer_laser_of_an_unproven_device_away_from_its_neighbour():
    steps, keys = [], settings()
    for is_proven in (False, True):
        keys["devices"]["west"]["hitless"] = is_proven
        async with Site(Config.model_validate(keys)) as site:
            steps.append(choose_step(site.setup("sc"), HOME, StepRequest()))
    assert [(step.index, step.size_mhz) for step in steps] == [(0, -500), (3, 500)]


@virtual_time
async def test_a_step_keeps_to_the_gate():
    plan = superchannel(range="400 MHz")
    plan["subchannels"][0]["pinned"] = True
    async with bench(superchannels={"sc": plan}) as rig:
        setup = rig.controller.setup
        off_grid = (*HOME[:3], HOME[3] + 20)
        step = choose_step(setup, off_grid, StepRequest(step_mhz=300))
        assert step.away == (*HOME[:3], HOME[3] + 300)
        for wish in (
            StepRequest(),
            StepRequest(subchannel=1, step_mhz=100),
            StepRequest(step_mhz=10),
        ):
            with pytest.raises(UnsafeError, match="no such step"):
                choose_step(setup, HOME, wish)
        for wish in (StepRequest(step_mhz=550), StepRequest(subchannel=5)):
            with pytest.raises(InputError):
                choose_step(setup, HOME, wish)
        with pytest.raises(UnsafeError, match="correct the plan"):
            choose_step(setup, (*HOME[:3], HOME[3] + 5000), StepRequest())
