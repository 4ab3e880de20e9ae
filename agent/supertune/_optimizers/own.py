"""Puts an optimiser of one's own behind the state machine's interface."""

import math
import reprlib
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from supertune._control.gate import Gate
from supertune._control.optimizer import Findings, OptimizerError, Problem, Proposal
from supertune._model.group import PER_DB
from supertune._model.measurement import Observation
from supertune._model.reasons import Cause, Reason
from supertune._optimizers.ask_tell import AskTell, Readout, SearchSpace
from supertune._optimizers.options import Options


def lacks(candidate: object) -> str:
    """Why this object or class is no optimiser. Empty if it is one."""
    missing = [n for n in ("start", "tell", "ask") if not callable(getattr(candidate, n, None))]
    cure = "it needs the methods start(space), tell(readout) and ask()"
    return f"has no {' or '.join(missing)}; {cure}" if missing else ""


class OwnOptimizer:
    """Translates to and from plain lists, and turns each of its mistakes into a sentence."""

    def __init__(self, make: Callable[[], AskTell], problem: Problem, options: Options) -> None:
        self._make, self._problem, self._options = make, problem, options
        self._group = group = problem.group
        self._name = f"the optimiser {group.optimizer}"
        self._scales = [PER_DB if one.kind == "power" else 1 for one in group.settings]
        self._inner: AskTell | None = None
        # The bounds come with the first `ask`, so what was measured before it has to wait.
        self._waiting: list[Observation] = []

    def tell(self, observation: Observation) -> None:
        if self._inner is None:
            return self._waiting.append(observation)
        snr_db = list(observation.measurement.snr_db)
        readout = Readout(
            self._plain(observation.setpoints), snr_db, self._group.goal.rank_db(snr_db)
        )
        with self._blamed("tell()"):
            return self._inner.tell(readout)

    def ask(self, gate: Gate) -> Proposal | Cause:
        if self._inner is None:
            space = self._space(gate)
            with self._blamed("its constructor"):
                self._inner = self._make()
            with self._blamed("start()"):
                self._inner.start(space)
            for observation in self._waiting:
                self.tell(observation)
        with self._blamed("ask()"):
            answer = self._inner.ask()
        if answer is None:
            return Cause(Reason.CONVERGED, f"{self._name} had nothing more to try")
        return Proposal(self._wishes(answer), "step")

    def best(self) -> None:
        return None

    def findings(self) -> Findings:
        return Findings()

    def _plain(self, values: Sequence[float]) -> list[float]:
        return [value / scale for value, scale in zip(values, self._scales, strict=True)]

    def _space(self, gate: Gate) -> SearchSpace:
        group, start, movable = self._group, self._problem.start, set(gate.movable)
        lowest, highest = (
            [bound if i in movable else start[i] for i, bound in enumerate(bounds)]
            for bounds in (gate.lowest, gate.highest)
        )
        steps = [
            step if any(group.guarded_sides[owner]) else math.inf
            for step, owner in zip(gate.max_steps, group.owners, strict=True)
        ]
        return SearchSpace(
            start=self._plain(start),
            lowest=self._plain(lowest),
            highest=self._plain(highest),
            max_step=self._plain(steps),
            resolution=self._plain(gate.resolutions),
            units=["dBm" if one.kind == "power" else "MHz" for one in group.settings],
            channels=list(group.owners),
            neighbours=list(group.neighbours),
            floors_db=list(self._problem.floors_db),
            objective=group.objective,
            tolerance_db=self._options.tolerance_db,
            seed=self._options.seed,
        )

    def _wishes(self, answer: Any) -> list[float]:
        try:
            values = [] if isinstance(answer, str | Mapping) else [float(one) for one in answer]
        except (TypeError, ValueError, OverflowError):
            values = []
        if len(values) != len(self._scales) or not all(map(math.isfinite, values)):
            raise OptimizerError(
                f"{self._name} asked for {reprlib.repr(answer)}, and ask() must return "
                f"{len(self._scales)} finite numbers, one for each setting, or None"
            )
        # Rounded, so that 0.29 dBm is 29 hundredths again, and a setting that stays does stay.
        return [round(v * scale, 6) for v, scale in zip(values, self._scales, strict=True)]

    @contextmanager
    def _blamed(self, what: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            is_theirs = frame.filename != __file__
            where = f", at {Path(frame.filename).name}:{frame.lineno}" * is_theirs
            text = f"{self._name} failed in {what}{where} ({repr(error)[:300]})"
            raise OptimizerError(text) from error
