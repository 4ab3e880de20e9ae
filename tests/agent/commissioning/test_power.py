"""A trial of launch power, on simulated devices and on virtual time."""

import pytest
import yaml

from supertune._commissioning.power_step import choose_power_step
from supertune._commissioning.step import StepRequest
from supertune._commissioning.trial import Trial
from supertune_drivers import InputError, UnsafeError
from tests.agent.groups import total_db
from tests.agent.rig import BY_HAND, PLANNED, one_controller, settings, superchannel
from tests.support import supertune, virtual_time

TUNED = {"power_range": "2 dB", "simulation": {"laser_offsets": ["0 GHz"] * 4}}


def bench(**keys):
    return one_controller(**{**TUNED, "top": {"mode": "observe"}, **keys})


async def chosen(rig, **wish):
    trial = Trial(rig.controller, of_power=True)
    return trial, choose_power_step(rig.controller.setup, await trial.home(), StepRequest(**wish))


async def commission(rig, **wish):
    trial, step = await chosen(rig, **wish)
    findings = await trial.run(step, BY_HAND)
    assert findings.is_home
    assert (rig.network.powers_dbm("sc"), rig.setpoints()) == ([0] * 4, PLANNED)
    assert not rig.our_writes()
    assert rig.controller.claim.state.unfinished_run is None
    return findings


@virtual_time
async def test_one_laser_rises_and_another_of_its_device_makes_up_for_it():
    async with bench() as rig:
        findings = await commission(rig)
        writes = rig.network.power_record()
    assert (findings.judgement.verdict, findings.effect.lasted) == ("hitless", True)
    assert (findings.advice.hitless_power, findings.advice.hitless) == (True, None)
    assert 0.3 < findings.effect.snr_per_db < 1.2
    assert [(w.channel, w.new_dbm) for w in writes] == [
        ("OCH-2", -0.5),
        ("OCH-1", 0.5),
        ("OCH-1", 0),
        ("OCH-2", 0),
    ]


@pytest.mark.parametrize("upwards", [True, False])
@pytest.mark.parametrize(("after", "is_seen"), [("0 s", False), ("70 s", True)])
@virtual_time
async def test_a_line_system_that_levels_is_noticed(after, is_seen, upwards):
    async with bench(simulation=TUNED["simulation"] | {"level_after": after}) as rig:
        findings = await commission(rig, upwards=upwards)
    assert (findings.judgement.verdict, findings.effect.lasted) == ("no_lasting_effect", False)
    assert bool(findings.effect.faded_db) == is_seen
    assert (findings.advice.power_range_db, findings.advice.hitless_power) == (0, None)


@pytest.mark.parametrize(
    ("fault", "verdict"), [("power-not-hitless", "drops_signal"), ("ignore", "ignores_write")]
)
@virtual_time
async def test_a_device_that_hits_or_ignores_is_not_vouched_for(fault, verdict):
    async with bench() as rig:
        rig.inject(fault, device="west")
        findings = await commission(rig)
    assert (findings.judgement.verdict, findings.advice.hitless_power) == (verdict, False)
    assert "power" in findings.judgement.explanation


@virtual_time
async def test_the_step_holds_the_total_whatever_may_move():
    keys = superchannel(power_range="2 dB", max_power_step="1 dB")
    keys["subchannels"][1]["pinned"] = True
    async with bench(superchannels={"sc": keys}) as rig:
        _, small = await chosen(rig, subchannel=1, step_db=0.2)
        _, large = await chosen(rig, subchannel=1, step_db=1)
        with pytest.raises(InputError, match="at most max_power_step, 1 dB"):
            await chosen(rig, step_db=1.1)
        with pytest.raises(UnsafeError, match="`pinned`"):
            await chosen(rig, subchannel=2)
    assert small.changes_db == (0.2,)
    assert large.lasers == ("west/OCH-1", "north/OCH-4")
    assert abs(total_db([*large.changes_db, 0, 0])) < 0.1


@pytest.mark.parametrize(
    ("keys", "flags", "status", "words"),
    [
        (TUNED, ["--power"], 0, "under devices.west:\n    hitless_power: true"),
        (TUNED, ["--step", "0.5 dB"], 2, "needs --power"),
        ({}, ["--power"], 2, "Give it a `power_range`"),
    ],
)
def test_the_command_says_which_key_to_set(tmp_path, keys, flags, status, words):
    (file := tmp_path / "a.yaml").write_text(yaml.safe_dump(settings(**keys)))
    done = supertune("commission", "-c", file, "--state-dir", tmp_path, *flags, expect=status)
    assert words in done.stdout + done.stderr
