"""What is run on each link, and what is recorded of it."""

import math
import time
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from tests.agent.guided.physics import CENTER_MHZ, Bench
from tests.benchmarks.optimizers.links import FOREIGN, SIMULATED, make_link
from tests.benchmarks.optimizers.rivals import RIVALS, run_rival

NEAR_DB = 0.2
SHAPES = ((4, "min"), (10, "min"), (6, "mean"))
SUBGRADIENT_STEPS_MHZ = (250, 500, 1000)
BUDGETS = {4: 150, 6: 100, 10: 300}
# Its cost grows with the cube of the measurements.
BAYESIAN_BUDGET = 80
OUT_OF_SERVICE = "out of service: "
# For the rivals. Nobody would sit through more outages.
RETUNE_BUDGET = 40
HEALTHY_DB = 0.1


@dataclass(frozen=True)
class Job:
    """One link, and the methods to run on it."""

    physics: str
    size: int
    objective: str
    seed: int
    methods: tuple[str, ...]


def plan_jobs(links, first_seed, is_wanted, own=()):
    """Each method gets a share of the links, from the first on: the slower, the smaller."""
    rivals = dict.fromkeys((f"subgradient, {step} MHz" for step in SUBGRADIENT_STEPS_MHZ), 0.05)
    rivals |= {"COBYQA": 0.05, "CMA-ES": 0.05, "Bayesian": 0.025}
    ours = {"guided": 1, "guided, 500 MHz, floor": 0.5, "guided, healthy": 1}
    small = {"guided, floor": 1, "guided, healthy, floor": 1, "guided, split-step": 0.05}
    by_size = {
        4: ours | small | {method: 2 * share for method, share in rivals.items()},
        6: ours | rivals,
        10: dict.fromkeys(ours, 0.5) | rivals,
    }
    rows = {(physics, *shape): by_size[shape[0]] for physics in SIMULATED for shape in SHAPES}
    foreign = {"guided": 1, "guided, floor": 1, "guided, healthy, floor": 0.5}
    rows |= {(physics, 4, "min"): foreign for physics in FOREIGN}
    rows[FOREIGN[0], 10, "min"], rows[FOREIGN[1], 6, "mean"] = {"guided": 0.5}, {"guided": 1}
    for row, shares in rows.items():
        free = {"guided": shares["guided"], "guided, healthy": shares["guided"] / 2}
        if row[0] in SIMULATED and row[2] == "min":
            free |= {method: max(share, 0.05) for method, share in rivals.items()}
        for methods in (shares, free):
            like_ours = {m.removeprefix("guided"): s for m, s in methods.items() if "guided" in m}
            methods.update({name + rest: s for name in own for rest, s in like_ours.items()})
        rows[row] = shares | {OUT_OF_SERVICE + method: share for method, share in free.items()}
    for index in range(links):
        for row, shares in rows.items():
            due = (method for method, share in shares.items() if index < share * links)
            if methods := tuple(filter(is_wanted, due)):
                yield Job(*row, first_seed + index, methods)


def run_job(job):
    link = make_link(job.physics, job.size, job.objective, job.seed)
    facts = {"physics": job.physics, "size": job.size, "objective": job.objective, "seed": job.seed}
    travel_mhz = link.travel_mhz(NEAR_DB) if link.shortfall_db(link.start_mhz) > NEAR_DB else 0
    return [
        facts | {"method": method} | _trial(job, link, method, travel_mhz) for method in job.methods
    ]


def _trial(job, link, method, travel_mhz):
    if method.startswith(OUT_OF_SERVICE):
        return _out_of_service_trial(job, link, method.removeprefix(OUT_OF_SERVICE))
    name, _, variant = method.partition(", ")
    optimum_mhz, options = link.optimum_mhz, {"max_step_mhz": 1000}
    if name == "subgradient" and variant[:1].isdigit() and "floor" not in variant:
        options |= {"step_mhz": int(variant.split()[0]), "max_measurements": BUDGETS[job.size]}
    elif variant.startswith("500 MHz"):
        options |= {"max_step_mhz": 500, "resolution_mhz": 50}
    elif variant.startswith("healthy"):
        link = link.at_optimum()
        optimum_mhz = link.start_mhz
    elif variant == "split-step":
        # Too slow to search, so the fast model's optimum stands in for its own.
        link = make_link(job.physics, job.size, job.objective, job.seed, "split-step")
    if variant.endswith("floor"):
        options["min_snr_db"] = link.snr_db(link.start_mhz).min() - 1
    bench, record = Bench(link, seed=job.seed), {}
    if name in RIVALS:
        budget = BAYESIAN_BUDGET if name == "Bayesian" else BUDGETS[job.size]
        end_mhz = run_rival(name, bench, options["max_step_mhz"], budget)
    else:
        result = bench.tune(optimizer=name, **options)
        end_mhz = result.after.frequencies_mhz
        record = {"outcome": result.outcome, **_diagnosis_errors(link, result.diagnosis)}
    best_db = link.value_db(optimum_mhz)
    shortfalls_db = best_db - getattr(np, link.objective)(bench.true_db, axis=1)
    return record | {
        "shortfalls_db": shortfalls_db.round(3).tolist(),
        "final_db": best_db - link.value_db(end_mhz),
        "dip_db": bench.dip_db,
        "travel": 1 + math.ceil(travel_mhz / options["max_step_mhz"]),
    }


def _out_of_service_trial(job, link, method):
    """`shortfalls_db` has the start, and then the place of each retune."""
    name, _, variant = method.partition(", ")
    optimum_mhz, options = link.optimum_mhz, {}
    if variant == "healthy":
        optimum_mhz = link.at_optimum().start_mhz
        link = replace(link, start_mhz=_a_little_off(link, optimum_mhz, job.seed))
    elif name == "subgradient" and variant:
        options = {"step_mhz": int(variant.split()[0]), "max_retunes": RETUNE_BUDGET}
    bench = Bench(link, seed=job.seed)
    if name in RIVALS:
        bench.visited.append(end_mhz := run_rival(name, bench, None, RETUNE_BUDGET))
    else:
        end_mhz = bench.tune(optimizer=name, out_of_service=True, **options).after.frequencies_mhz
    best_db = link.value_db(optimum_mhz)
    return {
        "shortfalls_db": [
            round(best_db - link.value_db(at), 3) for at, _ in groupby(bench.visited)
        ],
        "final_db": best_db - link.value_db(end_mhz),
        "measurements": len(bench.true_db),
    }


def _a_little_off(link, optimum_mhz, seed):
    """A start in a random direction from the optimum, and at most `HEALTHY_DB` under it."""
    errors_mhz = np.random.default_rng([seed, 3]).normal(0, 1000, len(optimum_mhz))
    room_mhz = link.width_mhz / 2 - 250 * link.rates_gbd - 1
    while True:
        at = (optimum_mhz + errors_mhz).clip(CENTER_MHZ - room_mhz, CENTER_MHZ + room_mhz)
        if link.value_db(optimum_mhz) - link.value_db(at := at.round().astype(int)) <= HEALTHY_DB:
            return at
        errors_mhz *= 0.7


def _diagnosis_errors(link, diagnosis):
    """Each estimate's error and its stated uncertainty, in MHz."""
    if diagnosis is None:
        return {}
    pairs = {
        "offsets": zip(diagnosis.laser_offsets, link.drift_mhz, strict=True),
        "gaps": zip(diagnosis.gap_errors, np.diff(link.drift_mhz), strict=True),
    }
    return {
        key: [(estimate.value_mhz - truth, estimate.uncertainty_mhz) for estimate, truth in pair]
        for key, pair in pairs.items()
    }


def decision_times_ms(size, seed):
    """The CPU time between each measurement of a run and the next."""
    stamps = []

    class TimedBench(Bench):
        def __call__(self, setpoints):
            stamps.append(time.process_time())
            snr_db = super().__call__(setpoints)
            stamps.append(time.process_time())
            return snr_db

    result = TimedBench(make_link("low-pass", size, "min", seed), seed=seed).tune()
    times_ms = 1e3 * np.diff(stamps)[1::2]
    phases = [point.phase for point in result.trace[1:]]
    return times_ms[np.isin(phases, ("step", "probe"))]
