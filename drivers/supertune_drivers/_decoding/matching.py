"""Fits a payload's path to a profile's. Collectors and devices leave containers out."""

from typing import NamedTuple

from supertune_drivers._decoding.paths import ENVELOPE, Element, Keys, Path
from supertune_drivers._profiles.patterns import Step, Steps, fit, variables_in


class PathFit(NamedTuple):
    variables: dict[str, str]
    # Whether no step was left out.
    is_whole: bool
    # Why its keys do not fit, though its names do.
    mismatches: list[str]


def hyphenated(name: str) -> str:
    """Telegraf spells hyphens as underscores, so the two count as one."""
    return name.replace("_", "-")


def match(steps: Steps, path: Path) -> PathFit | None:
    """A path may lack any step that tells nothing, and have an envelope above its root."""
    fitted = _match(steps, path)
    if fitted and not fitted.mismatches:
        return fitted
    # A reply may repeat the element that was asked for, with or without its keys.
    once = tuple(each for n, each in enumerate(path) if not (n and _repeats(each, path[n - 1])))
    return fitted if once == path else _match(steps, once) or fitted


def _repeats(element: Element, above: Element) -> bool:
    def texts(key: str | None) -> set[str]:
        return {*key.by_name.values()} if isinstance(key, Keys) else {key} if key else set()

    return element[0] == above[0] and texts(element[1]) <= texts(above[1])


def _match(steps: Steps, path: Path) -> PathFit | None:
    rest = list(path)
    while rest[1:] and rest[0][0] in ENVELOPE and rest[0][0] != steps[0].name:
        del rest[0]
    pairs, has_root, mismatches = [], False, []
    for step in reversed(steps):
        has_root = bool(rest) and _is_called(step, rest[-1][0])
        if has_root:
            pairs.append((step, rest.pop()))
        elif not pairs or (_tells(step) and rest):
            return None
        elif _tells(step):
            entry = f"`{step.name}`" if step.keys else "the row of its table"
            mismatches.append(f"its path starts below {entry}; capture whole paths")
    if rest and not has_root:
        return None
    variables: dict[str, str] = {}
    for step, (name, key) in reversed(pairs):
        if variables_in(step.name):
            variables |= fit(step.name, key or name) or {}
        mismatches += _fit_keys(step, key, variables)
    return PathFit(variables, len(pairs) == len(steps), mismatches)


def _is_called(step: Step, name: str) -> bool:
    return bool(variables_in(step.name)) or hyphenated(step.name) == hyphenated(name)


def _tells(step: Step) -> bool:
    """Whether a step says which channel or which metric this is."""
    return bool(variables_in(step.name)) or any(text is not None for _, text in step.keys)


def _fit_keys(step: Step, key: str | None, variables: dict[str, str]) -> list[str]:
    """Adds what the keys give to `variables`, and returns what is wrong with them."""
    wanted = [(name, template) for name, template in step.keys if template is not None]
    if isinstance(key, Keys):
        sent = key.by_name
    else:
        # A lone key comes without its name.
        sent = {wanted[0][0]: key} if len(wanted) == 1 and key is not None else {}
    mismatches = []
    for name, template in wanted:
        # Parsers and collectors leave out a key that is empty.
        if name not in sent and template:
            mismatches.append(f"it comes without the key `{name}` of `{step.name}`")
        elif (found := fit(template, sent.get(name, ""))) is None:
            mismatches.append(f"the profile reads none whose `{name}` is {sent[name][:60]!r}")
        elif any(variables.setdefault(word, text) != text for word, text in found.items()):
            mismatches.append(f"its `{name}` is that of another channel than its other keys")
    return mismatches
