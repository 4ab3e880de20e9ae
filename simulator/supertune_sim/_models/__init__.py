"""The two models of a link, behind one interface."""

from typing import Literal

from supertune_common.errors import InputError
from supertune_sim._models.fast import FastModel
from supertune_sim._models.interface import LinkModel, Quality
from supertune_sim._scenario import Scenario

__all__ = ["LinkModel", "ModelKind", "Quality", "build_model"]

ModelKind = Literal["split-step", "fast"]


def build_model(
    scenario: Scenario,
    kind: ModelKind = "split-step",
    *,
    seed: int = 0,
    symbols: int | None = None,
    tolerance_db: float | None = None,
) -> LinkModel:
    """A model of the scenario.

    The keywords matter to the split-step alone: the seed of its symbols and noise, how many
    symbols it sends (4,096), and the error that its sampling and steps may cause (0.02 dB).
    """
    if kind == "split-step":
        # Imported here, so that those who need only the fast model do not wait for scipy.
        from supertune_sim._models.split_step import SplitStepModel

        return SplitStepModel(scenario, seed=seed, symbols=symbols, tolerance_db=tolerance_db)
    if kind == "fast":
        return FastModel(scenario)
    raise InputError(f"{kind!r} is not a model; choose split-step or fast")
