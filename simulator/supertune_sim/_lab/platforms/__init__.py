"""The platforms that the lab emulates.

They are written from the vendors' models, and share nothing with the drivers' profiles, so that
a mistake in either shows.
"""

from supertune_common.errors import InputError
from supertune_common.settings import suggest
from supertune_common.spelling import respell
from supertune_sim._lab.platforms import nokia, openconfig, routers, transponders
from supertune_sim._lab.platforms.description import Platform

PLATFORMS = {
    platform.name: platform
    for platform in (
        openconfig.OPENCONFIG,
        openconfig.ARISTA,
        openconfig.JUNOS,
        nokia.SR_OS,
        nokia.SR_LINUX,
        routers.CISCO_XR,
        routers.OCNOS,
        transponders.OPENROADM_OCH,
        transponders.OPENROADM_OTSI,
        transponders.GOLDSTONE,
        transponders.WAVESERVER,
        routers.JUNOS_NATIVE,
        routers.SONIC,
    )
}


def platform_named(name: str) -> Platform:
    if (platform := PLATFORMS.get(respell(name, PLATFORMS))) is None:
        raise InputError(f"the lab has no profile called {name!r}; {suggest(name, PLATFORMS)}")
    return platform
