"""Lasers as XML, by a profile: the filter that asks for them, their values, and their edit."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from lxml import etree

from supertune_common.errors import PermanentError
from supertune_drivers._decoding.values import BAND_MHZ
from supertune_drivers._netconf.elements import Element, child, leaf_text, operation
from supertune_drivers._netconf.profile import PathElement, Profile

_NUMBER = re.compile(r"[+-]?[0-9]{1,30}(?:\.[0-9]{1,30})?")


@dataclass(frozen=True)
class LaserEntry:
    """One entry of the profile's list, as a device holds it."""

    keys: tuple[str, ...]
    entry: Element
    leaf: Element | None
    base_mhz: Fraction
    # None where the entry has no frequency.
    frequency_mhz: int | None


def read_lasers(profile: Profile, data: Element) -> dict[str, LaserEntry]:
    """Every entry in a reply's data that has the leaf's container, by channel name."""
    *above, last = profile.leaf_steps(profile.frequency)
    base_steps = profile.leaf_steps(profile.base) if profile.base else None
    lasers = {}
    for keys, entry in _entries(data, profile.channel_steps, ()):
        if above and entry.find(above[0].tag) is None:
            continue
        leaf = _find(entry, [*above, last])
        value = _mhz(profile, leaf)
        base = _mhz(profile, _find(entry, base_steps)) if base_steps else Fraction()
        if base_steps and leaf is None:
            value = Fraction()  # an offset that was never set
        total = 0 if base is None or value is None else round(base + value)
        laser = LaserEntry(keys, entry, leaf, base or Fraction(), total if total > 0 else None)
        lasers[profile.separator.join(keys)] = laser
    return lasers


def laser_filter(profile: Profile, channels: Collection[str] | None) -> Element:
    """A subtree filter for these channels' frequencies (None: for all)."""
    root = operation("filter", type="subtree")
    every = [None] if channels is None else [_keys_of(profile, name) for name in channels]
    paths = [profile.leaf_steps(path) for path in (profile.base, profile.frequency) if path]
    for keys in every:
        entry = _add_entry(root, profile, keys, repeat_keys=False)
        for steps in paths:
            # To list lasers that have no frequency too, ask for the whole container.
            _add_path(entry, steps[:1] if keys is None else steps)
    return root


def edit(
    profile: Profile, frequencies_mhz: Mapping[str, int], lasers: Mapping[str, LaserEntry]
) -> Element:
    """The <config> that moves these lasers."""
    root = operation("config")
    for name, mhz in frequencies_mhz.items():
        leaf = _add_leaf(root, profile, lasers[name].keys)
        leaf.text = _spell(profile, name, mhz, lasers[name].base_mhz)
    return root


def render_edit(profile: Profile, frequencies_mhz: Mapping[str, int]) -> str:
    """The <config> as text. An offset is only described, since its base is on the device."""
    root = operation("config")
    for name, mhz in frequencies_mhz.items():
        leaf = _add_leaf(root, profile, _keys_of(profile, name))
        if profile.base:
            leaf.append(etree.Comment(f" {mhz} MHz less the base, in units of {profile.unit} "))
        else:
            leaf.text = _spell(profile, name, mhz, Fraction())
    return etree.tostring(root, encoding="unicode", pretty_print=True)


def _spell(profile: Profile, name: str, mhz: int, base_mhz: Fraction) -> str:
    # A server takes any number that fits the leaf's type.
    if not BAND_MHZ[0] < mhz < BAND_MHZ[1]:
        raise PermanentError(
            f"{mhz} MHz for {name!r} is in no optical band; check the plan's units"
        )
    digits = (mhz - base_mhz) / profile.digit_mhz
    if digits.denominator != 1:
        raise PermanentError(
            f"{mhz} MHz for {name!r} falls between the model's steps of "
            f"{float(profile.digit_mhz):g} MHz; check the device's `resolution`"
        )
    return f"{Decimal(digits.numerator).scaleb(-profile.decimals):f}"


def _mhz(profile: Profile, leaf: Element | None) -> Fraction | None:
    text = leaf_text(leaf)
    return Fraction(text) * profile.unit_mhz if _NUMBER.fullmatch(text) else None


def _find(parent: Element, steps: Iterable[PathElement]) -> Element | None:
    for step in steps:
        if (found := parent.find(step.tag)) is None:
            return None
        parent = found
    return parent


def _entries(
    parent: Element, steps: Sequence[PathElement], keys: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], Element]]:
    if not steps:
        yield keys, parent
        return
    for element in parent.iterchildren(steps[0].tag):
        yield from _entries(element, steps[1:], (*keys, *_key_values(element, steps[0])))


def _key_values(element: Element, step: PathElement) -> list[str]:
    return [leaf_text(element.find(step.beside(key))) for key in step.keys]


def _keys_of(profile: Profile, channel: str) -> list[str]:
    """Split a channel's name from the right, so that the first key may hold the separator."""
    names = [f"<{step.name} {key}>" for step in profile.channel_steps for key in step.keys]
    keys = channel.rsplit(profile.separator, len(names) - 1)
    if len(keys) < len(names):
        form = profile.separator.join(names)
        raise PermanentError(f"channel {channel!r} must have the form {form} with this profile")
    return keys


def _add_leaf(root: Element, profile: Profile, keys: Sequence[str]) -> Element:
    entry = _add_entry(root, profile, keys, repeat_keys=True)
    return _add_path(entry, profile.leaf_steps(profile.frequency))


def _add_entry(
    parent: Element, profile: Profile, keys: Sequence[str] | None, *, repeat_keys: bool
) -> Element:
    """Find or add a channel's entry. With no keys given, the key leaves are left empty."""
    remaining = iter(keys or ())
    for step in profile.channel_steps:
        values = [next(remaining, "") for _ in step.keys]
        siblings = parent.iterchildren(step.tag)
        element = next((e for e in siblings if _key_values(e, step) == values), None)
        if element is None:
            element = child(parent, step.tag)
            _add_keys(element, step, values)
            if repeat_keys and step.keys and profile.repeat_keys_in:
                _add_keys(child(element, step.beside(profile.repeat_keys_in)), step, values)
        parent = element
    return parent


def _add_keys(parent: Element, step: PathElement, values: Sequence[str]) -> None:
    for key, value in zip(step.keys, values, strict=True):
        child(parent, step.beside(key), value or None)


def _add_path(parent: Element, steps: Iterable[PathElement]) -> Element:
    for step in steps:
        found = parent.find(step.tag)
        parent = child(parent, step.tag) if found is None else found
    return parent
