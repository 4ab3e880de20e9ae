"""Reads the spans and amplifiers between two end points of a GNPy network.

The file alone is not enough: GNPy's design step adds amplifiers and sets their gains. So the
network is designed and its reference channels are propagated, and then each element is read.
"""

import functools
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from supertune_common.settings import (
    Key,
    LocalPath,
    Model,
    invalid,
    key_name,
    problems_of,
    suggest,
)
from supertune_sim._scenario.elements import Amplifier, Element, Fiber, Filter, Loss, net_gain_db

_LIGHT_SPEED_M_S = 299_792_458.0
_PLANCK_J_S = 6.626_070_15e-34
_OSNR_BAND_HZ = 12.5e9
# Gains and noise figures are read from the nearest reference channel, if there is one this near.
_NEAR_HZ = 500e9


class GnpyPath(Model):
    """A path through a GNPy network."""

    network: LocalPath = Field(description="GNPy's network file: JSON, XLS or XLSX.")
    equipment: LocalPath | None = Field(
        None, description="GNPy's equipment library. By default, the one that GNPy ships."
    )
    source: str = Field(description="The uid of the sending transceiver.")
    destination: str = Field(description="The uid of the receiving transceiver.")
    via: tuple[str, ...] = Field(
        (), description="The uids of elements to pass, in order. By default, the shortest path."
    )
    roadm_filter: Filter | None = Field(
        Filter(), description="The filter of each ROADM, which GNPy does not know; or null."
    )


@dataclass(frozen=True)
class SpanTaken:
    uid: str
    length_km: float
    # With its connectors.
    loss_db: float


@dataclass(frozen=True)
class PathTaken:
    """What was taken from the network, by GNPy's uids, in the order that the light passes."""

    source: str
    destination: str
    roadms: tuple[str, ...]
    spans: tuple[SpanTaken, ...]
    amplifiers: tuple[str, ...]

    @property
    def summary(self) -> str:
        length_km = sum(span.length_km for span in self.spans)
        counts = {"span": self.spans, "amplifier": self.amplifiers, "ROADM": self.roadms}
        parts = (f"{len(ones)} {name}{'s' * (len(ones) != 1)}" for name, ones in counts.items())
        stops = " > ".join((self.source, *self.roadms, self.destination))
        return f"{stops} ({length_km:.1f} km: {', '.join(parts)})"


@dataclass(frozen=True)
class ImportedLink:
    """A path's elements, and the power at which its design launches each channel."""

    elements: tuple[Element, ...]
    power_dbm: float
    taken: PathTaken


def import_path(path: GnpyPath, center_mhz: int) -> ImportedLink:
    """The link as a superchannel at this frequency sees it. Errors blame keys below `gnpy`."""
    if find_spec("gnpy") is None:
        raise _blame((), "needs GNPy; install it with: pip install gnpy")
    versions = (_version("network", path.network), _version("equipment", path.equipment))
    with _quiet():
        nodes, channels_hz, power_dbm = _propagated(path, versions)
        center_hz = center_mhz * 1e6
        if abs(channels_hz - center_hz).min() > _NEAR_HZ:
            band = f"{channels_hz.min() / 1e12:g} to {channels_hz.max() / 1e12:g} THz"
            raise _blame((), f"this network is designed for {band}; move `center` into that band")
        channel = int(abs(channels_hz - center_hz).argmin())
        elements: list[Element] = []
        for before, node, after in zip(nodes, nodes[1:], nodes[2:], strict=False):
            with _reading((), f"cannot simulate {node.uid!r}"):
                if type(node).__name__ == "Roadm":
                    elements += _roadm(before, node, after, channel, center_hz)
                    elements += [path.roadm_filter] if path.roadm_filter else []
                else:
                    elements += _line_elements(node, center_hz)
    return ImportedLink(tuple(elements), power_dbm, _taken(nodes, center_hz))


def _taken(nodes: list[Any], center_hz: float) -> PathTaken:
    def of(*kinds: str) -> list[Any]:
        return [node for node in nodes if type(node).__name__ in kinds]

    def span(node: Any) -> SpanTaken:
        loss_db = -sum(map(net_gain_db, _fiber(node, center_hz)))
        return SpanTaken(node.uid, float(node.params.length) / 1e3, loss_db)

    return PathTaken(
        nodes[0].uid,
        nodes[-1].uid,
        tuple(node.uid for node in of("Roadm")),
        tuple(map(span, of("Fiber"))),
        tuple(node.uid for node in of("Edfa", "Multiband_amplifier")),
    )


def _blame(key: Key, text: str) -> ValidationError:
    return invalid([(("gnpy", *key), text)])


def _version(key: str, file: Path | None) -> int:
    try:
        if file is not None and not file.is_file():
            raise _blame((key,), f"{file} is not a file; check the path")
        return file.stat().st_mtime_ns if file else 0
    except OSError as error:
        raise _blame((key,), f"cannot read it: {error.strerror}") from None


@contextmanager
def _quiet() -> Iterator[None]:
    """GNPy logs each design choice, for the whole network, as a warning."""
    logger = logging.getLogger("gnpy")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _reading(key: Key, what: str) -> Iterator[None]:
    """GNPy answers a wrong file with almost any kind of exception."""
    try:
        yield
    except ValidationError as error:
        reasons = (f"{key_name(inner)} {text}" for inner, text in problems_of(error))
        raise _blame(key, f"{what}: {'; '.join(reasons)}") from None
    except Exception as error:
        reason = " ".join(str(error).split())[:300]
        raise _blame(key, f"{what} ({type(error).__name__}: {reason})") from None


@functools.lru_cache(maxsize=16)
def _propagated(path: GnpyPath, _versions: tuple[int, int]) -> tuple[list[Any], Any, float]:
    """The path's nodes once the reference channels have passed, the channels, and their power."""
    from gnpy.core.elements import RamanFiber, Transceiver
    from gnpy.tools.json_io import load_equipments_and_configs, load_network
    from gnpy.tools.worker_utils import designed_network
    from gnpy.topology.request import compute_constrained_path, propagate

    with _reading(("equipment",), "GNPy cannot read this equipment library"):
        equipment = load_equipments_and_configs(path.equipment, [], [])
    with _reading(("network",), "GNPy cannot read this network with its `equipment`"):
        network = load_network(path.network, equipment)
    ends = [node.uid for node in network if isinstance(node, Transceiver)]
    source = _uid(("source",), path.source, ends, "trx")
    destination = _uid(("destination",), path.destination, ends, "trx")
    if source == destination:
        raise _blame(("destination",), "is the same as `source`; name the other end")
    uids = [node.uid for node in network]
    stops = [*(_uid(("via", i), uid, uids, "roadm") for i, uid in enumerate(path.via)), destination]
    with _reading(("network",), "GNPy cannot design this network"):
        strict = ["STRICT"] * len(stops)
        network, request, _ = designed_network(
            equipment, network, source, destination, stops, strict
        )
        nodes = compute_constrained_path(network, request)
    if not nodes:
        raise _blame(
            ("destination",), f"no path leads there from {source!r}; check the ends and `via`"
        )
    if pumped := next((node for node in nodes if isinstance(node, RamanFiber)), None):
        raise _blame((), f"{pumped.uid!r} is Raman-pumped, which is not modelled; use `elements`")
    with _reading(("network",), "GNPy cannot propagate along this path"):
        channels = propagate(nodes, request, equipment)
    return nodes, channels.frequency, 10 * math.log10(request.tx_power * 1e3)


def _uid(key: Key, name: str, uids: list[str], prefix: str) -> str:
    """A site's name will do for its `trx NAME` or `roadm NAME`."""
    for candidate in (name, f"{prefix} {name}"):
        if candidate in uids:
            return candidate
    raise _blame(key, f"{name[:100]!r} is not in the network; {suggest(name, uids)}")


def _loss(loss_db: float | None) -> list[Element]:
    return [Loss(loss_db=float(loss_db))] if loss_db and loss_db > 1e-6 else []


def _roadm(before: Any, roadm: Any, after: Any, channel: int, center_hz: float) -> list[Element]:
    """A loss, and the noise of adding or dropping as that of an amplifier without gain."""
    import numpy as np

    elements = _loss(roadm.loss_pch_db[channel])
    osnr_db = roadm.get_impairment("roadm-osnr", np.array([center_hz]), before.uid, after.uid)
    if osnr_db is not None:
        noise_w = 1e-3 * 10 ** ((roadm.pch_out_dbm[channel] - osnr_db[0]) / 10)
        photons = noise_w / (_PLANCK_J_S * center_hz * _OSNR_BAND_HZ)
        elements.append(Amplifier(gain_db=0.0, noise_figure_db=10 * math.log10(1 + photons)))
    return elements


def _line_elements(node: Any, center_hz: float) -> list[Element]:
    kind = type(node).__name__
    if kind == "Fiber":
        return _fiber(node, center_hz)
    if kind == "Edfa":
        return _amplifier(node, center_hz)
    if kind == "Multiband_amplifier":
        lit = (band for band in node.amplifiers.values() if band.channel_freq is not None)
        return _amplifier(min(lit, key=lambda b: abs(b.channel_freq - center_hz).min()), center_hz)
    if kind == "Fused":
        return _loss(node.loss)
    raise ValueError(f"a {kind} inside a path is not modelled")


def _fiber(node: Any, center_hz: float) -> list[Element]:
    params = node.params
    dispersion_s_m2 = -2 * math.pi * center_hz**2 * float(node.beta2(center_hz)) / _LIGHT_SPEED_M_S
    fiber = Fiber(
        length_km=params.length / 1e3,
        attenuation=float(node.loss_coef_func(center_hz)) * 1e3,
        dispersion=dispersion_s_m2 * 1e6,
        gamma=float(node.gamma(center_hz)) * 1e3,
    )
    lumped_db = -10 * sum(map(math.log10, node.lumped_losses))
    return [*_loss(params.con_in + params.att_in), fiber, *_loss(params.con_out + lumped_db)]


def _amplifier(node: Any, center_hz: float) -> list[Element]:
    import numpy as np

    channels_hz = node.channel_freq
    gains_db = np.broadcast_to(node.gprofile, channels_hz.shape)
    figures_db = np.broadcast_to(node.nf, channels_hz.shape)
    below, gain_db, above = np.interp(center_hz + np.array([-1e11, 0, 1e11]), channels_hz, gains_db)
    figure_db = float(figures_db[np.abs(channels_hz - center_hz).argmin()])
    amplifier = Amplifier(
        gain_db=max(float(gain_db), 0.0),
        noise_figure_db=figure_db if math.isfinite(figure_db) else None,
        tilt=round(float(above - below) / 0.2, 6),
    )
    return [*_loss(node.in_voa), amplifier, *_loss(node.out_voa - min(gain_db, 0.0))]
