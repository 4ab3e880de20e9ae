"""Keeps the lasers of an optical superchannel tuned. Only the names below are public."""

from typing import TYPE_CHECKING

from supertune_common.lazy import on_first_use

if TYPE_CHECKING:
    from supertune._model.result import Outcome, Result, Snapshot
    from supertune._optimizers.ask_tell import AskTell, Readout, SearchSpace
    from supertune._tune.function import tune
    from supertune_common.errors import InputError, SupertuneError
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = [
    "AskTell",
    "InputError",
    "Outcome",
    "Readout",
    "Result",
    "SearchSpace",
    "Snapshot",
    "SupertuneError",
    "tune",
]
