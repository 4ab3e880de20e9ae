"""How close `subgradient` ends to the true optimum, on the fast model.

Run as `python -m tests.benchmarks.subgradient`. It fails if a case's median is over 0.2 dB, or,
after drift, if the median is over 0.1 dB or any run over 0.2 dB.
"""

from statistics import median

import numpy as np

import supertune
from supertune_sim import build_model, load_scenario
from supertune_sim._search import find_optimum, score

CASES = [*(f"paper-{n}" for n in range(1, 10)), "paper-n6", "paper-n8", "paper-n10"]


def shortfalls(case, objective, seeds, noise_db=0.0, drift_mhz=0):
    """For each seed: dB short of the optimum, and the measurements that it took."""
    scenario = load_scenario(case)
    model = build_model(scenario, "fast")
    optimum_db = find_optimum(model, scenario, objective).value_db
    size = len(scenario.subchannels)
    for seed in seeds:
        random = np.random.default_rng([seed, 1])

        def measure(frequencies, random=random):
            return np.array(model.evaluate(frequencies).snr_db) + random.normal(0, noise_db, size)

        result = supertune.tune(
            measure,
            start_mhz=scenario.frequencies_mhz + random.integers(-drift_mhz, drift_mhz + 1, size),
            center_mhz=scenario.center_mhz,
            width_mhz=scenario.width_mhz,
            symbol_rate_gbd=32,
            roll_off=scenario.roll_off,
            objective=objective,
            optimizer="subgradient",
            range_mhz=scenario.range_mhz,
            seed=seed,
        )
        reached_db = score(model.evaluate(result.after.frequencies_mhz).snr_db, objective)
        yield optimum_db - reached_db, result.measurements


def main():
    rows = [(case, case, range(100, 105), 0.0, 0) for case in CASES]
    rows += [
        (f"paper-1, drifted, {noise_db} dB noise", "paper-1", range(100, 140), noise_db, 2000)
        for noise_db in (0.0, 0.05)
    ]
    print("| Case | Objective | Short, median (dB) | Short, worst (dB) | Measurements, median |")
    print("|---|---|---|---|---|")
    missed = []
    for label, case, *terms in rows:
        for objective in ("min", "mean"):
            short, count = zip(*shortfalls(case, objective, *terms), strict=True)
            figures = f"{median(short):.2f} | {max(short):.2f} | {median(count):.0f}"
            print(f"| {label} | {objective} | {figures} |", flush=True)
            is_drifted = terms[-1] > 0
            if median(short) > (0.1 if is_drifted else 0.2) or (is_drifted and max(short) > 0.2):
                missed.append(f"{label}, {objective}")
    raise SystemExit(f"Missed: {'; '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
