"""What the agent and the simulator need to know of platforms."""

from supertune_drivers._contract import (
    ReadsAtOnce,
    Recognisable,
    ReportsLimits,
    SwitchesPorts,
    TuningLimits,
)
from supertune_drivers._profiles import (
    Profile,
    ProfileSettings,
    shipped_names,
    shipped_profile,
)
from supertune_drivers._profiles.catalog import DEFAULT_PROFILE, load_profile

__all__ = [
    "DEFAULT_PROFILE",
    "Profile",
    "ProfileSettings",
    "ReadsAtOnce",
    "Recognisable",
    "ReportsLimits",
    "SwitchesPorts",
    "TuningLimits",
    "load_profile",
    "shipped_names",
    "shipped_profile",
]
