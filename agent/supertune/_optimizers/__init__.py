"""Optimisers. They never import the simulator: they must work on physics they have not seen."""

from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points

from supertune._control.optimizer import Optimizer, OptimizerFactory, Problem
from supertune._optimizers.ask_tell import AskTell
from supertune._optimizers.options import Options
from supertune._optimizers.own import OwnOptimizer, lacks
from supertune_common.errors import InputError
from supertune_common.spelling import respell

DEFAULT_OPTIMIZER = "guided"
_BUILT_IN = (DEFAULT_OPTIMIZER, "subgradient")
_GROUP = "supertune.optimizers"


@cache
def _installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in reversed(list(entry_points(group=_GROUP)))}


def optimizer_names() -> list[str]:
    return [*_BUILT_IN, *sorted(set(_installed()).difference(_BUILT_IN))]


def optimizer_name(word: str) -> str:
    """The optimiser that `word` spells. Nothing is imported, so checking a file stays quick."""
    if (name := respell(word, _BUILT_IN)) in _BUILT_IN:
        return name
    if (name := respell(word, _installed())) in _installed():
        return name
    raise InputError(
        f"no optimiser is called {word[:100]!r}; choose from {', '.join(optimizer_names())}, "
        f"or install one under the entry point group {_GROUP}"
    )


def load_optimizer(name: str) -> Callable[[Problem, Options], Optimizer]:
    """The class. It is imported here, so that reading a configuration does not load scipy."""
    name = optimizer_name(name)
    if name not in _BUILT_IN:
        return partial(OwnOptimizer, _load(_installed()[name]))
    if name == "subgradient":
        from supertune._optimizers.subgradient import Subgradient

        return Subgradient
    from supertune._optimizers.guided import Guided

    return Guided


def optimizer_factory(choice: str | AskTell | type[AskTell], options: Options) -> OptimizerFactory:
    if isinstance(choice, str):
        kind = load_optimizer(choice)
    else:
        kind = partial(OwnOptimizer, choice if isinstance(choice, type) else lambda: choice)
    return lambda problem: kind(problem, options)


def _load(entry: EntryPoint) -> type[AskTell]:
    what = f"the optimiser {entry.name} ({entry.value})"
    try:
        kind = entry.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"{what} does not load: {error!r}; mend or reinstall it") from error
    if not isinstance(kind, type):
        raise InputError(f"{what} must be a class, so that each run gets an object of its own")
    if why := lacks(kind):
        raise InputError(f"{what} {why}")
    return kind
