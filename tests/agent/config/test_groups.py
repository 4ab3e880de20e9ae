import pytest
from pydantic import ValidationError

from supertune._model.group import ForeignSignal
from supertune_common.settings import key_name, problems_of
from tests.agent.networks import chain, channel, config, passband


def problems(superchannels, **top):
    with pytest.raises(ValidationError) as caught:
        config(superchannels, **top)
    return [f"{key_name(key)}: {text}" for key, text in problems_of(caught.value)]


def test_subchannels_with_one_tx_are_one_signal_with_the_safest_limits():
    filters = chain()
    filters["f2"] |= {"range": "2 GHz", "min_snr": "8 dB", "max_step": "200 MHz"}
    filters["f3"]["subchannels"][0]["pinned"] = True
    loaded = config(filters)
    assert list(loaded.groups) == ["net"] == [loaded.pick(None)] == [loaded.pick("f2")]
    group = loaded.groups["net"]
    passbands = {one.name: one.signals for one in group.passbands}
    assert passbands == {"f1": (0, 1, 2), "f2": (2, 3, 4), "f3": (4, 5, 6)}
    assert [one.frequency.range // 1000 for one in group.lasers] == [6, 6, 2, 2, 2, 6, 6]
    assert [one.frequency.max_step // 100 for one in group.lasers] == [5, 5, 2, 2, 2, 5, 5]
    assert [one.min_snr_db for one in group.receivers] == [7, 7, 8, 8, 8, 7, 7]
    assert [i for i, one in enumerate(group.lasers) if one.is_pinned] == [4]


def test_two_fibres_use_one_frequency():
    other = passband(0, 1)
    for one in other["subchannels"]:
        one["tx"], one["rx"] = one["rx"], one["tx"]
    group = config({"a": passband(0, 1), "b": other}).groups["net"]
    assert group.planned_mhz[0] == group.planned_mhz[1]
    assert group.neighbours == ((0, 2), (1, 3))


def test_each_filter_has_a_reverse_direction():
    group = config(chain(2, bidirectional=True)).groups["net"]
    backs = [(one.name, one.signals) for one in group.passbands if one.direction == "reverse"]
    assert backs == [("f1", (5, 6, 7)), ("f2", (7, 8, 9))]
    assert list(group.tied_pairs) == [(i, i + 5) for i in range(5)]


def test_a_pinned_subchannel_without_a_laser_is_only_a_neighbour():
    alone = passband(0, 3)
    first, _, third, _ = alone["subchannels"]
    del first["tx"], first["rx"], third["tx"]
    first["pinned"] = third["pinned"] = True
    group = config({"a": alone}, groups={}).groups["a"]
    assert [one.port.channel for one in group.lasers] == ["OCH-2", "OCH-4"]
    assert group.passbands[0].foreign == (
        ForeignSignal(193_000_000, 32, 0.1),
        ForeignSignal(193_070_000, 32, 0.1),
    )
    assert [(one.port.channel, one.max_loss_db) for one in group.bystanders] == [("OCH-3", 0.5)]
    assert not group.neighbours


def test_a_run_has_the_safest_keys_of_its_members():
    filters = chain(2)
    filters["f1"] |= {"settle": "5 s", "window": "1 min", "objective": "mean"}
    filters["f1"]["triggers"] = {"every": "6 h", "windows": [{"start": "22:00", "end": "03:00"}]}
    late = {"start": "01:00", "end": "05:00", "days": ["tue"]}
    filters["f2"] |= {"max_measurements": 30, "triggers": {"every": "2 h", "windows": [late]}}
    loaded = config(filters)
    keys = loaded.keys_of("net")
    assert (keys.settle_s, keys.window_s, keys.max_measurements) == (20, 60, 30)
    assert (loaded.groups["net"].objective, keys.triggers.every_s) == ("mean", 7200)
    assert [(w.start, w.end, w.days) for w in keys.triggers.windows] == [
        ("01:00", "03:00", ("tue",))
    ]


def night(start, end):
    return {"triggers": {"windows": [{"start": start, "end": end}]}}


@pytest.mark.parametrize(
    ("first", "second", "places"),
    [
        ({"objective": "min"}, {"objective": "mean"}, "objective"),
        ({"metric": "q"}, {"metric": "snr"}, "metric"),
        ({}, {"symbol_rate": "30 GBd"}, "symbol_rate"),
        ({"bidirectional": True}, {}, "bidirectional"),
        (night("01:00", "02:00"), night("03:00", "04:00"), "triggers.windows"),
    ],
)
def test_a_conflict_names_both_places(first, second, places):
    (problem,) = problems({"f1": passband(0, 2, **first), "f2": passband(2, 4, **second)})
    assert problem.startswith(f"superchannels.f2.{places}: ")
    assert f"superchannels.f1.{places}" in problem


def test_a_signal_has_one_plan_and_one_receiver():
    filters = chain(2)
    filters["f2"]["subchannels"][0] |= {"frequency": "193.071 THz", "rx": channel(9)["rx"]}
    frequency, receiver = problems(filters)
    assert "f2.subchannels[0].frequency: differs from superchannels.f1.subchannels[2]" in frequency
    assert "f2.subchannels[0].rx: differs from superchannels.f1.subchannels[2].rx" in receiver


@pytest.mark.parametrize(
    ("groups", "text"),
    [
        ({}, "if the signal passes both filters, add `groups: {NAME: [f1, f2]}`"),
        ({"a": ["f1"]}, "put f1 and f2 in one group"),
        ({"a": ["f1", "f2"], "b": ["f2"]}, "groups.b[0]: f2 is also groups.a[1]; join the two"),
        ({"f1": ["f1", "f2"]}, "groups.f1: a superchannel has this name too"),
        ({"a": ["f1", "f2", "f22"]}, "no superchannel is called 'f22'; did you mean 'f2'?"),
        ({"a": ["f1", "f2"], "b": []}, "groups.b: has no superchannel"),
    ],
)
def test_mistakes_in_the_list_of_groups(groups, text):
    (problem,) = problems(chain(2), groups=groups)
    assert text in problem


def test_only_a_pinned_subchannel_may_leave_out_its_ports():
    alone = passband(0, 0)
    del alone["subchannels"][0]["tx"]
    assert problems({"a": alone}) == [
        "superchannels.a.subchannels[0].tx: this key is required; add it"
    ]
    alone["subchannels"][0]["pinned"] = True
    assert "only somebody else's channels" in problems({"a": alone})[0]


def test_a_group_takes_256_signals_and_a_lone_filter_32():
    assert config(chain(5, 52)).groups["net"].scored == 256
    assert "has 257 signals, and a group takes 256" in problems(chain(8, 33))[0]
    assert "has 33; list from 1 to 32" in problems(chain(1, 33), groups={})[0]
