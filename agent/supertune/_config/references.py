"""Checks the names that tie superchannels to devices.

It works on the raw keys, so that these mistakes are listed along with all the others.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from supertune._config.members import groups_by_member, member_problems, raw_list, raw_mapping
from supertune_common.errors import InputError
from supertune_common.settings import Key, Problem, key_name, suggest
from supertune_drivers.internal.registry import load_driver

# Each suggestion compares a name with every device's.
_MOST_COMPARISONS = 20_000


def reference_problems(data: Mapping[str, Any], *, is_by_hand: bool = False) -> Iterator[Problem]:
    """By hand, ports are only names, and superchannels that are tuned apart may use the same."""
    yield from member_problems(data)
    devices, groups = raw_mapping(data.get("devices")), groups_by_member(data)
    cures: dict[str, str] = {}
    uses: dict[tuple[str, bool, str, str], list[_Use]] = {}
    for key, role, port, tx in written_ports(raw_mapping(data.get("superchannels"))):
        device, channel = port.get("device"), port.get("channel")
        if not isinstance(device, str) or not isinstance(channel, str):
            continue
        tunes = role in ("tx", "far_end", "reverse.tx")
        if device not in devices:
            if device not in cures and len(cures) * len(devices) < _MOST_COMPARISONS:
                cures[device] = suggest(device, devices)
            cure = cures.get(device, "add it")
            yield (*key, "device"), f"no device is called {device[:200]!r}; {cure}"
        elif lack := lacking(raw_mapping(devices[device]).get("driver"), tunes=tunes):
            yield (*key, "device"), lack
        if role in ("tx", "far_end", "rx"):
            use = _Use(key, groups.get(str(key[1]), str(key[1])), tx)
            earlier = uses.setdefault((use.group * is_by_hand, tunes, device, channel), [])
            # The entries of one superchannel come in a row.
            for other in (*earlier[-1:], *earlier[:1]):
                if cure := _clash(other, use):
                    thing = f"{'laser' if tunes else 'receiver'} {device}/{channel}"
                    yield key, f"{thing} is also {key_name(other.key)}; {cure}"
                    break
            else:
                earlier.append(use)


class _Use(NamedTuple):
    key: Key
    group: str
    # That of its subchannel. Empty for somebody else's channel.
    tx: Mapping[str, Any]


def _clash(first: _Use, second: _Use) -> str:
    """The cure, unless both describe one signal that passes two filters."""
    names, role = (first.key[1], second.key[1]), second.key[-1]
    if names[0] == names[1] or first.key[-1] != role:
        return "list it once"
    if first.tx != second.tx:
        return "list it once, or give both subchannels the same `tx`"
    if first.group == second.group or role != "tx":
        return ""
    if (first.group, second.group) == names:
        how = f"add `groups: {{NAME: [{names[0]}, {names[1]}]}}`"
    else:
        how = f"put {names[0]} and {names[1]} in one group"
    return f"list it once or, if the signal passes both filters, {how}"


def written_ports(
    superchannels: Mapping[str, Any],
) -> Iterator[tuple[Key, str, Mapping[str, Any], Mapping[str, Any]]]:
    """Each one's key, its role and its keys, and the `tx` of its subchannel."""
    for name, superchannel in superchannels.items():
        for i, subchannel in _numbered(raw_mapping(superchannel).get("subchannels")):
            tx = raw_mapping(subchannel.get("tx"))
            for role in ("tx", "far_end", "rx"):
                key = ("superchannels", name, "subchannels", i, role)
                yield key, role, raw_mapping(subchannel.get(role)), tx
            for end, port in raw_mapping(subchannel.get("reverse")).items():
                yield (*key[:-1], "reverse", end), f"reverse.{end}", raw_mapping(port), tx
        for i, port in _numbered(raw_mapping(superchannel).get("watch")):
            yield ("superchannels", name, "watch", i), "watch", port, {}


def lacking(driver_name: Any, *, tunes: bool) -> str | None:
    """Why this driver cannot serve a laser or, without `tunes`, a receiver."""
    try:
        driver = load_driver(str(driver_name).strip().lower())
    except InputError:
        return None  # reported at the device
    if driver.tunes if tunes else driver.streams:
        return None
    return f"the {driver_name} driver cannot {'set lasers' if tunes else 'read SNR'}; use another"


def _numbered(value: Any) -> Iterator[tuple[int, Mapping[str, Any]]]:
    return enumerate(map(raw_mapping, raw_list(value)))
