"""Shows a lab: how to use it once it is up, and the truth behind its shelves."""

import json
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.table import Table

from supertune._cli.output import printable, stdout
from supertune._cli.views.table import new_table
from supertune_sim.internal import LINE_FAULTS, SimulatedNetwork

if TYPE_CHECKING:
    from supertune_sim.internal.lab import Lab

DEFAULT_FOLDER = Path("supertune-lab")
_WRITES_SHOWN = 10
_SUPERCHANNELS_SHOWN = 3


def announce_json(folder: Path, lab: "Lab", config: Path) -> None:
    ports = {
        name: {
            "netconf_port": lab.netconf[name].port if name in lab.netconf else None,
            "gnmi_port": lab.gnmi[name].port if name in lab.gnmi else None,
        }
        for name in lab.trees
    }
    ready = {"config": str(config), "folder": str(folder.absolute()), "devices": ports}
    network = lab.network
    links = {
        "superchannels": list(network.lines),
        "bidirectional": bool(network.reverse_lines),
        "carrier_offsets_mhz": {
            name: network.carrier_offsets_mhz(name) for name in network.reverse_lines
        },
    }
    print(json.dumps({"ready": True, **ready, **links}), flush=True)


def announce(folder: Path, lab: "Lab", config: Path) -> None:
    usual = folder / config.name
    shown = usual if usual.absolute() == config else folder / config.parent.name / config.name
    names = list(lab.network.lines)
    roadms = f" and {len(lab.roadms)} ROADM{'s' * (len(lab.roadms) > 1)}" if lab.roadms else ""
    lines = [f"The lab is running, with {len(lab.options)} emulated shelves{roadms} on 127.0.0.1."]
    tree = next(iter(lab.trees.values()))
    for name in names[:_SUPERCHANNELS_SHOWN]:
        lines += _describe_start(lab.network, name)
        if lab.tunes_power:
            both_db, alone_db = (
                lab.optimum_with_power_db(name, "min", retunes=retunes) for retunes in (True, False)
            )
            lines.append(f"  {_with_power(both_db, alone_db)}")
    if shown != usual:
        lines.append(f"{usual} is not as the lab wrote it, so it was left alone.")
    file = shlex.quote(str(shown))
    where = "" if folder == DEFAULT_FOLDER else f" --folder {shlex.quote(str(folder))}"
    first = f"optimize -c {file}{f' {names[0]}' if len(names) > 1 else ''}"
    if not tree.platform.fine_tunes and not lab.tunes_power:
        first = f"check --connect -c {file}"
    elif tree.shelf.relock_s and not lab.tunes_power:
        first += " --out-of-service"
    lines += [
        "",
        "In another terminal:",
        f"  supertune {first}",
        f"  supertune lab{where} --status",
        "",
        "Or start the daemon, and give it something to notice:",
        f"  supertune run -c {file}",
        f"  supertune lab{where} --inject drift",
        "",
        "Ctrl-C stops the lab.",
    ]
    stdout.print(printable("\n".join(lines)), soft_wrap=True)
    sys.stdout.flush()


def _describe_start(network: SimulatedNetwork, name: str) -> Iterator[str]:
    snrs_db, best = network.true_snr_db(name), f"could be {network.optimum_db(name, 'min'):.2f} dB"
    if name not in network.reverse_lines:
        yield f"{name}: the worst SNR is {min(snrs_db):.2f} dB, and {best}."
        return
    offsets_mhz = network.carrier_offsets_mhz(name)
    forward_db, reverse_db = min(snrs_db[: len(offsets_mhz)]), min(snrs_db[len(offsets_mhz) :])
    worst = f"{forward_db:.2f} dB forward and {reverse_db:.2f} dB reverse"
    yield f"{name}: the worst SNR is {worst}, and {best}."
    yield f"  The forward carrier offsets are {', '.join(f'{mhz:+d}' for mhz in offsets_mhz)} MHz."
    if max(map(abs, offsets_mhz)) > (limit_mhz := network.settings.lock_range_mhz):
        yield f"  Receivers cannot lock beyond {limit_mhz} MHz. To start locked, lower --drift."


def _with_power(both_db: float, alone_db: float) -> str:
    return f"Power alone could give {alone_db:.2f} dB, and with frequency {both_db:.2f} dB."


def describe_fault(fault: Mapping[str, Any]) -> str:
    target = "/".join(fault[key] for key in ("device", "channel") if key in fault)
    if fault["kind"] in LINE_FAULTS and "channel" not in fault:
        target = fault.get("superchannel", "every superchannel")
    words = [f"{fault['kind']} on {target}"]
    if "after_writes" in fault:
        words.append(f"after {fault['after_writes']} writes")
    if "duration_s" in fault:
        words.append(f"for {fault['duration_s']:g} s")
    return ", ".join(words)


def print_status(status: Mapping[str, Any]) -> None:
    for name, line in status["superchannels"].items():
        snrs_db, best_db = line["snr_db"], line["optimum_db"]
        best = "frequency alone" if "optimum_with_power_db" in line else "optimum"
        stdout.print(
            f"{name}: worst SNR {min(snrs_db):.2f} dB ({best} {best_db['min']:.2f}), "
            f"mean {sum(snrs_db) / len(snrs_db):.2f} dB ({best} {best_db['mean']:.2f})"
        )
        if "optimum_with_power_db" in line:
            optima_db = (
                line[key]["min"] for key in ("optimum_with_power_db", "optimum_of_power_db")
            )
            stdout.print(_with_power(*optima_db), soft_wrap=True)
        stdout.print(_signal_table(line))
        if "optimum_with_power_db" in line or any(line.get("power_offsets_db", ())):
            stdout.print(_power_table(line))
    for name, shelf in status["devices"].items():
        _print_writes(name, shelf)
    for label, key in (("Fault", "faults"), ("Armed", "armed_faults")):
        for fault in status[key]:
            stdout.print(f"{label}: {describe_fault(fault)}")


def _lasers(truth: Mapping[str, Any]) -> list[str]:
    return [f"{laser['device']}/{laser['channel']}" for laser in truth["lasers"]]


def _power_table(truth: Mapping[str, Any]) -> Table:
    table = new_table("Laser", "Setpoint, dBm", "Hidden offset, dB", text_columns=1)
    rows = zip(_lasers(truth), truth["powers_dbm"], truth["power_offsets_db"], strict=True)
    for laser, power_dbm, offset_db in rows:
        table.add_row(laser, f"{power_dbm:.2f}", f"{offset_db:+.2f}")
    return table


def _signal_table(truth: Mapping[str, Any]) -> Table:
    names = {"Laser": _lasers(truth)}
    if any(truth.get("routes", ())):
        names["Route"] = [printable(" ".join(route)) for route in truth["routes"]]
    numbers = {
        "Setpoint, MHz": [str(mhz) for mhz in truth["frequencies_mhz"]],
        "Hidden offset, MHz": [f"{mhz:+d}" for mhz in truth["laser_offsets_mhz"]],
        "True SNR, dB": [f"{snr_db:.2f}" for snr_db in truth["snr_db"]],
    }
    # A lab that an older release started names no directions.
    if "reverse" in truth.get("directions", ()):
        names["Direction"] = truth["directions"]
        numbers["Carrier offset, MHz"] = [f"{mhz:+d}" for mhz in truth["carrier_offsets_mhz"]]
    table = new_table(*names, *numbers, text_columns=len(names))
    for row in zip(*names.values(), *numbers.values(), strict=True):
        table.add_row(*row)
    return table


def _print_writes(name: str, shelf: Mapping[str, Any]) -> None:
    heading = _count_writes(name, "frequency", shelf["writes"])
    if shelf["stalled_at"]:
        heading += f"; a write is held at {shelf['stalled_at']}"
    # A lab that an older release started has no ports to disable, and no record of powers.
    if shelf.get("disabled"):
        heading += f"; disabled: {', '.join(shelf['disabled'])}"
    stdout.print(heading)
    _print_record(shelf["writes"], "MHz")
    if writes := shelf.get("power_writes"):
        stdout.print(_count_writes(name, "power", writes))
        _print_record(writes, "dBm")


def _count_writes(name: str, setting: str, writes: Sequence[object]) -> str:
    more = f"; the last {_WRITES_SHOWN} follow, and --json has all"
    return f"{name}: {len(writes)} changes of {setting}{more * (len(writes) > _WRITES_SHOWN)}"


def _print_record(writes: Sequence[Mapping[str, Any]], unit: str) -> None:
    table = new_table("Channel", "By", "At, s", f"From, {unit}", f"To, {unit}", text_columns=2)
    for write in writes[-_WRITES_SHOWN:]:
        values = (str(write[f"{end}_{unit.lower()}"]) for end in ("old", "new"))
        table.add_row(write["channel"], write["author"], f"{write['at_s']:.1f}", *values)
    if writes:
        stdout.print(table)
