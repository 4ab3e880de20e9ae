"""Where each setting is during a run, and where else our own writes may have left it."""

from collections.abc import Iterable, Mapping, Sequence

from supertune._control.confirmed import laser_states, setting_states
from supertune._control.gate import Gate
from supertune._control.lone_undo import totals_survive
from supertune._model.group import Setpoints
from supertune._model.state import GroupState, LaserState

# A write that no read has shown for this long never landed. If it yet does, it looks like a
# change by hand, and nothing is overwritten.
_LANDING_S = 60.0


class Positions:
    def __init__(
        self,
        at: Setpoints,
        home: Setpoints,
        inherited: Sequence[tuple[int, ...]],
        unseen: Sequence[Mapping[int, float]],
    ) -> None:
        self.at = at
        # Settings whose last write may or may not have happened.
        self.doubtful: dict[int, int] = {}
        # Settings whose device may hold a commit that it will undo, and a lock that goes with it.
        self.may_be_undone = {i for i, one in enumerate(inherited) if set(one) - {home[i]}}
        # Each one's value before its last write, which a device may fall back to.
        self._before = list(at)
        self._inherited = list(inherited) or [()] * len(at)
        # The targets that no read has shown, each with the time at which it was last recorded.
        self._unseen = [dict(one) for one in unseen] or [{} for _ in at]

    def possible(self, i: int, home: Setpoints) -> set[int]:
        ours = {home[i], self._before[i], self.at[i], self.doubtful.get(i, self.at[i])}
        return ours.union(self._inherited[i])

    def records(
        self, state: GroupState, gate: Gate, target: Setpoints, began: Setpoints | None, now: float
    ) -> tuple[LaserState, ...]:
        """What has to be stored before a move to `target`."""
        records = []
        for i, record in enumerate(setting_states(state, gate.group, self.at)):
            possible = self.possible(i, gate.home)
            if target[i] not in possible or target[i] in self._unseen[i]:
                self._unseen[i][target[i]] = now
            possible.add(target[i])
            self._unseen[i] = {v: t for v, t in self._unseen[i].items() if v in possible}
            way_back = {
                "confirmed": gate.home[i],
                "possible": tuple(sorted(possible)),
                "unseen": dict(self._unseen[i]),
                "began": began[i] if began else None,
            }
            records.append(record.model_copy(update=way_back))
        return laser_states(state, gate.group, records)

    def note_read(self, found: Setpoints, assumed: Iterable[int], now: float) -> Setpoints:
        """Take in a read of every setting. Returns what it should have shown."""
        expected = tuple(
            value if self.doubtful.get(i) == value else self.at[i] for i, value in enumerate(found)
        )
        for i in (i for i, value in self.doubtful.items() if found[i] == value):
            self._before[i] = self.at[i]
        self.at, self.doubtful = found, {}
        for i, value in enumerate(found):
            self._unseen[i].pop(value, None)
        for i in set(range(len(found))).difference(assumed):
            self._forget(i, [v for v, since in self._unseen[i].items() if now - since > _LANDING_S])
        return expected

    def note_accepted(self, changes: Mapping[int, int]) -> None:
        """A device that has answered a write has no earlier one still to carry out."""
        for i, value in changes.items():
            self._forget(i, [earlier for earlier in self._unseen[i] if earlier != value])

    def note_read_back(self, changes: Mapping[int, int], at: Setpoints, is_rounded: bool) -> None:
        for i, value in changes.items():
            # A write that has not shown yet may still land, and is then known to be ours.
            self._before[i] = self.at[i] if at[i] == value or is_rounded else value
            del self.doubtful[i]
            self._unseen[i].pop(at[i], None)
            if at[i] == value:
                self._inherited[i] = ()
        self.at = at

    def survives_undos(self, gate: Gate, target: Setpoints) -> bool:
        """Whether this move is safe though a device may undo an earlier one at any moment."""
        olds = {i: (self._before[i], *self._inherited[i]) for i in self.may_be_undone}
        highest = tuple(max(olds.get(i, (value,))) for i, value in enumerate(self.at))
        return totals_survive(gate, self.at, target, highest) and all(
            gate.survives_undo(self.at, target, i, old) for i in olds for old in olds[i]
        )

    def retreat(self, gate: Gate, start: Setpoints) -> Setpoints | None:
        """As much of the way back to `start` as is safe, whatever became of a write in doubt."""
        at, doubtful = self.at, self.doubtful
        target = tuple(at[i] if i in doubtful else value for i, value in enumerate(start))
        # A laser in doubt may have followed its neighbour, which then must not come back.
        moved, risked = ([doubtful.get(i, v) for i, v in enumerate(one)] for one in (at, target))
        if any(g.width_mhz(risked) < min(map(g.width_mhz, (moved, start))) for g in gate.gaps):
            return None
        # A power in doubt may have risen, and then those that made room for it must stay low.
        high, higher = (tuple(map(max, *pair)) for pair in ((at, moved), (target, risked)))
        low = {k for total in gate.overloads(high, higher) for k in total.settings}
        return tuple(min(at[k], value) if k in low else value for k, value in enumerate(target))

    def _forget(self, i: int, values: Sequence[int]) -> None:
        for value in values:
            del self._unseen[i][value]
        self._inherited[i] = tuple(one for one in self._inherited[i] if one not in values)
        if self._before[i] in values:
            self._before[i] = self.at[i]
