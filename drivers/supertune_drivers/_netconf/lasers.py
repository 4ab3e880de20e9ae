"""Lasers as XML, by a profile: the filter that asks for them, their values, and their edit."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby

from lxml import etree

from supertune_drivers._decoding.formats.xml import xml_key
from supertune_drivers._laser_settings import SettingKey, Values, channels_of, in_safe_order
from supertune_drivers._netconf.elements import Element, leaf_text
from supertune_drivers._netconf.subtrees import config_of, filter_of
from supertune_drivers._profiles import Profile, Step, Steps
from supertune_drivers._profiles.patterns import Variables, fit


@dataclass(frozen=True)
class LaserEntry:
    """One setting of a laser, as a device holds it."""

    leaf: Element | None
    base_mhz: Fraction
    # None where it is not set.
    value: float | None


Entries = Mapping[SettingKey, LaserEntry]


def read_lasers(profile: Profile, data: Element) -> dict[SettingKey, LaserEntry]:
    """The frequency of every entry in a reply's data that has its container, and every power."""
    laser = profile.laser
    parts = {part: find_leaves(profile, data, leaf.steps) for part, leaf in laser.parts.items()}
    entries = {}
    for name in find_leaves(profile, data, _container(laser.steps) or laser.steps[:-1]):
        raw = {part: leaf_text(found[name]) for part, found in parts.items() if name in found}
        leaf, base_mhz = parts["frequency"].get(name), laser.base_mhz(raw) or Fraction()
        entries[SettingKey(name)] = LaserEntry(leaf, base_mhz, laser.total_mhz(raw))
    if power := profile.power:
        for name, leaf in find_leaves(profile, data, power.steps).items():
            entry = LaserEntry(leaf, Fraction(), power.dbm(leaf_text(leaf)))
            entries[SettingKey(name, "power")] = entry
    return entries


def values_in(entries: Entries) -> dict[SettingKey, float | None]:
    return {key: entry.value for key, entry in entries.items()}


def find_leaves(profile: Profile, data: Element, steps: Steps) -> dict[str, Element]:
    """The element at one of the profile's paths, for each channel that has it."""
    found = (
        (profile.name_from(each), element) for each, element in _find(profile, data, steps, {})
    )
    return {name: element for name, element in found if name}


def find_leaf(profile: Profile, data: Element, steps: Steps) -> Element | None:
    """The element at a path whose keys are filled in."""
    found = [data]
    for step in steps:
        found = [
            element
            for parent in found
            for element in _children(profile, parent, step)
            if all(text in (None, xml_key(element, key)) for key, text in step.keys)
        ]
    return next(iter(found), None)


def laser_filter(profile: Profile, keys: Collection[SettingKey] | None) -> Element:
    """A subtree filter for these settings (None: for all)."""
    paths = profile.setting_paths(keys)
    if keys is None:
        # To list lasers that have no frequency too, ask for the whole container.
        paths = [_container(steps) or steps for steps in paths]
    return filter_of(profile, paths)


def edits(profile: Profile, targets: Values, entries: Entries) -> list[Element]:
    """The <config> that sets these. There are several where one could not keep their order."""
    ordered = in_safe_order(targets, values_in(entries))
    # XML has all of a laser's leaves in one place, which is that of the first.
    tuned = [key.channel for key in ordered if not key.is_power]
    is_kept = tuned == [name for name in channels_of(ordered) if name in tuned]
    bases_mhz = {key: entry.base_mhz for key, entry in entries.items()}
    parts = groupby(ordered.items(), lambda item: is_kept or item[0].kind)
    return [config_of(profile, profile.edit(dict(part), bases_mhz)) for _, part in parts]


def render_edit(profile: Profile, values: Values) -> str:
    """The <config> as text. An offset is only described, since its base is on the device."""
    root = config_of(profile, profile.edit(values, None))
    if profile.laser.base:
        for leaf in find_leaves(profile, root, profile.laser.steps).values():
            leaf.append(etree.Comment(f" {leaf.text} "))
            leaf.text = None
    return etree.tostring(root, encoding="unicode", pretty_print=True)


def _container(steps: Steps) -> Steps | None:
    """What holds a leaf directly below its list's entry, unless the leaf is there itself."""
    below = 1 + max(depth for depth, step in enumerate(steps) if step.keys or not depth)
    return steps[: below + 1] if below + 1 < len(steps) else None


def _find(
    profile: Profile, parent: Element, steps: Steps, known: Variables
) -> Iterator[tuple[Variables, Element]]:
    if not steps:
        yield known, parent
        return
    for element in _children(profile, parent, steps[0]):
        fits = [fit(template, xml_key(element, key) or "") for key, template in steps[0].keys]
        if None not in fits:
            found = {name: text for each in fits if each for name, text in each.items()}
            yield from _find(profile, element, steps[1:], {**known, **found})


def _children(profile: Profile, parent: Element, step: Step) -> Iterable[Element]:
    """Some servers answer in a wrong namespace, or in none. The right one wins where it is."""
    proper = parent.findall(f"{{{profile.namespaces.get(step.module, '')}}}{step.name}")
    return proper or parent.iterchildren(f"{{*}}{step.name}")
