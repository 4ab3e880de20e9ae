"""The commands, their flags and their arguments, as an offer."""

from enum import Enum, EnumType
from pathlib import Path
from typing import get_args

import typer.main

from supertune._cli.app import app
from tests.release.offers import REQUIRED


def offer():
    root = typer.main.get_command(app)
    found = _command("supertune", root)
    for name in root.list_commands(None):
        found |= _command(f"supertune {name}", root.get_command(None, name))
    return found


def _command(name, command):
    found, arguments = {name: []}, 0
    for param in command.params:
        if param.param_type_name == "argument":
            arguments += 1
            found[f"{name} argument-{arguments}"] = _facts(param)
        else:
            for flag in (*param.opts, *param.secondary_opts):
                found[f"{name} {flag}"] = _facts(param)
                # A short form must go on meaning the same.
                if not flag.startswith("--"):
                    found[f"{name} {flag}"] = [f"is {o}" for o in param.opts if o != flag]
    return found


def _facts(param):
    if getattr(param, "is_flag", False):
        return ["switch", f"= {param.default}"]
    default = param.default.value if isinstance(param.default, Enum) else param.default
    facts = ["takes a value", *["repeats"] * param.multiple, *[REQUIRED] * param.required]
    facts += [f"= {str(default)!r}"] * isinstance(default, str | int | float | Path)
    facts += [f"from {param.envvar}"] * bool(param.envvar)
    return facts + [f"may be {choice}" for choice in _choices(param)]


def _choices(param):
    # Older versions of typer have click's types.
    if hasattr(param, "type"):
        return getattr(param.type, "choices", ())
    kind = param.type_descriptor.annotation
    enums = [one for one in (kind, *get_args(kind)) if isinstance(one, EnumType)]
    return [member.value for enum in enums for member in enum]
