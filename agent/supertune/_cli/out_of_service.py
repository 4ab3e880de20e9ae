"""What `optimize --out-of-service` and `rollback --out-of-service` say and ask beforehand."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from supertune._cli.consent import agree, require_terminal
from supertune._cli.output import printable, stderr
from supertune._cli.views.quantities import duration
from supertune._config.root import Config
from supertune._config.run_length import measurement_s
from supertune._daemon.orders import RollbackOrder
from supertune._model.group import Group
from supertune._process.one_shot import open_controller, run_for
from supertune._run.controller import RunController
from supertune._run.recorder import log_news
from supertune._site.site import Site
from supertune_common.errors import InputError, SupertuneError, UnsafeError

# Whole runs in the optimiser benchmark, as (retunes, and as many more for each signal).
_RETUNES = {"guided": (4, 0.25), "subgradient": (0, 25)}


def require_permit(config: Config, name: str, verb: str, *, out_of_service: bool) -> None:
    """Raise unless the lasers may be written to. A port that a crash left disabled comes first."""
    if refusal := config.refusal(name, out_of_service=out_of_service):
        if config.disable_first(name) and not (config.is_simulated or config.mode_refusal):
            with suppress(SupertuneError):
                run_for(config, _look(config, name, verb, lambda _: ()))
        raise UnsafeError(refusal)
    if out_of_service and config.groups[name].out_of_service().is_in_service:
        raise InputError(f"no laser of {name} may move; unpin one, or give it a `range`")


def ask_to_tune(
    config: Config, name: str, max_retunes: int | None, *, accept: bool, yes: bool
) -> None:
    """Say what will be hit, and raise unless a person agrees."""

    def lines(controller: RunController) -> Iterator[str]:
        controller.check_holds()
        if (run_id := controller.claim.state.unfinished_run) and not accept:
            yield f"Run {run_id} was left unfinished, and the first retune takes it back."

    found = [] if config.is_simulated else run_for(config, _look(config, name, "optimize", lines))
    _say(*_services(config, name), *found, *_cost(config, name, max_retunes))
    if not (yes or config.is_simulated):
        require_terminal("--out-of-service cuts traffic")
        agree("Cut this traffic?")


def ask_to_roll_back(config: Config, name: str, order: RollbackOrder, *, yes: bool) -> None:
    def lines(controller: RunController) -> Iterator[str]:
        is_undo, run_id = (
            undoes_unfinished(order, controller),
            controller.claim.state.unfinished_run,
        )
        if run_id:
            yield f"Run {run_id} was left unfinished, and one retune takes it back."
        if not is_undo:
            yield f"One {'more ' * bool(run_id)}retune goes to {order.destination(controller)[1]}."
            if config.groups[name].tied_pairs and not order.force:
                yield "Tied lasers may need one more, to show how their carrier offset is signed."
        yield f"A retune is an outage of up to {_time(config.relock_s(name))} (relock_time)."

    _say(*_services(config, name), *run_for(config, _look(config, name, "rollback", lines)))
    if not yes:
        require_terminal("--out-of-service cuts traffic", can_simulate=False)
        agree("Cut this traffic?")


def undoes_unfinished(order: RollbackOrder, controller: RunController) -> bool:
    """To undo an unfinished run is to take it back, and not the run before it as well."""
    run_id = controller.claim.state.unfinished_run
    return run_id is not None and order.to == "before" and order.run in (None, run_id)


async def limit_retunes(controller: RunController, max_retunes: int) -> None:
    """The way back from an unfinished run counts too."""
    recovery = await controller.recover()
    left = max_retunes - (recovery.retunes or 0 if recovery else 0)
    controller.setup.rules = replace(controller.setup.rules, max_retunes=max(left, 0))


async def _look(
    config: Config, name: str, verb: str, lines: Callable[[RunController], Iterable[str]]
) -> list[str]:
    """The claim ends with this look, and is not held while a person thinks it over."""
    async with (
        Site(config, [name]) as site,
        open_controller(site, name, verb, log_news, out_of_service=True) as controller,
    ):
        controller.check_not_aborted()
        return list(lines(controller))


def _say(*lines: str) -> None:
    for line in lines:
        stderr.print(printable(line))


def _services(config: Config, name: str) -> Iterator[str]:
    group = config.groups[name].out_of_service()
    yield f"Each retune of {name} cuts the traffic of:"
    yield from _hit(group)
    if spared := [r.name for i, r in enumerate(group.receivers) if i not in group.interrupted]:
        yield f"These stay in service, and keep their floors: {', '.join(spared)}."
    if any(any(group.guarded_sides[i]) for i in _moved(group)):
        yield "Towards a neighbour in service a laser keeps to max_step, which takes more retunes."
    if devices := sorted(config.disable_first(name)):
        yield f"On {', '.join(devices)}, each retune disables the port and enables it again."


def _cost(config: Config, name: str, max_retunes: int | None) -> Iterator[str]:
    group, relock_s = config.groups[name], config.relock_s(name)
    fixed, more = _RETUNES.get(group.optimizer, _RETUNES["subgradient"])
    usual = fixed + math.ceil(more * group.scored)
    count = usual if max_retunes is None else min(usual, max_retunes)
    limit = "--max-retunes sets a limit" if max_retunes is None else f"at most {max_retunes}"
    whole_s = count * relock_s + (count + 2) * measurement_s(config, name)
    each = f"an outage of up to {_time(relock_s)} (relock_time)"
    yield f"Expect about {count} retunes ({limit}), each {each}."
    yield f"That is about {_time(count * relock_s)} of outage, in a run of about {_time(whole_s)}."
    yield "A try that leaves a receiver dark keeps it so until the next retune."


def _moved(group: Group) -> list[int]:
    return [i for i, laser in enumerate(group.lasers) if not laser.is_in_service]


def _hit(group: Group) -> Iterator[str]:
    for i in sorted(group.interrupted.union(_moved(group))):
        laser, receiver = group.lasers[i], group.signals[i].receiver
        path = f"{laser.port} to {receiver.port}" if receiver else f"whatever {laser.port} sends"
        yield f"  {group.subchannels([i])}: {path}"


def _time(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 10 else duration(seconds)
