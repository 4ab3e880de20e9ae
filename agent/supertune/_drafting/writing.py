"""Writes the draft configuration of a network."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import yaml
from pydantic import ValidationError

from supertune._config.root import Config
from supertune._config.yaml_text import comment, entry, flow
from supertune._drafting.filters import Arrangement, Beam, SharedFilter, arrange
from supertune._drafting.lightpath import Hop, Lightpaths
from supertune_common.errors import InputError
from supertune_common.port import Port
from supertune_common.settings import key_name, problems_of
from supertune_common.units import FREQUENCY, SPAN

_HEAD = """\
# A draft by `supertune draft`. It works as it stands, on simulated devices.
# For real ones, complete each line marked FILL IN, and check each marked GUESS.
# Every key is explained by `supertune schema --reference`.

mode: dry-run  # contacts no device. Then `observe`, which only reads, and last `live`
"""
_SIMULATION = """\
simulation:  # for dry runs: the most that each laser and each filter is off
  drift: {drift_ghz} GHz
  filter_drift: 1 GHz
"""
_DEVICES = """\
# FILL IN: each device's driver, address, user and secret. One stands for each site that the input
# names no device for. `supertune discover` shows what a device calls its channels.
devices:"""
_SUPERCHANNELS = """\
# One for each filter. A channel is described where it first appears, and `*name` stands for it.
# GUESS: each filter is as wide as its channels' slots. A real one's 3 dB width is a little less.
superchannels:"""
_COMMON = """\
    <<: &common  # holds for every filter
      settle: 20 s  # GUESS: `supertune commission` measures it
      window: 30 s
      max_step: 500 MHz"""
_LONGEST_NAME, _MOST_MISTAKES = 150, 20
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class NetworkDraft:
    text: str
    groups: list[str]
    filters: int
    notes: list[str]


def network_draft(paths: Lightpaths, name: str) -> NetworkDraft:
    """A configuration that is valid as it stands, or an InputError."""
    draft = _Writer(arrange(paths.found)).draft(name, paths.notes)
    try:
        Config.model_validate(yaml.load(draft.text, _LOADER))
    except ValidationError as error:
        lines = (f"{key_name(key)}: {text}" for key, text in problems_of(error)[:_MOST_MISTAKES])
        raise InputError("\n".join(["the draft would not be valid:", *lines])) from None
    return draft


class _Names:
    """Hands out each name once, with a number after it from the second time."""

    def __init__(self) -> None:
        self._given: Counter[str] = Counter()

    def unique(self, wish: str) -> str:
        name = wish = wish[:_LONGEST_NAME]
        while self._given[name]:
            self._given[wish] += 1
            name = f"{wish}-{self._given[wish]}"
        self._given[name] += 1
        return name


class _Writer:
    def __init__(self, arrangement: Arrangement) -> None:
        self._arrangement = arrangement
        self._names, self._anchor_names, self._channel_names = _Names(), _Names(), _Names()
        self._anchor_names.unique("common")
        self._anchors: dict[Beam, str] = {}
        self._channels: dict[object, str] = {}
        self._devices: dict[str, None] = {}

    def draft(self, name: str, notes: list[str]) -> NetworkDraft:
        groups, body = dict[str, list[str]](), list[str]()
        for filters in self._arrangement.groups:
            members = groups[self._names.unique(name)] = []
            for one in filters:
                low_mhz, high_mhz = one.edges_mhz
                wish = f"{one.hops[0].site}-{(low_mhz + high_mhz) / 2e6:.4f}"
                members.append(self._names.unique(wish))
                body += self._superchannel(members[-1], one, is_first=not body)
        notes = [*notes, *self._notes(len(groups))]
        lines = [_HEAD, *(comment(0, note) for note in notes), *[""] * bool(notes)]
        # Two lasers that are each other's oscillator must start within their receivers' reach.
        lines.append(_SIMULATION.format(drift_ghz=1.5 if self._arrangement.is_two_way else 2))
        lines += [
            _DEVICES,
            *self._device_lines(),
            "",
            _SUPERCHANNELS,
            *body,
            "",
            "groups:",
        ]
        for group, members in groups.items():
            lines += [f"  {flow(group)}:", *(f"    - {flow(member)}" for member in members)]
        count = sum(map(len, groups.values()))
        return NetworkDraft("\n".join(lines) + "\n", list(groups), count, notes)

    def _notes(self, groups: int) -> Iterator[str]:
        arrangement = self._arrangement
        if groups > 1:
            yield f"There are too many signals for one group, so {groups} that share no filter."
        if not arrangement.is_two_way and any(b.path.is_two_way for b in arrangement.forward):
            yield "Only some channels run both ways, so the reverse direction is only watched."
        if names := sorted(path.name for path in arrangement.opposed):
            yield f"Pinned, as they run against their neighbours: {', '.join(names)}."

    def _device_lines(self) -> Iterator[str]:
        hosts = _Names()
        for device in self._devices:
            yield f"  {flow(device)}:"
            yield entry(2, "driver", "netconf")
            # No name under .invalid is ever resolved.
            yield entry(2, "host", f"{hosts.unique(_slug(device, 50).lower())}.invalid", "FILL IN")
            yield entry(2, "username", "supertune", "FILL IN, with password_file and known_hosts")

    def _superchannel(self, name: str, one: SharedFilter, *, is_first: bool) -> Iterator[str]:
        low_mhz, high_mhz = one.edges_mhz
        yield from (comment(1, _way_through(hop)) for hop in one.hops)
        yield f"  {flow(name)}:"
        yield _COMMON if is_first else "    <<: *common"
        if is_first and self._arrangement.is_two_way:
            yield entry(3, "bidirectional", True)
        if is_first:
            yield comment(3, "triggers: {drop: 0.5 dB, every: 24 h}")
        yield entry(2, "center", FREQUENCY.show((low_mhz + high_mhz) // 2))
        yield entry(2, "width", SPAN.show(high_mhz - low_mhz))
        is_new = [b for b in one.beams if b in self._arrangement.forward and b not in self._anchors]
        yield "    subchannels:"
        for beam in one.beams:
            yield from self._subchannel(beam)
        watched = [b for b in is_new if b.path.is_two_way and not self._arrangement.is_two_way]
        if watched:
            yield "    watch:  # the reverse direction, whose local oscillators are the same lasers"
            yield from (f"      - {self._port(beam, beam.path.tx)}" for beam in watched)

    def _subchannel(self, beam: Beam) -> Iterator[str]:
        path, arrangement = beam.path, self._arrangement
        if beam in self._anchors:
            yield f"      - *{self._anchors[beam]}"
            return
        anchor = self._anchors[beam] = self._anchor_names.unique(_slug(path.name, 40))
        route = " > ".join(hop.site for hop in beam.hops)
        yield f"      - &{anchor}  {comment(0, f'{path.name}: {route}')}"
        yield entry(4, "frequency", FREQUENCY.show(path.frequency_mhz))
        yield entry(4, "symbol_rate", f"{path.symbol_rate_gbd:g} GBd")
        if beam not in arrangement.forward:
            why = "somebody else's" if path.is_foreign else "the reverse of a channel of ours"
            yield entry(4, "pinned", True, why)
            return
        tx, rx = (path.tx, path.rx)[:: beam.way]
        yield f"        tx: {self._port(beam, tx)}"
        yield f"        rx: {self._port(beam, rx)}"
        yield from (entry(4, key, value) for key, value in path.keys.items() if key != "power")
        power, reverse_power = (path.keys.get("power"), path.reverse_power)[:: beam.way]
        if power := power or reverse_power:
            yield entry(4, "power", power)
        if arrangement.is_two_way and reverse_power not in (None, power):
            yield f"        reverse: {flow({'power': reverse_power})}"
        if path.is_pinned or path in arrangement.opposed:
            yield entry(4, "pinned", True, "" if path.is_pinned else "it runs against a neighbour")

    def _port(self, beam: Beam, port: Port) -> str:
        self._devices[port.device] = None
        if port.channel:
            return flow({"device": port.device, "channel": port.channel})
        if beam.path not in self._channels:
            self._channels[beam.path] = self._channel_names.unique(
                f"OCH-{_slug(beam.path.name, 40)}"
            )
        keys = {"device": port.device, "channel": self._channels[beam.path]}
        return f"{flow(keys)}  # FILL IN: the channel"


def _way_through(hop: Hop) -> str:
    source = f"from {hop.comes_from}" if hop.comes_from else "added"
    return f"At {hop.site}: {source}, and {f'on to {hop.goes_to}' if hop.goes_to else 'dropped'}."


def _slug(text: str, longest: int) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", text)[:longest].strip("-") or "x"
