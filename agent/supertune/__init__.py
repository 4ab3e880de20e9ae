"""Keeps the lasers of an optical superchannel tuned. Only the names below are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from supertune._model.result import Outcome, Result, Snapshot
from supertune_common.errors import InputError, SupertuneError

if TYPE_CHECKING:
    from supertune._tune.function import tune

__all__ = ["InputError", "Outcome", "Result", "Snapshot", "SupertuneError", "tune"]


def __getattr__(name: str) -> Any:
    # On first use, so that commands such as `status` do not wait for scipy to load.
    if name == "tune":
        return import_module("supertune._tune.function").tune
    raise AttributeError(f"module 'supertune' has no attribute {name!r}")
