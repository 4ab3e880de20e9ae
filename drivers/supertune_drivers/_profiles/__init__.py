"""Platform profiles: where a platform keeps each setting and each metric. No I/O but their files.

A device's settings hold its `Profile` as `settings.model`. For any transport:

    profile.setting_paths(keys)           # configuration to ask for; None stands for all channels
    profile.quality_paths(channel)        # state to poll or subscribe to
    profile.limit_paths(channel)          # the fine-tuning range and resolution, where reported
    profile.edit(values, bases)           # the LeafChanges that set frequencies and powers
    profile.turn(channel, on=False)       # the LeafChange that turns a port off

A path is a tuple of `Step`s, each with its module and its keys; a key of None is any key.
`profile.namespaces[step.module]` is a step's XML namespace. Parsers and the Decoder read
replies with `vocabulary_of(profile)`; `decoder.lasers` then has each laser's base and limits.
"""

from supertune_drivers._profiles.catalog import recognise, shipped_names, shipped_profile
from supertune_drivers._profiles.leaves import Leaf, LeafChange
from supertune_drivers._profiles.patterns import Step, Steps
from supertune_drivers._profiles.profile import Profile
from supertune_drivers._profiles.settings import ProfileSettings

__all__ = [
    "Leaf",
    "LeafChange",
    "Profile",
    "ProfileSettings",
    "Step",
    "Steps",
    "recognise",
    "shipped_names",
    "shipped_profile",
]
