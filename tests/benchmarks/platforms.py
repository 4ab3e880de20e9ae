"""A newcomer's first hour on each platform of the lab, through the installed command.

Run it as `python -m tests.benchmarks.platforms [PROFILE ...]`. It exits 1 if a step fails.
`discover` is given no `profile`, and must find it. `optimize` must end near the optimum or,
where the platform cannot fine-tune in service, write nothing. If such a platform can
fine-tune at all, `optimize --out-of-service` must then end near the optimum.

With `--power`, the lab's file tunes launch powers too. `commission --power` must then see a
lasting effect and no hit. `optimize` must end near the optimum of both kinds of setting or,
where the platform cannot fine-tune in service, of the powers alone.
"""

import argparse
import json
import math
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import yaml

from supertune_sim._lab.platforms import PLATFORMS
from supertune_sim.internal.lab import transports_of
from tests.lab_process import LabProcess
from tests.support import SUPERTUNE

NEAR_DB = 0.2
NEAR_WITH_POWER_DB = 0.3
ROW = "{:<18}{:<14}{:<10}{:<12}{:<22}{:>10}{:>10}"


class Visit(NamedTuple):
    # By the step that had each.
    problems: dict[str, str]
    outcome: str
    # How far the worst subchannel is truly under its optimum.
    before_db: float
    after_db: float


def run(*arguments):
    command = [SUPERTUNE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


def complaint(done):
    lines = [line for line in (done.stdout + done.stderr).splitlines() if line[:1] != "{"]
    return f"exit {done.returncode}: {' '.join(lines[-4:])}"


def discover_problem(lab, profile):
    devices = yaml.safe_load(lab.config.read_text())["devices"]
    for device in devices.values():
        device.pop("profile", None)
    bare, file = lab.folder / "devices.yaml", lab.folder / "draft.yaml"
    bare.write_text(yaml.safe_dump({"devices": devices}))
    if (done := run("discover", "-c", bare, "-o", file)).returncode:
        return complaint(done)
    draft = yaml.safe_load(file.read_text())
    # Through a broker, a platform that speaks OpenConfig cannot be told from another.
    tuners = [device for device in draft["devices"].values() if device["driver"] != "mqtt"]
    if (found := {device.get("profile", "openconfig") for device in tuners}) != {profile}:
        return f"it drafted the profile {' and '.join(sorted(found))}"
    drafted = [sub["tx"] for each in draft["superchannels"].values() for sub in each["subchannels"]]
    if drafted != lab.truth()["lasers"]:
        return f"it drafted the lasers {drafted}"
    return None


def visit(folder, profile, transport, *options):
    with LabProcess(folder, "--profile", profile, "--transport", transport, *options) as lab:
        before_db = lab.shortfall_db()
        problems = {"discover": discover_problem(lab, profile)}
        if (done := run("check", "--connect", "-c", lab.config)).returncode:
            problems["check"] = complaint(done)
        done = run("optimize", "-c", lab.config, "--json")
        if PLATFORMS[profile].hitless:
            outcome = json.loads(done.stdout or "{}").get("outcome", "failed")
            worked = outcome == "improved" and lab.shortfall_db() < NEAR_DB
        else:
            worked = "cannot fine-tune in service" in done.stdout + done.stderr and not lab.writes()
            outcome = "refused" if worked else "failed"
            if worked and PLATFORMS[profile].fine_tunes:
                done = run("optimize", "-c", lab.config, "--out-of-service", "--yes")
                disabled = [
                    c for each in lab.status()["devices"].values() for c in each["disabled"]
                ]
                worked = not done.returncode and lab.shortfall_db() < NEAR_DB and not disabled
                outcome = "refused, then improved" if worked else "failed"
        problems["optimize"] = None if worked else complaint(done)
        problems = {step: text for step, text in problems.items() if text}
        return Visit(problems, outcome, before_db, lab.shortfall_db())


def total_db(powers_dbm):
    return 10 * math.log10(sum(10 ** (dbm / 10) for dbm in powers_dbm))


def power_problem(lab, start, result, *, retunes):
    """By the shelves' own records. Each edit is judged, and not only where the run ended."""
    devices, truth = lab.status()["devices"], lab.truth()
    writes = [write for device in devices.values() for write in device["power_writes"]]
    lasers = [(laser["device"], laser["channel"]) for laser in start["lasers"]]
    powers = dict(zip(lasers, start["powers_dbm"], strict=True))
    for write in sorted(writes, key=lambda write: write["edit"]):
        powers[write["device"], write["channel"]] = write["new_dbm"]
        if abs(write["new_dbm"] - write["old_dbm"]) > 0.501:
            return f"it made too long a step: {write}"
        if total_db(powers.values()) > total_db(start["powers_dbm"]) + 0.1:
            return f"it raised the total: {write}"
    if abs(total_db(truth["powers_dbm"]) - total_db(start["powers_dbm"])) > 0.1:
        return f"it left another total: {truth['powers_dbm']}"
    if not start["powers_dbm"] != truth["powers_dbm"] == result["after"]["powers_dbm"]:
        return f"it reported {result['after']['powers_dbm']}, and left {truth['powers_dbm']}"
    if bool(lab.writes()) != retunes:
        return f"it wrote {len(lab.writes())} frequencies"
    return None


def trial_problems(lab):
    """A platform that counts no blocks cannot be shown to be hitless."""
    if (done := run("check", "--test-write", "-c", lab.config)).returncode:
        yield "check", complaint(done)
    done = run("commission", "-c", lab.config, "--power", "--yes", "--json")
    if not (trial := json.loads(done.stdout or "{}")):
        yield "commission", complaint(done)
    elif not trial["power"]["lasted"] or trial["verdict"] != (
        "inconclusive" if trial["uncorrectable_blocks"] is None else "hitless"
    ):
        yield "commission", trial["explanation"]


def visit_powers(folder, profile, transport, *options, with_trial=True):
    retunes = PLATFORMS[profile].hitless
    optimum = "optimum_with_power_db" if retunes else "optimum_of_power_db"
    flags = ("--profile", profile, "--transport", transport, "--power", *options)
    with LabProcess(folder, *flags) as lab:
        start = lab.truth()
        problems = dict(trial_problems(lab)) if with_trial else {}
        done = run("optimize", "-c", lab.config, "--json")
        result = json.loads(done.stdout or "{}")
        short_db = [one[optimum]["min"] - min(one["snr_db"]) for one in (start, lab.truth())]
        if result.get("outcome") != "improved":
            problems["optimize"] = complaint(done)
        elif problem := power_problem(lab, start, result, retunes=retunes):
            problems["optimize"] = problem
        elif short_db[1] > NEAR_WITH_POWER_DB:
            problems["optimize"] = f"it ended {short_db[1]:.2f} dB short"
        return Visit(problems, result.get("outcome", "failed"), *short_db)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profiles", nargs="*", metavar="PROFILE", help="by default, all")
    parser.add_argument("--transport", action="append", help="by default, netconf and gnmi")
    parser.add_argument("--power", action="store_true", help="tune launch powers too")
    arguments, failed = parser.parse_args(), False
    go, first = visit, ("discover", "check")
    if arguments.power:
        go, first = visit_powers, ("check", "commission")
    print(ROW.format("Profile", "Transport", *first, "optimize", "Before", "After"))
    for profile in arguments.profiles or PLATFORMS:
        for transport in arguments.transport or ("netconf", "gnmi"):
            if transport not in transports_of(profile):
                continue
            with tempfile.TemporaryDirectory() as folder:
                problems, outcome, *short_db = go(Path(folder) / "lab", profile, transport)
            steps = ["FAILED" if step in problems else "ok" for step in first]
            shortfalls = (f"{-db:.2f} dB" for db in short_db)
            print(ROW.format(profile, transport, *steps, outcome, *shortfalls), flush=True)
            for step, text in problems.items():
                print(f"  {step}: {text}", flush=True)
            failed |= bool(problems)
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
