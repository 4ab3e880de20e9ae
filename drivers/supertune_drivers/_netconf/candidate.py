"""Tells whether the candidate datastore holds changes that are not ours."""

import copy
from collections import Counter
from collections.abc import Collection, Iterator
from typing import TypeAlias, cast

from lxml import etree

from supertune_drivers._laser_settings import Values
from supertune_drivers._netconf.elements import Element, leaf_text
from supertune_drivers._netconf.lasers import find_leaf, read_lasers
from supertune_drivers._profiles import Profile, Steps

_Shape: TypeAlias = "tuple[str, str, tuple[_Shape, ...]]"

_OPENCONFIG = "{http://openconfig.net/yang/"
_OPENCONFIG_BRANCHES = (
    "*[local-name()='terminal-device']"
    "|*[local-name()='components'][*/*[local-name()='optical-channel']]"
)


def difference(running: Element, candidate: Element) -> str | None:
    """Where the two first differ, as a path with no values, since a value may be a secret.

    Attributes and order do not count: servers stamp times in the one, and choose the other.
    """
    if _as_bytes(running) == _as_bytes(candidate):
        return None
    running, candidate = _in_openconfig(running), _in_openconfig(candidate)
    left, right = _shape(running), _shape(candidate)
    if any(_is_state(e.tag) for data in (running, candidate) for e in data.iter("{*}state")):
        left, right = _without_state(left), _without_state(right)
    return None if left[2] == right[2] else "/" + "/".join(_path(left, right))


def holds_only(
    profile: Profile,
    running: Element,
    candidate: Element,
    values: Values,
    switches: Collection[Steps] = (),
) -> bool:
    """Whether the candidate would equal running, but for these settings and switches."""
    running, candidate = copy.deepcopy(running), copy.deepcopy(candidate)
    before, after = read_lasers(profile, running), read_lasers(profile, candidate)
    ours = [find_leaf(profile, data, steps) for steps in switches for data in (running, candidate)]
    for key, value in values.items():
        if key in before and key in after and after[key].value == value:
            ours += [before[key].leaf, after[key].leaf]
    for leaf in ours:
        if leaf is not None and (parent := leaf.getparent()) is not None:
            parent.remove(leaf)
    return difference(running, candidate) is None


def _as_bytes(data: Element) -> list[bytes]:
    return [etree.tostring(top) for top in data]


def _in_openconfig(data: Element) -> Element:
    """A server may answer in a wrong namespace, and then its readings would not be recognised.

    Only branches that no other model has are taken for OpenConfig's.
    """

    def strays(root: Element) -> list[Element]:
        tops = root.xpath(_OPENCONFIG_BRANCHES)
        return [top for top in cast(list[Element], tops) if not top.tag.startswith(_OPENCONFIG)]

    if strays(data):
        data = copy.deepcopy(data)
        for top in strays(data):
            for element in top.iter("*"):
                element.tag = f"{_OPENCONFIG}}}{etree.QName(element).localname}"
    return data


def _shape(element: Element) -> _Shape:
    children = sorted(_shape(below) for below in element.iterchildren("*"))
    return element.tag, _value(element), tuple(children)


def _value(element: Element) -> str:
    """An identity's prefix is the server's choice, in each reply."""
    text = leaf_text(element)
    prefix, colon, name = text.partition(":")
    return f"{{{element.nsmap[prefix]}}}{name}" if colon and prefix in element.nsmap else text


def _is_state(tag: str) -> bool:
    return tag.startswith(_OPENCONFIG) and tag.endswith("}state")


def _without_state(shape: _Shape) -> _Shape:
    """Some servers put live readings in a configuration. OpenConfig shows which they are.

    It keeps them in `state` and settings in `config`, so a branch with only keys left goes too.
    """
    tag, text, children = shape
    if tag.endswith("}config"):
        return shape
    kept = (_without_state(below) for below in children if not _is_state(below[0]))
    return tag, text, tuple(sorted(below for below in kept if below[1] or _has_setting(below)))


def _has_setting(shape: _Shape) -> bool:
    tag, _, children = shape
    may_be_one = tag.endswith("}config") or not tag.startswith(_OPENCONFIG)
    return may_be_one or any(map(_has_setting, children))


def _path(left: _Shape, right: _Shape) -> Iterator[str]:
    lefts, rights = Counter(left[2]), Counter(right[2])
    gone, new = list(lefts - rights), list(rights - lefts)
    if new or gone:
        changed = (new or gone)[0]
        yield etree.QName(changed[0]).localname
        if new and (old := next((shape for shape in gone if shape[0] == changed[0]), None)):
            yield from _path(old, changed)
