"""Flags win over `SUPERTUNE_*` variables, which win over the file."""

import difflib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, create_model

from supertune_common.errors import InputError
from supertune_common.settings import Key
from supertune_common.yaml_file import Document, read_document

_PREFIX = "SUPERTUNE_"
_NEAR_MISS = 0.85


def read_over(model: type[BaseModel], path: Path, flags: Mapping[str, object]) -> Document:
    """The file's keys, with the variables and then the flags laid over them."""
    document = read_document(path)
    for key, value in _leaves(_environment(model), ()):
        set_key(model, document, key, value, _variable(key))
    for name, flag in flags.items():
        if flag is not None:
            set_key(model, document, (name,), str(flag), f"--{name.replace('_', '-')}")
    return document


def variable_name(*key: str) -> str:
    """The environment variable that sets this key."""
    return _variable(tuple(map(_spelling, key)))


def set_key(model: type[BaseModel], document: Document, key: Key, value: str, origin: str) -> None:
    """Set one key from outside the file. A mistake in it is blamed on `origin`."""
    block, kind, found = document.data, _bare(model), []
    for part in map(str, key):
        name = part if part in block else next((k for k in block if _spelling(k) == part), part)
        found.append(name)
        kind = _kind_under(kind, block, name)
        if len(found) < len(key):
            if not isinstance(block.get(name), dict):
                block[name] = {}
                document.origins[tuple(found)] = origin
            block = block[name]
    if get_origin(kind) is tuple:
        block[name] = [item.strip() for item in value.split(",")]
    elif kind is Path and not value.startswith("~"):
        # A relative path that was typed starts at the working folder, not at the file's.
        block[name] = str(Path(value).absolute())
    else:
        block[name] = value
    document.origins[tuple(found)] = origin
    # `password` and `password_file` are one setting, so either replaces the file's other one.
    rival = name.removesuffix("_file") if name.endswith("_file") else f"{name}_file"
    if (*found[:-1], rival) not in document.origins:
        block.pop(rival, None)


def _variable(key: Key) -> str:
    return _PREFIX + "__".join(map(str, key)).upper()


def _spelling(name: str) -> str:
    """A variable cannot spell `West-East`, so `WEST_EAST` stands for it."""
    return re.sub(r"\W", "_", name).lower()


def _bare(kind: Any) -> Any:
    """A type without its annotations and its `| None`."""
    while get_origin(kind) in (Annotated, Union, UnionType):
        kind = get_args(kind)[0]
    return kind


def _fields(kind: Any) -> dict[str, Any]:
    if not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        return {}
    return {f.alias or name: _bare(f.annotation) for name, f in kind.model_fields.items()}


def _kind_under(kind: Any, block: Mapping[str, Any], name: str) -> Any:
    """The type of one key of a block. None where it is unknown, which validation will say."""
    if get_origin(kind) is dict:
        return _bare(get_args(kind)[1])
    if "driver" in _fields(kind):
        from supertune_drivers.internal.registry import load_driver

        try:
            kind = load_driver(str(block.get("driver")).strip().lower()).settings
        except InputError:
            return None
    return _fields(kind).get(name)


def _environment(model: type[BaseModel]) -> dict[str, Any]:
    if not any(block in _fields(model) for block in _variables().values()):
        return {}
    # Slow to load, and most commands are run with no such variable.
    from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

    class Environment(BaseSettings):
        # Values stay text, as those of the file do: a password `010` is not the number 10.
        model_config = SettingsConfigDict(
            env_prefix=_PREFIX,
            env_nested_delimiter="__",
            env_ignore_empty=True,
            enable_decoding=False,
        )

    fields: dict[str, Any] = {
        key: (dict[str, Any] | None if _fields(kind) or get_origin(kind) is dict else Any, None)
        for key, kind in _fields(model).items()
    }
    try:
        variables = create_model("Variables", __base__=Environment, **fields)()
    except (SettingsError, ValueError, TypeError):
        raise InputError(
            f"a {_PREFIX}* variable names a whole block; name one key, as in {_PREFIX}API__LISTEN"
        ) from None
    return dict(variables.model_dump(exclude_none=True))


def _leaves(tree: Mapping[str, Any], key: Key) -> Iterator[tuple[Key, str]]:
    # A device's driver decides what its other keys mean, and so goes first.
    for name, value in sorted(tree.items(), key=lambda item: item[0] != "driver"):
        if isinstance(value, Mapping):
            yield from _leaves(value, (*key, name))
        else:
            yield (*key, name), value


def _variables() -> dict[str, str]:
    """Each variable with our prefix, and the top-level key that it would set."""
    names = (name.upper() for name in os.environ if name.upper().startswith(_PREFIX))
    return {name: name.removeprefix(_PREFIX).lower().split("__")[0] for name in names}


def near_misses(model: type[BaseModel]) -> Iterator[str]:
    """Other programs set variables with our prefix too, so a stray one cannot be an error."""
    blocks = _fields(model)
    strays = [name for name, block in _variables().items() if block not in blocks]
    if not strays:
        return
    keys = [*blocks, *(f"{block}__{key}" for block in blocks for key in _fields(blocks[block]))]
    known = [key.upper() for key in keys]
    for name in strays:
        for meant in difflib.get_close_matches(name.removeprefix(_PREFIX), known, 1, _NEAR_MISS):
            yield f"{name} sets nothing; did you mean {_PREFIX}{meant}?"
