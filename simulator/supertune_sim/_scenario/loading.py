"""Finds a scenario by its built-in name or its path."""

import functools
import os
import re
from pathlib import Path

from supertune_common.errors import InputError
from supertune_common.settings import suggest
from supertune_common.spelling import respell
from supertune_common.yaml_file import load_model
from supertune_sim._scenario.plan import Scenario

_BUILTIN = Path(__file__).with_name("builtin")


def builtin_names() -> list[str]:
    """The names of the built-in scenarios, with `paper-n6` before `paper-n10`."""
    names = (path.stem for path in _BUILTIN.glob("*.yaml"))
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(4), name))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A built-in scenario or a YAML file. An InputError names each wrong key."""
    path = scenario_file(name_or_path)
    return _builtin(path) if path.parent == _BUILTIN else load_model(path, Scenario)


def scenario_file(name_or_path: str | Path) -> Path:
    if isinstance(name_or_path, str):
        name = name_or_path.strip().lower()
        if not os.path.isfile(name_or_path):  # noqa: PTH113
            name = respell(name, builtin_names())
        if name in builtin_names():
            return _BUILTIN / f"{name}.yaml"
        if not re.search(r"[./\\]", name) and not os.path.isfile(name_or_path):  # noqa: PTH113
            raise InputError(
                f"{name_or_path[:100]!r} is neither a file nor a built-in scenario; "
                f"{suggest(name, builtin_names())}"
            )
    return Path(name_or_path)


@functools.cache
def _builtin(path: Path) -> Scenario:
    return load_model(path, Scenario)
