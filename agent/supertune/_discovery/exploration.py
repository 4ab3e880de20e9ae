"""Opens the devices that `supertune discover` is given, and surveys them all at once."""

import asyncio
from contextlib import suppress

from supertune._discovery.platforms import fitting_profile, opened, with_platform
from supertune._discovery.sources import Source, Sources
from supertune._discovery.survey import Survey, survey
from supertune._site.site import Site
from supertune_common.errors import SupertuneError


async def explore(sources: Sources, listen_s: float | None) -> list[Survey]:
    if sources.simulated is None:
        return await asyncio.gather(*(_visit(source, listen_s) for source in sources.devices))
    async with Site(sources.simulated) as site:
        wired = [source for source in sources.devices if source.name in site.devices]
        return await asyncio.gather(*(survey(s, site.devices[s.name], listen_s) for s in wired))


async def _visit(source: Source, listen_s: float | None) -> Survey:
    is_named = "profile" in source.keys
    try:
        source = await with_platform(source)
        # With this key set, a driver would hide the very repeats that are to be measured.
        settings = source.settings.model_copy(update={"refresh_interval_s": None})
        async with opened(source.name, settings) as device:
            found = await survey(source, device, listen_s)
    except SupertuneError as error:
        return Survey(source, error=str(error))
    if is_named and found.is_empty:
        with suppress(SupertuneError):
            if (name := await fitting_profile(source)) not in (None, source.keys["profile"]):
                found.error = f"{source.name}: its `profile` shows no channel; set it to {name}"
    return found
