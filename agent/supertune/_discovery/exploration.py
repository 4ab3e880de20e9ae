"""Opens the devices that `supertune discover` is given, and surveys them all at once."""

import asyncio

from supertune._discovery.sources import Source, Sources
from supertune._discovery.survey import Survey, survey
from supertune._site.site import Site
from supertune_common.errors import InputError
from supertune_drivers.internal.registry import load_driver, open_device


async def explore(sources: Sources, listen_s: float | None) -> list[Survey]:
    if sources.simulated is None:
        return await asyncio.gather(*(_visit(source, listen_s) for source in sources.devices))
    async with Site(sources.simulated) as site:
        wired = [source for source in sources.devices if source.name in site.devices]
        return await asyncio.gather(*(survey(s, site.devices[s.name], listen_s) for s in wired))


async def _visit(source: Source, listen_s: float | None) -> Survey:
    # With this key set, a driver would hide the very repeats that are to be measured.
    settings = source.settings.model_copy(update={"refresh_interval_s": None})
    try:
        device = open_device(load_driver(settings.driver), source.name, settings)
    except InputError as error:
        return Survey(source, error=f"{source.name}: {error}")
    try:
        return await survey(source, device, listen_s)
    finally:
        await device.close()
