"""A profile's paths, such as `/conf:configure/port[port-id={channel}]/dwdm/frequency`."""

import re
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

NAME = r"[A-Za-z_][A-Za-z0-9_.-]*"
_STEP = re.compile(rf"/(?:({NAME}):)?({NAME}|\{{\w+\}})((?:\[{NAME}=[^\]]*\])*)")
_KEY = re.compile(rf"\[({NAME})=([^\]]*)\]")
_VARIABLE = re.compile(r"\{(\w+)\}")
# `*` is any text, and `**` is an asterisk. A path inside a key may use either kind of quote.
_SPECIAL = {"*": ".*", "**": r"\*", "'": "['\"]", '"': "['\"]"}
_TOKEN = re.compile(r"""(\{\w+\}|\*\*?|['"])""")

Variables = Mapping[str, str]


class Step(NamedTuple):
    """One element of a path. In a profile its name and keys are templates; None is any key."""

    module: str
    name: str
    keys: tuple[tuple[str, str | None], ...] = ()


Steps = tuple[Step, ...]


@cache
def parse_steps(path: str) -> Steps:
    """A step without a module is in that of the step above. A ValueError says what is wrong."""
    steps: list[Step] = []
    position, module = 0, ""
    while position < len(path) or not steps:
        if not (match := _STEP.match(path, position)):
            raise ValueError(_why_no_step(path[position:], is_first=not steps))
        position, module = match.end(), match[1] or module
        keys = ((key, None if text == "*" else text) for key, text in _KEY.findall(match[3]))
        steps.append(Step(module, match[2], tuple(keys)))
    for step in steps:
        for template in (step.name, *(text or "" for _, text in step.keys)):
            check_template(template)
    return tuple(steps)


def _why_no_step(rest: str, *, is_first: bool) -> str:
    if is_first and not rest.startswith("/"):
        return "a path starts at the root; put `/` before it"
    if rest.startswith("["):
        key = rest[:40].partition("]")[0]
        return f"{key}] is not a key; write it as [name={{channel}}], with no prefix or spaces"
    return f"{rest[:40]!r} is not a step such as /module:name or /name[key=value]"


def check_template(template: str) -> str:
    names = variables_in(template)
    if len(set(names)) < len(names) or not all(map(str.isidentifier, names)):
        raise ValueError(f"in {template!r}, each name in braces must be a word that stands once")
    return template


def variables_in(template: str | None) -> list[str]:
    return _VARIABLE.findall(template or "")


def variables_of(steps: Steps) -> set[str]:
    templates = (text for step in steps for text in (step.name, *dict(step.keys).values()))
    return {name for text in templates for name in variables_in(text)}


def fill(template: str | None, variables: Variables) -> str | None:
    """The one text that fits a template, or None where several do."""
    if template is None or not variables.keys() >= {*variables_in(template)}:
        return None
    parts = _TOKEN.split(template)
    known = {"**": "*"} | {f"{{{name}}}": text for name, text in variables.items()}
    return None if "*" in parts else "".join(known.get(part, part) for part in parts)


def bind(steps: Steps, variables: Variables) -> Steps:
    """The path for these variables. It ends above a step whose very name is not known."""
    bound = []
    for module, template, keys in steps:
        if (name := fill(template, variables)) is None:
            break
        bound.append(Step(module, name, tuple((key, fill(text, variables)) for key, text in keys)))
    return tuple(bound)


def fit(template: str | None, text: str) -> dict[str, str] | None:
    """What each variable is in this text, or None if the text does not fit the template."""
    if template is None:
        return {}
    if match := _expression(template).fullmatch(text):
        return match.groupdict()
    # A constant may be an identity, which comes with its module's prefix.
    return {} if text.rpartition(":")[2] == template else None


@cache
def _expression(template: str) -> re.Pattern[str]:
    """Earlier variables take all they can, so that the first key may hold the separator."""
    parts = [
        f"(?P<{part[1:-1]}>.+)"
        if _VARIABLE.fullmatch(part)
        else _SPECIAL.get(part, re.escape(part))
        for part in _TOKEN.split(template)
    ]
    return re.compile("".join(parts), re.DOTALL)


def show(steps: Steps) -> str:
    """A path as gNMI's tools print it."""
    keyed = (
        name + "".join(f"[{key}={'*' if text is None else text}]" for key, text in keys)
        for _, name, keys in steps
    )
    return "/" + "/".join(keyed)
