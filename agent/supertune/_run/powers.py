"""Which of a group's launch powers are read, and what their operator set.

That is not the file's alone to say: a device may show none, and a way back may need one that the
file has turned off.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from supertune._control.confirmed import setting_states
from supertune._model.group import Group, Laser, Setpoints, Setting
from supertune._model.state import GroupState
from supertune_common.errors import PermanentError
from supertune_common.port import Port
from supertune_drivers import PowerTuner, Tuner


class Powers:
    def __init__(
        self,
        group: Group,
        tuners: Mapping[str, Tuner],
        turned_off: Callable[[Port], Setting | None],
        bar: Callable[[Port], str | None],
    ) -> None:
        """`turned_off` gives a power that the file does not tune, and `bar` any bar to one."""
        self._tuners, self._turned_off, self.bar = tuners, turned_off, bar
        self._wanted = {laser.port: laser.power for laser in group.lasers if laser.power}
        # The lasers whose device has shown no power, with what it said.
        self.unreadable: dict[Port, str] = {}

    def applied(self, group: Group, state: GroupState) -> Group:
        """With just the powers that are to be read now, as the file has them."""
        stored = state.powers.items() if state.unfinished_run else ()
        pending = {port for port, one in stored if one.may_have_moved}
        if not (self._wanted or pending or group.powers):
            return group

        def powered(laser: Laser) -> Laser:
            port = laser.port
            power = self._wanted.get(port) or (self._turned_off(port) if port in pending else None)
            if not power or port in self.unreadable or not self._can_set(port):
                return replace(laser, power=None)
            return replace(laser, power=replace(power, bar=self.bar(port) or ""))

        return group.with_lasers(powered)

    async def drop_unreadable(self, state: GroupState) -> bool:
        """After a read that failed. True if some laser shows a frequency and no power.

        One that has shown a power before is not dropped, so its read goes on failing.
        """
        known = {port for port, one in state.powers.items() if not one.is_unread}
        count = len(self.unreadable)
        for port in [port for port in self._wanted if port not in known | {*self.unreadable}]:
            if isinstance(tuner := self._tuners[port.device], PowerTuner):
                await tuner.read_frequencies([port.channel])
                try:
                    await tuner.read_powers([port.channel])
                except PermanentError as error:
                    self.unreadable[port] = str(error)
        return len(self.unreadable) > count

    def notes(self) -> Iterator[str]:
        """A sentence for each cause that keeps a power with a range from being tuned."""
        causes: dict[str, list[str]] = {}
        for port in (port for port, power in self._wanted.items() if power.range):
            if not self._can_set(port):
                causes.setdefault("the driver sets no launch power", []).append(str(port))
            elif port in self.unreadable:
                causes.setdefault(self.unreadable[port], []).append(str(port))
        for why, ports in causes.items():
            yield f"The power of {', '.join(ports)} is left alone: {why}."

    def _can_set(self, port: Port) -> bool:
        return isinstance(self._tuners[port.device], PowerTuner)


def as_operator_set(group: Group, state: GroupState, at: Setpoints | None) -> Group:
    """With each power's original, and a plan where the file has none. `at` is what was read."""
    if not group.powers:
        return group
    stored = zip(state.of(group), group.settings, strict=True)
    at = at or tuple(one.confirmed if one else setting.plan for one, setting in stored)
    records = setting_states(state, group, at)
    by_port = {group.lasers[i].port: records[k] for i, k in group.powers.items()}

    def as_set(laser: Laser, one: Setting) -> Setting:
        if one.kind == "frequency":
            return one
        record = by_port[laser.port]
        plan = one.plan if one.is_planned or record.own is None else record.own
        return replace(one, plan=plan, original=record.original)

    return group.with_settings(as_set)
