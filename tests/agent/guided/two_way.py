"""A link in both directions, whose lasers are their receivers' local oscillators too."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from supertune._control.machine import Machine
from supertune._control.rules import Rules
from supertune._control.states import Finish, Measured, Move, Moved, Started
from supertune._model.measurement import Measurement
from supertune._optimizers import optimizer_factory
from supertune._optimizers.options import Options
from tests.agent.groups import one_passband, with_reverse
from tests.agent.guided.physics import Link

_LOCK_RANGE_MHZ = 3600


@dataclass(frozen=True)
class TwoWayLink:
    """Each direction's `drift_mhz` is against its own filter, which is `filters_mhz` off."""

    forward: Link
    back: Link
    filters_mhz: tuple[float, float] = (0.0, 0.0)
    limit_mhz: int = 3000
    # How receivers sign the carrier offset; None where they report none, and 0 where they say 0.
    sign: int | None = 1

    @property
    def start_mhz(self):
        return np.concatenate([self.forward.start_mhz, self.back.start_mhz])

    def snr_db(self, setpoints):
        there, back = np.split(np.asarray(setpoints), 2)
        return np.concatenate([self.forward.snr_db(there), self.back.snr_db(back)])

    def values_db(self, setpoints):
        """The objective of each direction."""
        pool = getattr(np, self.forward.objective)
        return pool(self.snr_db(setpoints).reshape(2, -1), axis=1)

    def value_db(self, setpoints):
        return float(getattr(np, self.forward.objective)(self.values_db(setpoints)))

    def offsets_mhz(self, setpoints):
        there, back = np.split(np.asarray(setpoints), 2)
        errors_mhz = self.forward.drift_mhz - self.back.drift_mhz - np.diff(self.filters_mhz)
        return there - back + errors_mhz

    @cached_property
    def optimum_mhz(self):
        """The best that the ties allow, with neither direction under its start."""
        start, size = self.start_mhz, len(self.forward.start_mhz)
        free = np.concatenate([self.forward.optimum_mhz, self.back.optimum_mhz])
        reach_mhz = np.maximum(self.limit_mhz, np.abs(self.offsets_mhz(start)))
        if self.sign and np.all(np.abs(self.offsets_mhz(free)) <= reach_mhz):
            return free
        least_db = self.values_db(start)

        def place(x):
            return start + 1e3 * (x[:-1] if self.sign else np.tile(x[:-1], 2))

        def room(x):
            at = place(x)
            terms, spare_ghz = self.snr_db(at).reshape(2, -1), self.offsets_mhz(at) / 1e3
            if self.forward.objective == "mean":
                terms = terms.mean(axis=1, keepdims=True)
            scored = terms.ravel() if self.forward.objective == "min" else [terms.mean()]
            ties = [reach_mhz / 1e3 - spare_ghz, reach_mhz / 1e3 + spare_ghz] if self.sign else []
            return np.concatenate([scored - x[-1], (terms - least_db[:, None]).ravel(), *ties])

        best = start
        for aim in (start, (start + free) / 2, free):
            moves = (aim - start) / 1e3
            moves = moves if self.sign else (moves[:size] + moves[size:]) / 2
            found = minimize(
                lambda x: -10 * x[-1],
                np.append(moves, self.value_db(start)),
                method="SLSQP",
                constraints={"type": "ineq", "fun": room},
                options={"maxiter": 60, "ftol": 1e-3, "eps": 1e-4},
            )
            if room(found.x).min() > -0.01:
                best = max(best, place(found.x), key=self.value_db)
        return best

    def shortfall_db(self, setpoints):
        return self.value_db(self.optimum_mhz) - self.value_db(setpoints)


def two_way(forward, back, drifts_mhz, filters_mhz=(0.0, 0.0), **keys):
    """Two links of one plan, with these true errors of each end's lasers and of each filter."""
    links = (
        replace(link, drift_mhz=np.asarray(drift_mhz) - filter_mhz)
        for link, drift_mhz, filter_mhz in zip(
            (forward, back), drifts_mhz, filters_mhz, strict=True
        )
    )
    return TwoWayLink(*links, tuple(filters_mhz), **keys)


@dataclass
class TwoWayBench:
    """Drives the state machine, and keeps the truth about each state that the lasers pass."""

    link: TwoWayLink
    noise_db: float = 0.05
    seed: int = 0
    # The true carrier offsets, also with only one end of a move written if that counts.
    offsets_mhz: list = field(default_factory=list)
    true_db: list = field(default_factory=list)

    def tune(
        self,
        kind="scored",
        optimizer="guided",
        max_step_mhz=1000,
        grid_mhz=1,
        out_of_service=False,
        **rules,
    ):
        """The result, and where all lasers ended."""
        link, one = self.link, self.link.forward
        group = one_passband(
            one.start_mhz, one.width_mhz, one.rates_gbd, one.range_mhz, grid_mhz, max_step_mhz
        )
        group = with_reverse(replace(group, objective=one.objective), kind, link.limit_mhz)
        group = group.out_of_service() if out_of_service else group
        factory = optimizer_factory(optimizer, Options(self.seed))
        machine, at = Machine(Rules(group, **rules), factory), tuple(link.start_mhz.tolist())
        random, half = np.random.default_rng(self.seed), len(at) // 2
        command = machine.handle(Started(at), 0.0)
        while not isinstance(command, Finish):
            if isinstance(command, Move):
                new = command.setpoints
                states = (new[:half] + at[half:], at[:half] + new[half:], new)
                self.offsets_mhz += map(link.offsets_mhz, states[2 * out_of_service :])
                at, event = new, Moved()
            else:
                event = Measured(self._measure(at, len(group.receivers), random))
            command = machine.handle(event, 0.0)
        return command.result, at

    @property
    def worst_offset_excess_mhz(self):
        """How far any offset went past its limit, or past its start where that was beyond."""
        start_mhz = np.abs(self.link.offsets_mhz(self.link.start_mhz))
        seen_mhz = np.abs([start_mhz, *self.offsets_mhz])
        return float((seen_mhz - np.maximum(self.link.limit_mhz, start_mhz)).max())

    @property
    def dip_db(self):
        """How far either direction's worst subchannel ever fell below where it started."""
        worst_db = np.reshape(self.true_db, (len(self.true_db), 2, -1)).min(axis=2)
        return float((worst_db[0] - worst_db).max())

    def _measure(self, at, receivers, random):
        link, offsets_mhz = self.link, self.link.offsets_mhz(at)
        self.true_db.append(link.snr_db(at))
        snr_db = self.true_db[-1] + random.normal(0, self.noise_db, len(at))
        snr_db[np.tile(np.abs(offsets_mhz) > _LOCK_RANGE_MHZ, 2)] = np.nan
        reported = {}
        if link.sign is not None:
            true_mhz = np.concatenate([offsets_mhz, -offsets_mhz])[:receivers]
            values_mhz = enumerate(link.sign * random.normal(true_mhz, 5))
            reported = {i: mhz for i, mhz in values_mhz if not np.isnan(snr_db[i])}
        return Measurement(tuple(snr_db[:receivers].tolist()), carrier_offset_mhz=reported)
