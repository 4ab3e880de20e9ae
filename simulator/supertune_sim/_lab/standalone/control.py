"""The socket through which another terminal injects faults and sees the truth.

It lies in a folder that only its owner can enter. A request and its answer are each one line
of JSON, and carry the protocol's version.
"""

import asyncio
import contextlib
import json
import os
import socket
from collections.abc import AsyncIterator, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from supertune_common.errors import InputError, RetryableError
from supertune_sim._lab.standalone.folder import starts
from supertune_sim._plant import Fault, FaultKind
from supertune_sim._search import Objective

if TYPE_CHECKING:
    from supertune_sim._lab.lab import Lab

_VERSION = 1
_NAME = "control.sock"
# The system allows about 100 bytes for a socket's path.
_LONGEST_PATH = 100
_TIMEOUT_S = 120
_OBJECTIVES: tuple[Objective, ...] = ("min", "mean")


@contextlib.asynccontextmanager
async def serve_control(lab: "Lab", start: Path) -> AsyncIterator[None]:
    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError):
            try:
                answer = _answer(lab, json.loads(await reader.readline()))
            except (ValueError, KeyError, TypeError) as error:
                answer = {"error": str(error)}
            writer.write(json.dumps({"version": _VERSION, **answer}).encode() + b"\n")
            await writer.drain()

    listener = socket.socket(socket.AF_UNIX)
    with _address(start) as address:
        listener.bind(address)
    server = await asyncio.start_unix_server(serve, sock=listener)
    try:
        yield
    finally:
        server.close()
        (start / _NAME).unlink(missing_ok=True)


def ask(folder: Path, action: str, **arguments: object) -> dict[str, Any]:
    """The answer of the lab that runs in `folder` to `status`, `inject` or `clear`."""
    request = json.dumps({"version": _VERSION, "action": action, **arguments}).encode() + b"\n"
    for _, start in sorted(starts(folder).items(), reverse=True):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_TIMEOUT_S)
            try:
                with _address(start) as address:
                    connection.connect(address)
            except OSError:
                continue
            try:
                connection.sendall(request)
                with connection.makefile("rb") as lines:
                    answer: dict[str, Any] = json.loads(lines.readline())
            except (OSError, ValueError):
                raise RetryableError(f"the lab in {folder} did not answer") from None
        if "error" in answer:
            raise InputError(answer["error"])
        return answer
    raise RetryableError(
        f"no lab of yours is running in {folder}; start `supertune lab`, or name its --folder"
    )


@contextlib.contextmanager
def _address(start: Path) -> Iterator[str]:
    path = start / _NAME
    if len(os.fsencode(path)) <= _LONGEST_PATH:
        yield str(path)
    else:
        with contextlib.chdir(start):
            yield _NAME


def _answer(lab: "Lab", request: dict[str, Any]) -> dict[str, Any]:
    network = lab.network
    if request["version"] != _VERSION:
        raise InputError("this lab was started by another version of supertune; restart it")
    match request["action"]:
        case "inject":
            return {"injected": _plain(network.inject(Fault.model_validate(request["fault"])))}
        case "clear":
            before = [*network.faults(), *network.armed_faults()]
            kind = request.get("kind")
            network.clear(FaultKind(kind) if kind else None, request.get("device"))
            after = [*network.faults(), *network.armed_faults()]
            return {"cleared": [_plain(fault) for fault in before if fault not in after]}
        case "status":
            return _status(lab)
    raise InputError(f"the lab cannot {request['action']!r}")


def _status(lab: "Lab") -> dict[str, Any]:
    network = lab.network
    return {
        "time_s": network.clock.now_s(),
        "superchannels": {name: _truth(lab, name) for name in network.lines},
        "devices": {
            name: {
                "up": shelf.up,
                "stalled_at": shelf.hooks.stalled_at(),
                "frequencies_mhz": shelf.setpoints_mhz(),
                "powers_dbm": shelf.powers_dbm(),
                "disabled": shelf.disabled(),
                "writes": [asdict(write) for write in shelf.record],
                "power_writes": [asdict(write) for write in shelf.power_record],
            }
            for name, shelf in network.shelves.items()
            if name not in lab.roadms
        },
        "faults": [_plain(fault) for fault in network.faults()],
        "armed_faults": [_plain(fault) for fault in network.armed_faults()],
    }


def _truth(lab: "Lab", name: str) -> dict[str, Any]:
    """Each list has an entry for each signal: the forward ones, and then the reverse ones."""
    network = lab.network
    now_s, lines = network.clock.now_s(), network.directions[name]
    wiring = network.lines[name].wiring
    with_power = {
        key: {goal: lab.optimum_with_power_db(name, goal, retunes=retunes) for goal in _OBJECTIVES}
        for key, retunes in (("optimum_with_power_db", True), ("optimum_of_power_db", False))
        if lab.tunes_power
    }
    return {
        "directions": ["forward"] * len(wiring.subchannels) + ["reverse"] * len(wiring.reverse),
        "lasers": [asdict(sub.tx) for sub in wiring.signals],
        "receivers": [asdict(sub.rx) for sub in wiring.signals],
        "frequencies_mhz": network.setpoints_mhz(name),
        "laser_offsets_mhz": [mhz for line in lines for mhz in line.offsets_mhz(now_s)],
        "carrier_offsets_mhz": [mhz for line in lines for mhz in line.carrier_offsets_mhz(now_s)],
        "powers_dbm": network.powers_dbm(name),
        "power_offsets_db": [db for line in lines for db in line.power_offsets_db],
        "routes": [sub.route for sub in wiring.signals],
        "snr_db": network.true_snr_db(name),
        "optimum_db": {goal: network.optimum_db(name, goal) for goal in _OBJECTIVES},
        **with_power,
    }


def _plain(fault: Fault) -> dict[str, Any]:
    return fault.model_dump(mode="json", exclude_defaults=True)
