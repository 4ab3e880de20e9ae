"""Fits a payload's path to a profile's. Collectors and devices leave containers out."""

from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

from supertune_drivers._decoding.paths import Keys, Path, key_of
from supertune_drivers._profiles.patterns import Step, Steps, Variables, fill, fit, variables_in


class PathFit(NamedTuple):
    variables: dict[str, str]
    # Whether no step was left out.
    is_whole: bool


class KeyMismatchError(Exception):
    """The names of a path fit, but one of its keys does not."""


def hyphenated(name: str) -> str:
    """Telegraf spells hyphens as underscores, so the two count as one."""
    return name.replace("_", "-")


def match(steps: Steps, path: Path) -> PathFit | None:
    """A path may lack any step that tells nothing, and have an envelope above its root."""
    # A reply may repeat the element that was asked for.
    rest = [element for element, _ in groupby(path)]
    pairs, has_root = [], False
    for step in reversed(steps):
        has_root = bool(rest) and _is_called(step, rest[-1][0])
        if has_root:
            pairs.append((step, rest.pop()))
        elif not pairs or _tells(step):
            return None
    if rest and not has_root:
        return None
    variables: dict[str, str] = {}
    for step, (name, key) in pairs:
        if variables_in(step.name):
            variables |= fit(step.name, key or name) or {}
        variables |= _fit_keys(step, key)
    return PathFit(variables, len(pairs) == len(steps))


def restore(steps: Steps, path: Path, tags: Mapping[str, str], known: Variables) -> Path | None:
    """The whole path that a collector's field stands for, or None if it is not this one.

    `known` is what a channel's name gives, where a topic has that in place of tags.
    """
    names = [hyphenated(step.name) for step in steps]
    *above, (last, _) = path
    # Telegraf joins the names of a JSON subtree as it spells hyphens.
    joined = next((n for n in range(len(names)) if "-".join(names[n:]) == last), None)
    if joined is None:
        return None
    given = dict(above)
    if not _is_within([name for name, _ in above], names[:joined]):
        return None
    whole = []
    for step, name in zip(steps, names, strict=True):
        keys = {
            key: text for key, each in step.keys if (text := _key(tags, name, key, each, known))
        }
        if (own := fill(step.name, known)) is None:
            return None
        whole.append((own, given.get(name) or key_of(keys, len(step.keys))))
    try:
        return tuple(whole) if match(steps, tuple(whole)) else None
    except KeyMismatchError:
        return None


def _key(
    tags: Mapping[str, str], entry: str, key: str, template: str | None, known: Variables
) -> str | None:
    tagged = tags.get(f"{entry}-{hyphenated(key)}", tags.get(hyphenated(key)))
    # A constant is never supplied: it may be what tells one metric from another.
    return fill(template, known) if tagged is None and variables_in(template) else tagged


def _is_within(names: list[str], whole: list[str]) -> bool:
    """Whether they come in this order. A `path` tag and a field may overlap."""
    remaining = iter(whole)
    return all(name in remaining for name in dict.fromkeys(names))


def _is_called(step: Step, name: str) -> bool:
    return bool(variables_in(step.name)) or hyphenated(step.name) == hyphenated(name)


def _tells(step: Step) -> bool:
    """Whether a step says which channel or which metric this is."""
    return bool(variables_in(step.name)) or any(text is not None for _, text in step.keys)


def _fit_keys(step: Step, key: str | None) -> dict[str, str]:
    wanted = [(name, template) for name, template in step.keys if template is not None]
    if isinstance(key, Keys):
        sent = key.by_name
    else:
        # A lone key comes without its name.
        sent = {wanted[0][0]: key} if len(wanted) == 1 and key is not None else {}
    variables: dict[str, str] = {}
    for name, template in wanted:
        if name not in sent:
            raise KeyMismatchError(f"it comes without the key `{name}` of `{step.name}`")
        if (found := fit(template, sent[name])) is None:
            raise KeyMismatchError(f"the profile reads none whose `{name}` is {sent[name][:60]!r}")
        variables |= found
    return variables
