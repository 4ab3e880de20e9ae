"""Carries out `pause`, `resume` and `rollback` in the command's own process."""

import asyncio
from contextlib import closing, suppress

from supertune._cli.out_of_service import undoes_unfinished
from supertune._cli.output import stderr
from supertune._cli.views.run import Ticker
from supertune._config.root import Config
from supertune._daemon.orders import NotFoundError, PauseOrder, ResumeOrder, RollbackOrder
from supertune._model.records import RunRecord
from supertune._process.one_shot import open_controller, try_to_enable_ports
from supertune._process.stores import open_journal, sole_claim
from supertune._run.controller import RunController
from supertune._run.recorder import log_news
from supertune._site.site import Site
from supertune_common.errors import RetryableError, SupertuneError


async def hold_or_resume(
    config: Config, names: list[str], order: PauseOrder | ResumeOrder
) -> dict[str, str | SupertuneError]:
    """Each group's receipt, or its failure. A device is contacted only if it has to be."""
    answers: dict[str, str | SupertuneError] = {}
    verb = "pause" if isinstance(order, PauseOrder) else "resume"
    with closing(open_journal(config)) as journal:
        async with Site(config, names) as site:
            for name in names:
                try:
                    async with sole_claim(config, journal, name, verb) as claim:
                        controller = RunController(site.setup(name), claim, journal, log_news)
                        await try_to_enable_ports(controller)
                        answers[name] = await _carry_out(controller, order)
                except SupertuneError as error:
                    answers[name] = error
    return answers


async def roll_back(
    config: Config, name: str, order: RollbackOrder, *, out_of_service: bool
) -> RunRecord:
    follow = Ticker(stderr) if stderr.is_terminal else log_news
    async with (
        Site(config, [name]) as site,
        open_controller(
            site, name, "rollback", follow, out_of_service=out_of_service
        ) as controller,
    ):
        if (
            out_of_service
            and undoes_unfinished(order, controller)
            and (recovery := await controller.recover())
        ):
            return recovery
        if controller.claim.is_shared and order.to != "plan" and not order.run:
            why = "another agent of the fleet may have made the last run"
            raise NotFoundError(f"{why}; name a run, or the plan")
        if controller.setup.group.is_network and not controller.claim.state.lasers:
            # The run may have tuned only some of these lasers, and the others stay where they are.
            with suppress(RetryableError):
                await controller.locate()
        destination, where = await asyncio.to_thread(order.destination, controller)
        return await controller.go_to(destination, order.origin(where), force=order.force)


async def _carry_out(controller: RunController, order: PauseOrder | ResumeOrder) -> str:
    if isinstance(order, ResumeOrder):
        return await controller.resume(order.actor)
    await controller.hold(hold := order.hold(controller))
    return order.receipt(hold)
