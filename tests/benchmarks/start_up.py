"""How long commands take from start to exit, against importing typer, rich and httpx.

python -m tests.benchmarks.start_up [--rounds 15]
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.agent_process import AgentProcess, rewrite
from tests.benchmarks.targets import Targets
from tests.support import ROOT, SUPERTUNE

YARDSTICK = "import typer, rich, httpx"


def seconds(command):
    """By the clock, and of CPU."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(command, capture_output=True, check=True, env=environment)
    wall, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as folder:
        example = ROOT / "deploy" / "examples" / "simulated.yaml"
        config = rewrite(example, Path(folder) / "c.yaml", state_dir=folder)
        commands = {
            YARDSTICK: [sys.executable, "-c", YARDSTICK],
            "--help": [SUPERTUNE, "--help"],
            **{verb: [SUPERTUNE, verb, "-c", config] for verb in ("status", "pause", "check")},
        }
        with AgentProcess(config):
            # They take turns, so that load hits all alike. The first round compiles.
            taken = [[*map(seconds, commands.values())] for _ in range(rounds + 1)][1:]
    medians = {
        name: [statistics.median(column) for column in zip(*times, strict=True)]
        for name, times in zip(commands, zip(*taken, strict=True), strict=True)
    }
    for name, (wall, cpu) in medians.items():
        print(f"{name:<30}{wall:6.2f} s, with {cpu:.2f} s of CPU")
    targets = Targets()
    for name in ("--help", "status", "pause"):
        ratio = medians[name][0] / medians[YARDSTICK][0]
        targets.at_most(f"{name}, against the imports", ratio, 2, "times")
    targets.exit()


if __name__ == "__main__":
    main()
