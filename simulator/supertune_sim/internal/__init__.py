"""What the agent needs of the simulator. Nothing here is public, and any of it may change."""

from typing import TYPE_CHECKING

from supertune_common.lazy import on_first_use

if TYPE_CHECKING:
    from supertune_sim._models import ModelKind
    from supertune_sim._plant import (
        Fault,
        FaultKind,
        ForeignCarrier,
        PassbandWiring,
        SimulatedNetwork,
        SimulationSettings,
        SubchannelWiring,
        SuperchannelWiring,
        WritePoint,
    )
    from supertune_sim._plant.faults import LINE_FAULTS
    from supertune_sim._scenario import (
        Amplifier,
        Element,
        Fiber,
        Filter,
        Repeat,
        Scenario,
        ScenarioPassband,
        builtin_names,
    )
    from supertune_sim._scenario.elements import unrolled
    from supertune_sim._scenario.gnpy_path import PathTaken
    from supertune_sim._scenario.loading import scenario_file
    from supertune_sim._scenario.plan import EqualSpacing
    from supertune_sim._search import (
        LaunchPowers,
        Objective,
        exhaustive_search,
        find_optimum,
        score,
    )
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = [
    "LINE_FAULTS",
    "Amplifier",
    "Element",
    "EqualSpacing",
    "Fault",
    "FaultKind",
    "Fiber",
    "Filter",
    "ForeignCarrier",
    "LaunchPowers",
    "ModelKind",
    "Objective",
    "PassbandWiring",
    "PathTaken",
    "Repeat",
    "Scenario",
    "ScenarioPassband",
    "SimulatedNetwork",
    "SimulationSettings",
    "SubchannelWiring",
    "SuperchannelWiring",
    "WritePoint",
    "builtin_names",
    "exhaustive_search",
    "find_optimum",
    "scenario_file",
    "score",
    "unrolled",
]
