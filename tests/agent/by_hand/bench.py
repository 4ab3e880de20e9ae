"""A formula for the equipment, and a person who sets and reads it as the screen says."""

import json
import math
import random
import re
from dataclasses import dataclass

import typer

from supertune._by_hand.plan import begin, terms_of
from supertune._cli.by_hand import command
from supertune._config.load import load_config

PLAN_MHZ = (193_048_250, 193_082_750, 193_117_250, 193_151_750)
_LASER = re.compile(r"(?m)^  ([* ]) (\d+(?: reverse)?) +(\d+\.\d{6}) THz")


def write_plan(folder, size=4, own=None, **keys):
    subchannels = [
        {"frequency": f"{mhz} MHz", **(own or {}).get(i, {})}
        for i, mhz in enumerate(PLAN_MHZ[:size])
    ]
    plan = {"center": "193.1 THz", "width": "137.5 GHz", "symbol_rate": "32 GBd"}
    superchannels = {"line": {**plan, "subchannels": subchannels, **keys}}
    path = folder / "plan.yaml"
    path.write_text(json.dumps({"state_dir": "state", "superchannels": superchannels}, indent=1))
    return path


def new_search(folder, **keys):
    config = load_config(write_plan(folder, **keys), False)
    return begin("line", terms_of(config, "line", None), None, "somebody", 0.0)


class Equipment:
    """Lasers that sit off their setpoints. Each direction has the same filter."""

    def __init__(self, directions=1, watched=0, errors_mhz=(-1500, 1200, -900, 600)):
        self.at = list(PLAN_MHZ) * directions
        self._errors_mhz, self._watched, self._random = errors_mhz, watched, random.Random(1)
        self.visited = [tuple(self.at)]

    def follow(self, screen):
        """Set the lasers that are marked, and only those."""
        for mark, label, terahertz in _LASER.findall(screen):
            i = int(label.split()[0]) - 1 + 4 * label.endswith("reverse")
            if mark == "*":
                self.at[i] = round(float(terahertz) * 1e6)
            if i == len(self.at) - 1 and tuple(self.at) != self.visited[-1]:
                self.visited.append(tuple(self.at))

    def true_db(self):
        found = []
        for first in range(0, len(self.at), 4):
            pairs = zip(self.at[first : first + 4], self._errors_mhz, strict=True)
            light = [PLAN_MHZ[0] - 34_500, *map(sum, pairs), PLAN_MHZ[-1] + 34_500]
            for low, own, high in zip(light, light[1:], light[2:], strict=False):
                leak = sum(math.exp((34_500 - gap) / 1800) for gap in (own - low, high - own))
                found.append(-10 * math.log10(0.02 + 0.004 * leak))
        return found + [15.0] * self._watched

    def row(self):
        return "\t".join(f"{snr + self._random.gauss(0, 0.03):.2f}" for snr in self.true_db())


@dataclass
class Sitting:
    record: object
    status: int
    screen: str


def sit(monkeypatch, capsys, path, shelf, script=(), resolution=None, max_retunes=None, name=None):
    """One start of the command. In `script`, None is a true row; after it, all rows are true."""
    answers, shown = iter(script), []

    class Person:
        def __init__(self, console):
            pass

        def drop_pasted(self):
            return 0

        def ask(self, prompt):
            shown.append(f"{capsys.readouterr().out}{prompt} >\n")
            assert len(shown) < 80, "".join(shown[-4:])
            shelf.follow(shown[-1])
            answer = next(answers, None)
            if isinstance(answer, type):
                raise answer
            return answer or ("yes" if prompt.startswith("Keep") else shelf.row())

    monkeypatch.setattr(command, "Keyboard", Person)
    record, status, config = None, 0, load_config(path, False)
    try:
        record = command.search_by_hand(config, name, resolution, max_retunes, False)
    except typer.Exit as left:
        status = left.exit_code
    shown.append(capsys.readouterr().out)
    if record:
        shelf.follow(shown[-1])
    return Sitting(record, status, "".join(shown))
