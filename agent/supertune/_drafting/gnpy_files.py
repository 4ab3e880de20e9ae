"""Reads the channels of a GNPy network from its requests and their result."""

import json
import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

from supertune._drafting.lightpath import Lightpath, Lightpaths, hops_through
from supertune_common.errors import InputError
from supertune_common.port import Port
from supertune_common.text import read_text
from supertune_common.units import ANCHOR_MHZ, OSNR_BAND_GHZ, SLICE_MHZ

_LARGEST_RESULT = 200_000_000
# GNPy joins the ids of the requests that it serves as one.
_JOINED = " | "


@dataclass(frozen=True)
class GnpyFiles:
    network: Path
    requests: Path
    result: Path
    equipment: Path | None = None
    extra_equipment: tuple[Path, ...] = ()
    extra_configs: tuple[Path, ...] = ()


def read_gnpy(files: GnpyFiles, *, both_ways: bool = False) -> Lightpaths:
    if find_spec("gnpy") is None:
        raise InputError("reading GNPy's files needs GNPy; install it with: pip install gnpy")
    given = (files.network, files.requests, files.result, files.equipment)
    for path in (*filter(None, given), *files.extra_equipment, *files.extra_configs):
        if not path.is_file():
            raise InputError(f"{path} is not a file; check the path")
    responses = _responses(files.result)
    services, found, notes = _Services(files, responses), list[Lightpath](), list[str]()
    for response in responses:
        with _reading(files.result, "a response is not as GNPy writes it"):
            name = str(response["response-id"])
            if blocked := response.get("no-path"):
                notes.append(f"Request {name} is left out: it was blocked ({blocked['no-path']}).")
            else:
                found += services.lightpaths(name, response["path-properties"], both_ways)
    if not found:
        raise InputError(f"{files.result}: no request was given a path, so there is no channel")
    notes.append("`required_snr` is each mode's OSNR, and `min_snr` adds the system margin.")
    notes.append("GNPy names no formats. Set `modulation` where a receiver gives only Q or BER.")
    return Lightpaths(found, notes)


@contextmanager
def _reading(path: Path | str, what: str) -> Iterator[None]:
    """GNPy answers a wrong file with almost any kind of exception, and logs it besides."""
    logger = logging.getLogger("gnpy")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:300]
        raise InputError(f"{path}: {what} ({type(error).__name__}: {reason})") from None
    finally:
        logger.setLevel(level)


def _responses(path: Path) -> list[Any]:
    text = read_text(path, _LARGEST_RESULT)
    with _reading(path, "this is not the JSON that `gnpy-path-request -o` writes"):
        data = json.loads(text)
        # GNPy 3 wraps it in the name of its YANG module.
        return list(data.get("gnpy-path-computation:responses", data)["response"])


def _objects(properties: Mapping[str, Any], kind: str) -> list[Any]:
    objects = (one["path-route-object"] for one in properties["path-route-objects"])
    return [one[kind] for one in objects if kind in one]


def _nodes(properties: Mapping[str, Any]) -> list[str]:
    return [hop["node-id"] for hop in _objects(properties, "num-unnum-hop")]


class _Services:
    def __init__(self, files: GnpyFiles, responses: list[Any]) -> None:
        from gnpy.core.elements import Roadm, Transceiver
        from gnpy.tools.json_io import load_equipments_and_configs, load_network, load_requests

        self._files = files
        with _reading(files.equipment or "--equipment", "GNPy cannot read this equipment library"):
            self._equipment = load_equipments_and_configs(
                files.equipment, list(files.extra_equipment), list(files.extra_configs)
            )
        with _reading(files.network, "GNPy cannot read this network; check it, and --equipment"):
            network = load_network(files.network, self._equipment)
        with _reading(files.requests, "GNPy cannot read these requests"):
            data = load_requests(files.requests, self._equipment, False, network, files.network)
            self._requests = {str(one["request-id"]): one for one in data["path-request"]}
        self._roadms = {node.uid for node in network if isinstance(node, Roadm)}
        self._ends = {node.uid for node in network if isinstance(node, Transceiver)}
        # Between each two ROADMs, the first element of each line that the result uses.
        self._lines: dict[tuple[str, str], set[str]] = {}
        with _reading(files.result, "a response is not as GNPy writes it"):
            for one in (one for one in responses if "path-properties" in one):
                for sites, first in self._legs(_nodes(one["path-properties"])):
                    self._lines.setdefault(sites, set()).add(first)

    def lightpaths(
        self, name: str, properties: Mapping[str, Any], both_ways: bool
    ) -> Iterator[Lightpath]:
        place, nodes = f"{self._files.result}, request {name}", _nodes(properties)
        if strangers := [uid for uid in (nodes[0], nodes[-1]) if uid not in self._ends]:
            raise InputError(
                f"{place}: {self._files.network} has no transceiver {strangers[0]!r}; "
                "give the network that the result was computed on"
            )
        wishes = [one["path-constraints"]["te-bandwidth"] for one in self._asked(name, place)]
        mode = self._mode(_objects(properties, "transponder")[0], place)
        count = math.ceil(sum(float(one["path_bandwidth"]) for one in wishes) / mode["bit_rate"])
        slots = _objects(properties, "label-hop")[0]
        placed = list(_placed(slots, max(count, 1), float(wishes[0]["spacing"]) / 1e6))
        legs = list(self._legs(nodes))
        sites = [_site(uid) for uid in (legs[0][0][0], *(far for (_, far), _ in legs))]
        fibres = [
            f" #{number + 1}" if (number := sorted(self._lines[ends]).index(first)) else ""
            for ends, first in legs
        ]
        label = name.replace(_JOINED, "+")
        for number, (frequency_mhz, slot_mhz) in enumerate(placed, start=1):
            yield Lightpath(
                f"request {label}" + f".{number}" * (len(placed) > 1),
                place,
                frequency_mhz,
                slot_mhz,
                mode["baud_rate"] / 1e9,
                hops_through(sites, fibres),
                Port(_site(nodes[0]), ""),
                Port(_site(nodes[-1]), ""),
                is_two_way=both_ways or "z-a-path-metric" in properties,
                keys=self._keys(mode),
            )

    def _asked(self, name: str, place: str) -> list[Any]:
        ids = [name] if name in self._requests else name.split(_JOINED)
        if unknown := [one for one in ids if one not in self._requests]:
            raise InputError(
                f"{place}: {self._files.requests} has no request {unknown[0]!r}; "
                "give the requests that the result was computed from"
            )
        return [self._requests[one] for one in ids]

    def _legs(self, nodes: list[str]) -> Iterator[tuple[tuple[str, str], str]]:
        """A line with no ROADM at an end is taken to have a filter at its transceiver."""
        stops = {i for i, uid in enumerate(nodes) if uid in self._roadms}
        stops |= {
            end for end, beside in ((0, 1), (len(nodes) - 1, len(nodes) - 2)) if beside not in stops
        }
        for near, far in pairwise(sorted(stops) if len(stops) > 1 else (0, len(nodes) - 1)):
            yield (nodes[near], nodes[far]), nodes[near + 1]

    def _mode(self, transponder: Mapping[str, str], place: str) -> Mapping[str, Any]:
        kind, name = transponder["transponder-type"], transponder["transponder-mode"]
        modes = getattr(self._equipment["Transceiver"].get(kind), "mode", ())
        for mode in (mode for mode in modes if mode["format"] == name):
            return dict(mode)
        raise InputError(
            f"{place}: the equipment library has no mode {name!r} of {kind!r}; "
            "give the library that the result was computed with, as --equipment"
        )

    def _keys(self, mode: Mapping[str, Any]) -> dict[str, str | float]:
        required_db = mode["OSNR"] - 10 * math.log10(mode["baud_rate"] / 1e9 / OSNR_BAND_GHZ)
        margin_db = self._equipment["SI"]["default"].sys_margins
        return {
            **({} if mode.get("roll_off") is None else {"roll_off": float(mode["roll_off"])}),
            "required_snr": f"{required_db:.1f} dB",
            "min_snr": f"{required_db + margin_db:.1f} dB",
        }


def _placed(slots: Any, count: int, spacing_mhz: float) -> Iterator[tuple[int, tuple[int, int]]]:
    """Each channel's frequency and slot. GNPy gives only the slots of the whole request."""
    slices = math.ceil(spacing_mhz / SLICE_MHZ - 1e-9)
    # An older GNPy gives one slot, and no list.
    for slot in slots if isinstance(slots, list) else [slots]:
        # A slot is centred N half slices from the anchor, and is M slices wide.
        centre_mhz, half_mhz = (
            ANCHOR_MHZ + int(slot["N"]) * SLICE_MHZ // 2,
            int(slot["M"]) * SLICE_MHZ // 2,
        )
        here = min(count, max(int(slot["M"]) // slices, 1))
        count -= here
        steps = [centre_mhz + round((k - here / 2) * spacing_mhz) for k in range(here + 1)]
        edges = [centre_mhz - half_mhz, *steps[1:-1], centre_mhz + half_mhz]
        for k in range(here):
            yield (steps[k] + steps[k + 1]) // 2, (edges[k], edges[k + 1])


def _site(uid: str) -> str:
    """GNPy calls a site's elements `roadm NAME` and `trx NAME`."""
    kind, _, rest = uid.replace("_", " ", uid.startswith(("roadm_", "trx_"))).partition(" ")
    name = rest if rest and kind.lower() in ("roadm", "trx") else uid
    return "".join(c if c.isprintable() else " " for c in name)[:100]
