"""What the commands that need no daemon print with `--json`, as an offer."""

import json

from tests.lab_process import LabProcess
from tests.release.fields import fields
from tests.release.links import Link, configure
from tests.release.python_names import tune
from tests.release.stores import INPUTS

_FAULTS = (
    "drift --superchannel west-east --amount 1GHz --duration 1h",
    "refuse --writes 2 --after-writes 5",
    "stall --point before-reply",
    *("manual", "line-loss", "dark", "ignore", "lose-reply", "lock", "freeze", "skew"),
    *("not-hitless", "stuck", "alarm", "reboot"),
)


def offer(shell, folder):
    printed = _of_devices(shell, folder) | _of_studies(shell) | _of_the_lab(shell, folder)
    printed["Result.to_dict()"] = json.loads(json.dumps(tune(max_measurements=8).to_dict()))
    found = {}
    for name, value in printed.items():
        fields(name, value, found)
    return found | {f"simulate {one['name']}": [] for one in printed["simulate --list"]}


def _of_devices(shell, folder):
    config = ("-c", configure(folder, [Link(folder, "one", far_end=True)]))
    # Without a floor there is something to warn of.
    unwise = configure(folder / "unwise", [Link(folder, "two")], {"min_snr": None})
    draft = ("-o", folder / "draft.yaml", "-c", INPUTS / "examples" / "simulated.yaml")
    return {
        "check": shell.json("check", "-c", unwise),
        "check --connect": shell.json("check", "--connect", *config),
        "discover": shell.json("discover", *draft),
        "commission": shell.json("commission", "--dry-run", *config),
        "optimize": shell.json("optimize", *config),
        "report": shell.json("report", *config),
        "optimize --dry-run": shell.json("optimize", "--dry-run", *config),
        "run": shell.json("run", "--dry-run", "--for", "1 s", *config),
        "decode": shell.json("decode", INPUTS / "samples.json"),
    }


def _of_studies(shell):
    fast = ("simulate", "paper-1", "--model", "fast")
    return {
        "demo": shell.json("demo", "--no-report"),
        "simulate": shell.json(*fast),
        "simulate --list": shell.json("simulate", "--list"),
        "simulate --sweep": shell.json(*fast, "--sweep", 1, "--reach", "250 MHz"),
        "simulate --drift": shell.json(*fast, "--drift", "2 GHz"),
        "reproduce": shell.json("reproduce", "--cases", 1, "--model", "fast", "--jobs", 1),
    }


def _of_the_lab(shell, folder):
    with LabProcess(folder / "lab", "--transport", "gnmi") as lab:
        command = ("lab", "--folder", lab.folder)
        injected = [shell.json(*command, "--inject", *fault.split()) for fault in _FAULTS]
        return {
            "lab": lab.ready,
            "lab --inject": injected,
            "lab --status": shell.json(*command, "--status"),
            "lab --clear": shell.json(*command, "--clear", "all"),
        }
