"""Ways to break a run out of service, each with the rule that must then be found broken."""

from contextlib import asynccontextmanager

from supertune._control.gate import Gate
from supertune._control.machine import Machine
from supertune._control.write_order import safe_order
from supertune._model.group import Group
from supertune._model.reasons import Cause, Reason
from supertune._model.state import GroupState
from supertune._run import mover
from supertune._run.laser_set import LaserSet
from supertune._run.ports import Ports
from supertune._run.relock import ReceiverLock, RelockMeter
from supertune._store.claim import Claim

_UPDATE, _INIT, _WRITE_ALL = Claim.update, LaserSet.__init__, mover.Mover._write_all
_DISABLED = Ports.disabled


async def _do_nothing(*_):
    pass


async def _without_ports(self, **changes):
    """They are known in memory alone."""
    disabled = changes.pop("disabled", self.state.disabled)
    self.remember(disabled=())
    await _UPDATE(self, **changes)
    self.remember(disabled=disabled)


@asynccontextmanager
async def _whoever_disabled_it(self, ports, phase, check_right):
    if ports[0].device in self._laser_set.disable_first:
        self._claim.remember(disabled=tuple(ports))
    async with _DISABLED(self, ports, phase, check_right):
        yield


def _all_disable(self, ports, tuners, disable_first):
    _INIT(self, ports, tuners, frozenset(tuners))


async def _with_a_timer(self, target, phase, undo_after_s, look=None):
    await _WRITE_ALL(self, target, phase, 5.0, look)


def _one_by_one(gate, now, then):
    return [[i] for i in safe_order(gate.group, now, then)]


def _any_outage(self):
    return Cause(Reason.DARK, "a receiver is dark")


@property
def _every_receiver(self):
    return frozenset(range(len(self.receivers)))


OUTAGE_SABOTAGE = {
    "a port that is not on record": ("port left disabled", [(Claim, "update", _without_ports)]),
    "no enabling after a crash": ("port left disabled", [(Ports, "enable_ours", _do_nothing)]),
    "any port is enabled": ("their port", [(Ports, "disabled", _whoever_disabled_it)]),
    "every device disables": ("disable only if told", [(LaserSet, "__init__", _all_disable)]),
    "an undo timer": ("no undo", [(mover.Mover, "_write_all", _with_a_timer)]),
    "lasers one by one": ("one edit", [(mover, "plan_retune", _one_by_one)]),
    "a long step towards a neighbour": ("step", [(Gate, "longest_step", lambda *_: 10**9)]),
    "no wait for the light": ("waits for light", [(ReceiverLock, "is_overdue", lambda *_: True)]),
    "no look at the budget": ("retune budget", [(Machine, "_is_in_reach", lambda *_: True)]),
    "a daemon that walks back": ("held", [(GroupState, "is_left_out_of_service", False)]),
    "a way back in short steps": ("one retune back", [(Gate, "longest_step", lambda *_: 250)]),
    "an outage taken for harm": ("no needless stop", [(RelockMeter, "harm", _any_outage)]),
    "no ties at measurements": ("carrier offset", [(Gate, "followed", lambda _, at: at)]),
    "no watch on a neighbour": ("stop on trouble", [(Group, "interrupted", _every_receiver)]),
}
