"""Flags win over `SUPERTUNE_*` variables, which win over the file."""

import difflib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import structlog
from pydantic import BaseModel, create_model
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from supertune._config.by_hand import ONLY_BY_HAND, has_no_devices, validate_by_hand
from supertune._config.root import Config
from supertune._config.slips import slips
from supertune_common.errors import InputError
from supertune_common.settings import Key
from supertune_common.yaml_file import Document, read_document
from supertune_drivers.internal.registry import load_driver

_log = structlog.get_logger(__name__)

_PREFIX = "SUPERTUNE_"
_NEAR_MISS = 0.85


class _Environment(BaseSettings):
    # Values stay text, as those of the file do: a password `010` is not the number 10.
    model_config = SettingsConfigDict(
        env_prefix=_PREFIX, env_nested_delimiter="__", env_ignore_empty=True, enable_decoding=False
    )


def load_config(path: Path, needs_devices: bool = True, /, **flags: object) -> Config:
    """The validated configuration, or an InputError that lists every mistake."""
    return _validate(read_layers(path, **flags), needs_devices)


def load_with_slips(
    path: Path, needs_devices: bool = True, /, **flags: object
) -> tuple[Config, list[str]]:
    """The same, with a warning for each value that no real link would have."""
    document = read_layers(path, **flags)
    config = _validate(document, needs_devices)
    return config, slips(config, document)


def _validate(document: Document, needs_devices: bool) -> Config:
    if not has_no_devices(document):
        return document.validate(Config)
    if not needs_devices:
        return validate_by_hand(document)
    try:
        return document.validate(Config)
    except InputError as error:
        raise InputError(f"{error}\n{document.place(('devices',))}: {ONLY_BY_HAND}") from None


def read_layers(path: Path, **flags: object) -> Document:
    """The file's keys, with the variables and then the flags laid over them."""
    document = read_document(path)
    for key, value in _leaves(_environment(), ()):
        override(document, key, value, _variable(key))
    for name, flag in flags.items():
        if flag is not None:
            override(document, (name,), str(flag), f"--{name.replace('_', '-')}")
    _warn_of_near_misses()
    return document


def variable_name(*key: str) -> str:
    """The environment variable that sets this key."""
    return _variable(tuple(map(_spelling, key)))


def override(document: Document, key: Key, value: str, origin: str) -> None:
    """Set one key from outside the file. A mistake in it is blamed on `origin`."""
    block, kind, found = document.data, _bare(Config), []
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
        try:
            kind = load_driver(str(block.get("driver")).strip().lower()).settings
        except InputError:
            return None
    return _fields(kind).get(name)


def _environment() -> dict[str, Any]:
    fields: dict[str, Any] = {
        key: (dict[str, Any] | None if _fields(kind) or get_origin(kind) is dict else Any, None)
        for key, kind in _fields(Config).items()
    }
    try:
        variables = create_model("Variables", __base__=_Environment, **fields)()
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


def _warn_of_near_misses() -> None:
    """Other programs set variables with our prefix too, so a stray one cannot be an error."""
    strays = [
        name.upper()
        for name in os.environ
        if name.upper().startswith(_PREFIX)
        and name[len(_PREFIX) :].lower().split("__")[0] not in _fields(Config)
    ]
    if not strays:
        return
    blocks = _fields(Config)
    keys = [*blocks, *(f"{block}__{key}" for block in blocks for key in _fields(blocks[block]))]
    known = [key.upper() for key in keys]
    for name in strays:
        for meant in difflib.get_close_matches(name.removeprefix(_PREFIX), known, 1, _NEAR_MISS):
            _log.warning(f"{name} sets nothing; did you mean {_PREFIX}{meant}?")
