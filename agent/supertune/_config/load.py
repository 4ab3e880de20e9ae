"""Loads a configuration from its file, the variables and the flags."""

from pathlib import Path

import structlog

from supertune._config.by_hand import ONLY_BY_HAND, has_no_devices, validate_by_hand
from supertune._config.layers import near_misses, read_over, set_key
from supertune._config.root import Config
from supertune._config.slips import slips
from supertune_common.errors import InputError
from supertune_common.settings import Key
from supertune_common.yaml_file import Document

_log = structlog.get_logger(__name__)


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
    document = read_over(Config, path, flags)
    for warning in near_misses(Config):
        _log.warning(warning)
    return document


def override(document: Document, key: Key, value: str, origin: str) -> None:
    """Set one key from outside the file. A mistake in it is blamed on `origin`."""
    set_key(Config, document, key, value, origin)
