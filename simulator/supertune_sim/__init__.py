"""Simulates a superchannel or a network: lasers' frequencies and powers in, signal quality out."""

from typing import TYPE_CHECKING

from supertune_common.lazy import on_first_use

if TYPE_CHECKING:
    from supertune_sim._models import LinkModel, Quality, build_model
    from supertune_sim._scenario import Scenario, load_scenario
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = ["LinkModel", "Quality", "Scenario", "build_model", "load_scenario"]
