"""On every built-in scenario: is the split-step converged, and does the fast model follow it?"""

import functools

import numpy as np

from supertune_sim import build_model, load_scenario
from supertune_sim._models.split_step import SplitStepModel
from supertune_sim._scenario import builtin_names
from tests.benchmarks.targets import Targets, cpu_seconds
from tests.simulator.models.links import snr_db

DRIFT_MHZ = 2000
DRIFTS = 12
SPREAD_DB = 2


def measure(name):
    link = load_scenario(name)
    reference, fast = SplitStepModel(link), build_model(link, "fast")
    planned_db = snr_db(reference, link)
    # The symbols and the noise stay the same, so no sampling noise hides a change.
    finer = (SplitStepModel(link, **{knob: 2}) for knob in ("refine_steps", "refine_rate"))
    changes_db = [np.abs(snr_db(model, link) - planned_db).max() for model in finer]
    shape = (DRIFTS, len(link.subchannels))
    drifts = np.random.default_rng(0).uniform(-DRIFT_MHZ, DRIFT_MHZ, shape)
    errors = [
        snr_db(fast, link, drift) - snr_db(SplitStepModel(link, seed=seed), link, drift)
        for seed, drift in enumerate(drifts)
    ]
    rms_db = np.sqrt(np.mean(np.square(errors)))
    (slow_s,) = cpu_seconds(functools.partial(snr_db, reference, link), repeats=2)
    (fast_s,) = cpu_seconds(lambda: [snr_db(fast, link) for _ in range(20)], repeats=20)
    resolution = reference.resolution
    print(
        f"{name:<14}{resolution.samples:>8}{sum(resolution.steps):>7}{slow_s * 1e3:>9.1f}"
        f"{changes_db[0]:>11.3f}{changes_db[1]:>10.3f}{rms_db:>10.3f}{fast_s * 50:>9.2f}",
        flush=True,
    )
    return max(changes_db), rms_db, fast_s * 50 if len(link.subchannels) == 4 else 0


def ring_with_powers(**keys):
    """The fast model's RMS error on the ring, with every frequency and power off."""
    ring = load_scenario("ring").model_copy(update=keys)
    random, fast, errors = np.random.default_rng(1), build_model(ring, "fast"), []
    for seed in range(4):
        drift, spread_db = random.uniform(-1, 1, (2, len(ring.subchannels)))
        at = ring.frequencies_mhz + DRIFT_MHZ * drift, ring.powers_dbm + SPREAD_DB * spread_db
        reference = SplitStepModel(ring, seed=seed)
        errors.append(np.subtract(fast.evaluate(*at).snr_db, reference.evaluate(*at).snr_db))
    return np.sqrt(np.mean(np.square(errors)))


def main():
    print(f"{'':<14} samples  steps       ms  steps x 2  rate x 2  fast RMS  fast ms")
    change_db, rms_db, fast_ms = np.max([measure(name) for name in builtin_names()], axis=0)
    targets = Targets()
    targets.at_most("Largest change from twice the steps or the sample rate", change_db, 0.05, "dB")
    targets.at_most("Largest RMS error of the fast model under drift", rms_db, 0.2, "dB")
    targets.at_most("Slowest call of the fast model for four subchannels", fast_ms, 1, "ms")
    for receiver in ("low-pass", "equalizer"):
        ring_db = ring_with_powers(receiver=receiver)
        targets.at_most(f"The ring under drift and power errors, {receiver}", ring_db, 0.2, "dB")
    targets.exit()


if __name__ == "__main__":
    main()
