"""The edits of a move out of service."""

from supertune._control.gate import Gate
from supertune._control.write_order import plan_edits, safe_order
from supertune._model.group import Setpoints


def plan_retune(gate: Gate, now: Setpoints, then: Setpoints) -> list[list[int]]:
    """One edit for each device, unless that would take a gap or a total past its limit on the way.

    Lasers that take turns in service need not do so while they carry nothing.
    """
    in_turns = plan_edits(gate.group, now, then)
    by_device: dict[str, list[int]] = {}
    for i in safe_order(gate.group, now, then):
        by_device.setdefault(gate.group.laser_of(i).port.device, []).append(i)
    if len(in_turns) == len(by_device):
        return in_turns
    for edit in by_device.values():
        stop = tuple(then[i] if i in edit else value for i, value in enumerate(now))
        if not any(gate.overloads(now, stop)) and all(
            gap.width_mhz(stop) >= min(gap.least_mhz, gap.width_mhz(now))
            and gap.width_mhz(then) >= min(gap.least_mhz, gap.width_mhz(stop))
            for gap in gate.gaps
        ):
            return [edit, *plan_retune(gate, stop, then)]
    return in_turns
