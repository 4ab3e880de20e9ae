"""`guided` with launch powers and on networks. The benchmarks have the figures."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from supertune._control.rules import Rules
from supertune._model.group import ForeignSignal
from supertune._model.measurement import Measurement
from supertune._optimizers import optimizer_factory
from supertune._optimizers.options import Options
from supertune._tune.function import _drive
from tests.agent.groups import one_passband, with_bystanders, with_powers, with_reverse
from tests.agent.guided.physics import CENTER_MHZ, Bench, crowded
from tests.benchmarks.cases.case import Case, CaseBench
from tests.benchmarks.cases.foreign import ForeignPhysics

PITCH_MHZ = 34_000


def case_of(slots, members, drift_mhz=0, errors_db=0, shifts_mhz=None, **keys):
    """Channels in these slots of a grid, under filters that take these channels."""
    size = len(slots)
    start_mhz = CENTER_MHZ + np.rint(PITCH_MHZ * np.array(slots)).astype(int)
    passbands, filters = [], []
    for k, ones in enumerate(members):
        center_mhz, width_mhz = round(start_mhz[ones].mean()), PITCH_MHZ * len(ones) + 2000
        passbands.append(
            {"center_mhz": center_mhz, "width_mhz": width_mhz, "channels": ones, "name": f"hop-{k}"}
        )
        true_mhz = center_mhz + (shifts_mhz[k] if shifts_mhz else 0) - CENTER_MHZ
        filters.append((true_mhz / 1e3, width_mhz / 1e3, ones, 2))
    each, rates = np.ones(size), np.full(size, 32.0)
    noises = (0.01 * each, 0.002 * each, 0.003 * each)
    physics = ForeignPhysics(filters, rates, 0.1, "matched", "switch", *noises)
    return Case(
        physics, passbands, rates, start_mhz, drift_mhz * each, 0 * each, errors_db * each, **keys
    )


def superchannel(**keys):
    return case_of([-1.5, -0.5, 0.5, 1.5], [[0, 1, 2, 3]], **keys)


def run(case, **options):
    bench = CaseBench(case)
    result = bench.tune(**options)
    return result, bench.judge(result.after.frequencies_mhz, result.after.powers_dbm), bench


def drive(group, snr_db):
    """For what `tune()` cannot describe. Returns the result, and each true measurement."""
    random, seen = np.random.default_rng(0), []

    def measure(at):
        seen.append(np.asarray(snr_db(np.array(at))))
        return Measurement(tuple(random.normal(seen[-1], 0.03).tolist()))

    start = tuple(setting.plan for setting in group.settings)
    return _drive(Rules(group), optimizer_factory("guided", Options()), measure, start), seen


def group_of(case):
    width_mhz = case.passbands[0]["width_mhz"]
    return one_passband(case.start_mhz, width_mhz, range_mhz=case.range_mhz, max_step_mhz=1000)


def test_power_and_frequency_move_together_and_a_weak_transmitter_is_told_from_a_drifted_one():
    case = superchannel(drift_mhz=[0, 0, 0, -2500], errors_db=[0, -2.5, 0, 0], power_range_db=2)
    result, facts, bench = run(case)
    assert facts["shortfall_db"] < 0.2
    assert facts["measurements"] <= 18
    first = result.trace[1]
    assert first.frequencies_mhz != result.before.frequencies_mhz
    assert first.powers_dbm != result.before.powers_dbm
    # No gain is taken from the tolerance of the total, which is 0.1 dB.
    assert np.abs(bench.totals_db).max() < 0.06
    weak = [note for note in result.diagnosis.notes if "weak" in note]
    assert len(weak) == 1
    assert "subchannel 2" in weak[0]
    assert "subchannels 3 and 4" in " ".join(result.diagnosis.notes)
    assert result.diagnosis.power_errors[1].value_db < -1


def test_power_alone_and_the_range_that_holds_it_back():
    case = superchannel(errors_db=[0, -2.5, 1, 1], range_mhz=0, power_range_db=0.5)
    result, facts, _ = run(case)
    assert facts["shortfall_db"] < 0.2 < facts["gain_db"]
    assert facts["measurements"] <= 10
    assert result.after.frequencies_mhz == result.before.frequencies_mhz
    assert re.search(r"power_range held back subchannels? .*2.*might gain", result.explanation)


def test_powers_without_a_range_stay_and_the_frequencies_are_tuned():
    case = superchannel(drift_mhz=[0, 2000, 0, 0])
    result, facts, _ = run(case, start_dbm=0.0)
    assert facts["shortfall_db"] < 0.2
    assert {tuple(point.powers_dbm) for point in result.trace} == {(0, 0, 0, 0)}
    assert "held back" not in result.explanation


def test_a_network_is_tuned_whole_and_its_filter_is_told_from_its_laser():
    slots, members = [0, 1, 2, 3, 2, 1, 4], [[0, 1, 2, 3], [1, 4], [5, 2, 3, 6], [5, 4]]
    case = case_of(slots, members, [0, 0, 2500, 0, 0, 0, 0], shifts_mhz=[-2500, 0, 0, 0])
    result, facts, _ = run(case)
    assert facts["shortfall_db"] < 0.2
    assert facts["dip_db"] < 0.5
    notes = result.diagnosis.notes
    (blamed,) = [note for note in notes if "off centre" in note]
    assert re.match(r"The filter of hop-0 is .* below its plan", blamed)
    assert any(re.match(r"The laser of subchannel 3, .*hop-0, hop-2.* above", n) for n in notes)
    assert np.argmin([one.value_mhz for one in result.diagnosis.filter_offsets]) == 0


def test_somebody_elses_channel_is_a_neighbour():
    whole = superchannel(drift_mhz=[0, 1500, -1000, 1500])
    ours, group = [0, 1, 3], group_of(whole)
    foreign = ForeignSignal(int(whole.start_mhz[2]), 32.0, 0.1)
    passband = replace(group.passbands[0], signals=(0, 1, 2), foreign=(foreign,))
    group = replace(group, signals=tuple(group.signals[i] for i in ours), passbands=(passband,))
    result, seen = drive(
        group, lambda at: whole.snr_db(np.insert(at, 2, foreign.frequency_mhz))[ours]
    )
    assert seen[-1].min() > seen[0].min() + 1
    assert min(one.min() for one in seen) > seen[0].min() - 0.5
    assert len(result.diagnosis.gap_errors) == 1


def test_each_direction_trades_its_own_powers_and_the_tie_is_named():
    there = superchannel(drift_mhz=[0, 2500, 0, 0], errors_db=[-2, 0, 0, 1])
    back = superchannel(drift_mhz=[0, -2500, 0, 0], errors_db=[1, 0, 0, -2])
    result, seen = drive(
        with_powers(with_reverse(group_of(there))),
        lambda at: [*there.snr_db(at[:4], at[8:12] / 100), *back.snr_db(at[4:8], at[12:] / 100)],
    )
    before_db, after_db = (one.reshape(2, 4).min(axis=1) for one in (seen[0], seen[-1]))
    assert (after_db > before_db + 0.1).all()
    powers_mw = 10 ** (np.reshape(result.after.powers_dbm, (2, 4)) / 10)
    assert powers_mw.mean(axis=1) == pytest.approx(1, abs=0.015)
    assert powers_mw[0, 0] > powers_mw[1, 0]
    assert powers_mw[0, 3] < powers_mw[1, 3]
    assert "the tie between the two ends" in result.explanation


def test_a_bystander_keeps_its_floor_against_a_rising_power():
    case = superchannel(errors_db=[-3, 0, 0, 0], range_mhz=0)
    group = with_bystanders(with_powers(group_of(case)), 14.3)
    _, seen = drive(group, lambda at: [*case.snr_db(at[:4], at[4:] / 100), 15 - 0.9 * at[4] / 100])
    assert min(one[4] for one in seen) > 14.3
    assert seen[-1][4] > 14.5
    assert seen[-1][:4].min() > seen[0][:4].min() + 0.1


def test_the_range_that_bound_is_named_with_what_it_costs():
    link = crowded(3)
    result = Bench(link).tune(range_mhz=500)
    assert result.reason == "converged"
    more_db = float(re.search(r"; range held back .* another ([\d.]+) dB", result.explanation)[1])
    assert more_db == pytest.approx(link.shortfall_db(result.after.frequencies_mhz), rel=0.5)


def test_the_floor_that_bound_is_named():
    case = superchannel(range_mhz=0, power_range_db=2)
    floors_db = case.snr_db(case.start_mhz) - 0.6
    result = CaseBench(case).tune(required_snr_db=[0, 0, 3, 0], min_snr_db=floors_db)
    assert result.outcome == "improved"
    assert re.search(r"the floor \(min_snr\) of .* might gain", result.explanation)


def test_the_memory_of_a_large_network_is_small_and_is_used():
    case = case_of(range(40), [list(range(k, k + 4)) for k in range(0, 37, 3)])
    first = CaseBench(case).tune(max_measurements=1)
    assert len(json.dumps(first.memory)) < 4000
    again = CaseBench(case, seed=1).tune(max_measurements=1, memory=first.memory)
    assert again.memory["level_db"] == first.memory["level_db"]
