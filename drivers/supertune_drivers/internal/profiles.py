"""What the agent and the simulator need to know of platforms."""

from supertune_drivers._contract import ReportsLimits, TuningLimits
from supertune_drivers._profiles import (
    Profile,
    ProfileSettings,
    recognise,
    shipped_names,
    shipped_profile,
)
from supertune_drivers._profiles.catalog import DEFAULT_PROFILE, load_profile

__all__ = [
    "DEFAULT_PROFILE",
    "Profile",
    "ProfileSettings",
    "ReportsLimits",
    "TuningLimits",
    "load_profile",
    "recognise",
    "shipped_names",
    "shipped_profile",
]
