"""Lasers as XML, by a profile: the filter that asks for them, their values, and their edit."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from lxml import etree

from supertune_drivers._decoding.formats.xml import xml_key
from supertune_drivers._netconf.elements import Element, leaf_text
from supertune_drivers._netconf.subtrees import config_of, filter_of
from supertune_drivers._profiles import Profile, Step, Steps
from supertune_drivers._profiles.patterns import Variables, fit


@dataclass(frozen=True)
class LaserEntry:
    """One laser, as a device holds it."""

    leaf: Element | None
    base_mhz: Fraction
    # None where it has no frequency.
    frequency_mhz: int | None


def read_lasers(profile: Profile, data: Element) -> dict[str, LaserEntry]:
    """Every entry in a reply's data that has the frequency's container, by channel name."""
    laser = profile.laser
    parts = {part: find_leaves(profile, data, leaf.steps) for part, leaf in laser.parts.items()}
    lasers = {}
    for name in find_leaves(profile, data, _container(laser.steps) or laser.steps[:-1]):
        raw = {part: leaf_text(found[name]) for part, found in parts.items() if name in found}
        base_mhz = laser.base_mhz(raw) or Fraction()
        lasers[name] = LaserEntry(parts["frequency"].get(name), base_mhz, laser.total_mhz(raw))
    return lasers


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


def laser_filter(profile: Profile, channels: Collection[str] | None) -> Element:
    """A subtree filter for these channels' frequencies (None: for all)."""
    if channels is None:
        # To list lasers that have no frequency too, ask for the whole container.
        paths = [_container(steps) or steps for steps in profile.frequency_paths(None)]
    else:
        paths = [steps for name in channels for steps in profile.frequency_paths(name)]
    return filter_of(profile, paths)


def edit(
    profile: Profile, frequencies_mhz: Mapping[str, int], lasers: Mapping[str, LaserEntry]
) -> Element:
    """The <config> that moves these lasers."""
    moves = (profile.retune(n, mhz, lasers[n].base_mhz) for n, mhz in frequencies_mhz.items())
    return config_of(profile, [change for move in moves for change in move])


def render_edit(profile: Profile, frequencies_mhz: Mapping[str, int]) -> str:
    """The <config> as text. An offset is only described, since its base is on the device."""
    laser = profile.laser
    if laser.base is None:
        unknown = dict.fromkeys(frequencies_mhz, LaserEntry(None, Fraction(), None))
        root = edit(profile, frequencies_mhz, unknown)
    else:
        moves = (profile.retune(name, mhz, Fraction(mhz)) for name, mhz in frequencies_mhz.items())
        root = config_of(profile, [change for move in moves for change in move])
        for name, leaf in find_leaves(profile, root, laser.steps).items():
            mhz, leaf.text = frequencies_mhz.get(name), None
            leaf.append(etree.Comment(f" {mhz} MHz less the base, in units of {laser.unit} "))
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
