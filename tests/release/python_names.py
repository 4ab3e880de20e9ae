"""The public Python names, as an offer. Where a name is defined, and annotations, do not count."""

import dataclasses
import inspect
from enum import Enum
from importlib import import_module
from typing import Protocol

from pydantic import BaseModel

import supertune
import supertune_sim
from tests.release.links import PLAN_MHZ
from tests.release.offers import REQUIRED
from tests.release.plugin.acme_filed import snr_db

_MODULES = ("supertune", "supertune_sim", "supertune_drivers", "supertune_drivers.testing")
_INHERITED = {*dir(BaseModel), *dir(Exception)}


def tune(**options):
    """A run on the plug-in's physics."""
    link = {"center_mhz": 193_100_000, "width_mhz": 75_000, "symbol_rate_gbd": 32}
    return supertune.tune(snr_db, start_mhz=list(PLAN_MHZ.values()), **link, **options)


def offer():
    public = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(import_module, _MODULES)
        for name in module.__all__
    }
    found = {}
    for name, thing in public.items():
        found |= _class(name, thing, public) if inspect.isclass(thing) else _function(name, thing)
    # These hold objects whose classes have no public name.
    scenario = supertune_sim.load_scenario("paper-1")
    found |= _attributes("tune()", tune(max_measurements=8))
    return found | _attributes("load_scenario().subchannels[]", scenario.subchannels[0])


def _class(name, kind, public):
    bases = [other for other in public if public[other] in kind.__mro__[1:]]
    bases += [base.__name__ for base in (Exception, ValueError, str) if issubclass(kind, base)]
    found = {name: [f"subclass of {base}" for base in bases]}
    if issubclass(kind, Enum):
        return found | {f"{name}.{member.name}": [f"= {member.value!r}"] for member in kind}
    if dataclasses.is_dataclass(kind):
        found |= _parameters(name, inspect.signature(kind).parameters.values())
        found[name] += ["dataclass", *["frozen"] * kind.__dataclass_params__.frozen]
        found |= {f"{name}.{field.name}": ["attribute"] for field in dataclasses.fields(kind)}
    if issubclass(kind, BaseModel):
        found[name].append("pydantic model")
        for key, field in kind.model_fields.items():
            facts = [REQUIRED] if field.is_required() else _default(field.default)
            found[f"{name}.{key}"] = ["attribute", *facts]
    is_protocol = Protocol in kind.__bases__
    if is_protocol and _is_checkable(kind):
        found[name].append("works with isinstance")
    for key in dir(kind):
        if not key.startswith("_") and key not in _INHERITED and f"{name}.{key}" not in found:
            found |= _member(f"{name}.{key}", getattr(kind, key))
            # A third party's class would lack a new member.
            found[f"{name}.{key}"] += [REQUIRED] * is_protocol
    return found


def _is_checkable(protocol):
    try:
        return not isinstance(None, protocol)
    except TypeError:
        return False


def _member(name, member):
    if not callable(member):
        return {name: ["attribute"]}
    # The contract suite's tests are for pytest to call.
    return {name: []} if ".test_" in name else _function(name, member)


def _function(name, function):
    if not callable(function):
        return {name: []}
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    kind = "async function" if inspect.iscoroutinefunction(function) else "function"
    return {name: [kind]} | _parameters(name, parameters)


def _parameters(owner, parameters):
    found = {}
    for place, p in enumerate(parameters, start=1):
        facts = found[f"{owner}({p.name})"] = []
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            facts.append(p.kind.description)
            continue
        facts += [f"position {place}"] * (p.kind is not p.KEYWORD_ONLY)
        facts += ["keyword"] * (p.kind is not p.POSITIONAL_ONLY)
        facts += [REQUIRED] if p.default is p.empty else _default(p.default)
    return found


def _default(value):
    if isinstance(value, Enum):
        value = value.value
    is_plain = isinstance(value, str | int | float | None) or value == ()
    return ["optional", *[f"= {value!r}"] * is_plain]


def _attributes(name, value):
    if isinstance(value, list | tuple):
        return _attributes(f"{name}[]", value[0]) if value else {}
    if dataclasses.is_dataclass(value) or isinstance(value, BaseModel):
        keys = [key for key in dir(value) if not key.startswith("_") and key not in _INHERITED]
        found = {f"{name}.{key}": [] for key in keys}
        for key in keys:
            found |= _attributes(f"{name}.{key}", getattr(value, key))
        return found
    return {}
