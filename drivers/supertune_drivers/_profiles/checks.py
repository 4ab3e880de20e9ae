"""The mistakes in a profile that lie between its keys."""

import re
from collections.abc import Iterator

from supertune_common.quality import Metric
from supertune_common.settings import Key, Problem
from supertune_drivers._profiles.leaves import Leaf, Switch, WrittenLeaf, quantity
from supertune_drivers._profiles.patterns import (
    NAME,
    Steps,
    parse_steps,
    variables_in,
    variables_of,
)
from supertune_drivers._profiles.profile import CHANNEL, LOGICAL_CHANNEL, Profile

_FREQUENCY = ("Hz", "THz or 100 MHz")
_RATIO = ("db", "dB or 0.1 dB")
# The kind of unit that each metric takes, and examples of it.
UNITS = {
    Metric.SNR: _RATIO,
    Metric.Q: _RATIO,
    Metric.OSNR: _RATIO,
    Metric.EVM: ("%", "% or 0.01 %"),
    Metric.BER: ("", "1e-18"),
    Metric.UNCORRECTABLE_BLOCKS: ("", "1"),
    Metric.FREQUENCY: _FREQUENCY,
    Metric.CARRIER_OFFSET: _FREQUENCY,
}


def problems_in(profile: Profile) -> Iterator[Problem]:
    """Of a profile that has inherited what it leaves out."""
    if profile.frequency is None:
        yield ("frequency",), "this key is required, unless `extends` supplies it; add it"
        return
    if len({frozenset(variables_in(template)) for template in profile.channel}) > 1:
        yield ("channel",), "each of the names must have the same words in braces"
    if profile.fine_tuning.disable_first and profile.switch is None:
        yield ("fine_tuning", "disable_first"), "needs `switch`; add it"
    if profile.laser.encoding == "wavelength" and profile.fine_tuning.available:
        text = "a wavelength is too coarse to tune by; set `fine_tuning: {available: false}`"
        yield ("frequency", "encoding"), text
    yield from _leaf_problems(profile)
    for name, leaf in (("frequency", profile.frequency), ("power", profile.power)):
        if leaf and (problem := _written_problem(leaf)):
            yield (name, problem[0]), problem[1]
    if profile.switch and (cure := _switch_problem(profile.switch)):
        yield ("switch", "enabled"), cure


def _written_problem(leaf: WrittenLeaf) -> tuple[str, str] | None:
    """The key by which it would be written as a value that the device cannot take."""
    if leaf.encoding == "wavelength":
        return None  # it is only read
    if leaf.encoding != "number" or leaf.values or leaf.unless:
        key = "values" if leaf.values else "unless" if leaf.unless else "encoding"
        return key, "is only for a leaf that is read; leave it out"
    if leaf.type in ("boolean", "empty"):
        return "type", "cannot hold a number; copy the leaf's type from its model"
    if leaf.type == "decimal64" and not leaf.decimals:
        return "type", "needs `decimals`; copy the leaf's fraction-digits from its model"
    if "int" in leaf.type and leaf.decimals:
        return "decimals", "an integer has none; put its scale in `unit`, as in 100 MHz"
    return ("unit", "must be above 0") if leaf.scale < 0 else None


def _switch_problem(switch: Switch) -> str | None:
    words = {"boolean": {"true", "false"}, "empty": {"present", "absent"}}.get(switch.type)
    if switch.enabled == switch.disabled:
        return "must differ from `disabled`"
    if words and not {switch.enabled, switch.disabled} <= {*words, "absent"}:
        return f"this and `disabled` must be {' and '.join(sorted(words))} for its `type`"
    return None


def _leaf_problems(profile: Profile) -> Iterator[Problem]:
    for key, leaf, (kind, example) in _leaves(profile):
        if leaf.unit and quantity(leaf.unit)[1] != kind:
            yield (*key, "unit"), f"is not a unit of this quantity; write one such as {example}"
        yield from _path_problems(profile, (*key, "path"), leaf.steps)
        if leaf.rpc:
            yield from _module_problems(profile, (*key, "rpc"), parse_steps(leaf.rpc))
    written = {"frequency": profile.frequency, "power": profile.power, "switch": profile.switch}
    for name, setting in written.items():
        keys = [text for step in setting.steps for _, text in step.keys] if setting else []
        if any(text is None or "*" in text for text in keys):
            yield (name, "path"), "a path that is written cannot hold `*`; give each key"
    if profile.switch:
        yield from _path_problems(profile, ("switch", "path"), profile.switch.steps)
    for name in ("assignments", "alarms", "media_channels"):
        if path := getattr(profile, name):
            yield from _module_problems(profile, (name,), parse_steps(path))


def _leaves(profile: Profile) -> Iterator[tuple[Key, Leaf, tuple[str, str]]]:
    laser = profile.laser
    yield ("frequency",), laser, _FREQUENCY
    if laser.base:
        yield ("frequency", "base"), laser.base, ("", "1") if laser.base.times else _FREQUENCY
        if laser.base.times:
            yield ("frequency", "base", "times"), laser.base.times, _FREQUENCY
    if profile.power:
        yield ("power",), profile.power, ("dbm", "dBm or 0.1 dBm")
    for part, leaf in profile.fine_tuning.parts.items():
        yield ("fine_tuning", part), leaf, _FREQUENCY
    for metric, leaves in profile.metrics.items():
        for position, leaf in enumerate(leaves):
            place = (position,) if len(leaves) > 1 else ()
            yield ("metrics", metric.value, *place), leaf, UNITS[metric]


def _path_problems(profile: Profile, key: Key, steps: Steps) -> Iterator[Problem]:
    yield from _module_problems(profile, key, steps)
    parts, used = set(variables_in(profile.channel[0])), variables_of(steps)
    if unknown := sorted(used - parts - {CHANNEL, LOGICAL_CHANNEL}):
        yield key, f"{{{unknown[0]}}} is not a part of a channel's name; add it to `channel`"
    elif not (used >= parts or used & {CHANNEL, LOGICAL_CHANNEL}):
        yield key, "names no channel; put it in a key, as in port[name={channel}]"
    for name, text in (pair for step in steps for pair in step.keys):
        if text and text[0] in "'\"" and text[0] == text[-1]:
            yield key, f"the quotes would be a part of the key `{name}`; leave them out"
        elif text and re.search(rf"\}} *, *{NAME}=", text):
            yield key, "give each key its own brackets, as in [slot={slot}][port={port}]"
    if steps[-1].keys or variables_in(steps[-1].name):
        yield key, "must end in a leaf; add its name"


def _module_problems(profile: Profile, key: Key, steps: Steps) -> Iterator[Problem]:
    for module in sorted({step.module for step in steps} - {"", *profile.namespaces}):
        yield key, f"module {module!r} is unknown; add it to `namespaces`"
