import pytest
from pydantic import ValidationError

from supertune._cli.views.understood import understood_json
from supertune._config.advice import advice
from supertune._config.root import Config
from tests.agent.rig import PLANNED, config, settings

NETCONF = {"driver": "netconf", "host": "127.0.0.1", "username": "a", "password": "b"}


def live(device, **keys):
    data = settings(device=NETCONF | device, top={"mode": "live"}, **keys)
    for port, one in enumerate(data["devices"].values(), start=830):
        one["port"] = port
    return Config.model_validate(data)


def test_a_planned_power_alone_turns_nothing_on():
    data = settings()
    data["superchannels"]["sc"]["subchannels"][0]["power"] = "-2 dBm"
    assert Config.model_validate(data).groups == config().groups


def test_each_laser_gets_its_plan_range_and_resolution_and_a_pinned_one_counts():
    data = settings(device={"power_resolution": "0.25 dB"}, power_range="2 dB", bidirectional=True)
    first, second, third, _ = data["superchannels"]["sc"]["subchannels"]
    first |= {"power": "-2 dBm", "reverse": {"power": "1 dBm"}}
    second |= {"power": "-1 dBm", "power_range": "1 dB"}
    third["pinned"] = True
    group = Config.model_validate(data).groups["sc"]
    found = [(s.plan if s.is_planned else None, s.range) for s in group.settings[8:]]
    assert found[:4] == [(-200, 200), (-100, 100), (None, 0), (None, 200)]
    assert found[4:] == [(100, 200), *found[1:4]]
    assert {(s.resolution, s.max_step) for s in group.settings[8:]} == {(25, 50)}
    assert group.totals == ((8, 9, 10, 11), (12, 13, 14, 15))


def test_a_far_end_that_only_follows_has_no_power():
    assert list(config(far_end=True, power_range="1 dB").groups["sc"].powers) == [0, 1, 2, 3]


def test_a_coarser_profile_sets_the_resolution():
    found = live({"profile": "sonic", "power_resolution": "0.05 dB"}, power_range="1 dB")
    assert found.groups["sc"].settings[-1].resolution == 10


def test_a_step_under_the_resolution_is_refused():
    with pytest.raises(ValidationError, match="below the 1 dB power resolution of west"):
        config(device={"power_resolution": "1 dB"}, power_range="2 dB")


def test_no_range_lets_a_run_start_off_the_plan_but_not_outside_the_filter():
    found = config(range="0 GHz")
    rules = found.superchannels["sc"].rules(found.groups["sc"])
    at = (PLANNED[0] + 700, *PLANNED[1:])
    assert not list(rules.misplaced(at))
    assert rules.gate.starting_at(at).nearest(at, PLANNED) == at
    assert [i for i, _ in rules.misplaced((PLANNED[0] - 50_000, *PLANNED[1:]))] == [0]


@pytest.mark.parametrize(
    ("device", "keys", "barred", "refusal"),
    [
        ({"hitless_power": True}, {}, ["frequency"], None),
        ({"hitless_power": True, "profile": "sonic"}, {}, ["frequency"], None),
        ({"hitless": True}, {}, ["power"], None),
        ({"hitless": True}, {"range": "0 GHz"}, ["power"], "`hitless_power: true` is not set"),
        ({}, {}, ["frequency", "power"], "`hitless: true` is not set"),
    ],
)
def test_permission_is_by_setting(device, keys, barred, refusal):
    found = live(device, power_range="2 dB", **keys)
    assert sorted(found.bars("sc")) == barred
    assert found.refusal("sc").startswith(refusal) if refusal else not found.refusal("sc")
    assert list(found.bars("sc", out_of_service=True)) == ["frequency"] * ("profile" in device)
    assert len(understood_json(found, "sc")["may_write"]) == (0 if refusal else 4)


def test_a_simulation_needs_no_permission_but_keeps_to_one_that_is_given():
    assert not config(power_range="2 dB").bars("sc")
    assert list(config(device={"hitless": True}, power_range="2 dB").bars("sc")) == ["power"]


def test_advice_says_why_powers_will_stay():
    told = " ".join(advice(live({"hitless": True}, power_range="2 dB")))
    assert "will leave its powers alone: `hitless_power: true` is not set" in told
    assert "nothing without power_range" in " ".join(advice(config(max_power_step="1 dB")))
