"""The first step back from a move that hurts: that move in reverse, by the quickest means.

Its start was measured as healthy and is one step away, where the straight way home may stay
dark for several.
"""

from typing import Protocol, runtime_checkable

from supertune._control.gate import Gate
from supertune._control.write_order import plan_edits
from supertune._model.group import Setpoints
from supertune_common.errors import UnsafeError
from supertune_drivers import Tuner, Write


@runtime_checkable
class Undoer(Protocol):
    """A tuner whose device can take back an unconfirmed edit at once, with no new edit."""

    async def undo_unconfirmed(self, write: Write) -> bool:
        """Carry out `write` that way, if it is exactly the reverse of all that is unconfirmed.

        False asks for an ordinary write instead: the undo would change some other setting too,
        or the device did not do it. Errors mean what they do for `write_frequencies`.
        """


async def undo_or_write(tuner: Tuner, write: Write, *, may_undo: bool) -> None:
    if not (may_undo and isinstance(tuner, Undoer) and await tuner.undo_unconfirmed(write)):
        await tuner.write_frequencies(write)


def may_reverse(gate: Gate, at: Setpoints, start: Setpoints) -> bool:
    """Whether each edit back to `start` passes the gate. A move may have mended a broken limit."""
    for indexes in plan_edits(gate.group, at, start):
        then = tuple(start[i] if i in indexes else value for i, value in enumerate(at))
        try:
            gate.check(at, then)
        except UnsafeError:
            return False
        at = then
    return True
