"""What is simulated: a plan of subchannels, a link and a receiver."""

from supertune_sim._scenario.elements import Amplifier, Element, Fiber, Filter, Loss, Repeat
from supertune_sim._scenario.link import LinkSettings
from supertune_sim._scenario.loading import builtin_names, load_scenario
from supertune_sim._scenario.plan import Scenario, Subchannel
from supertune_sim._scenario.routing import ScenarioPassband, Section

__all__ = [
    "Amplifier",
    "Element",
    "Fiber",
    "Filter",
    "LinkSettings",
    "Loss",
    "Repeat",
    "Scenario",
    "ScenarioPassband",
    "Section",
    "Subchannel",
    "builtin_names",
    "load_scenario",
]
