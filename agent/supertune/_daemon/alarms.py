"""The device alarms that concern one superchannel."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from supertune._config.triggers import AlarmFilter
from supertune._model.group import Group
from supertune._model.parts import passed_by
from supertune._model.records import Origin
from supertune._run.feed import Feed
from supertune_drivers import Alarm

_MOST_ALARMS = 1000


class AlarmWatch:
    """Calls `raised` for each matching alarm that is new. Devices repeat them on reconnecting."""

    def __init__(
        self,
        group: Group,
        filters: Sequence[AlarmFilter],
        feeds: Mapping[str, Feed],
        raised: Callable[[Origin], None],
    ) -> None:
        self._filters, self._raised = filters, raised
        self._group = group
        self._ports = [(i, laser.port) for i, laser in enumerate(group.lasers)]
        self._ports += [(i, one.port) for i, one in enumerate(group.receivers[: group.scored])]
        self._active: dict[tuple[str, str], None] = {}
        names = {port.device for _, port in self._ports} & set(feeds) if self._filters else ()
        self._removers = [feeds[n].listen_for_alarms(partial(self._hear, n)) for n in names]

    @property
    def any_active(self) -> bool:
        return bool(self._active)

    def stop(self) -> None:
        while self._removers:
            self._removers.pop()()

    def _hear(self, device: str, alarm: Alarm) -> None:
        key = (device, alarm.id)
        if not alarm.active:
            self._active.pop(key, None)
            return
        hit = [
            i for i, p in self._ports if p.device == device and _names(alarm.resource, p.channel)
        ]
        if key in self._active or not any(f.matches(alarm, bool(hit)) for f in self._filters):
            return
        self._active[key] = None
        if len(self._active) > _MOST_ALARMS:
            del self._active[next(iter(self._active))]
        words = " ".join(filter(None, (alarm.severity, alarm.type, alarm.resource, alarm.text)))
        part = passed_by(self._group, hit) if hit else ()
        self._raised(Origin(trigger="alarm", actor=device, detail=words[:300], superchannels=part))


def _names(resource: str, channel: str) -> bool:
    """A resource may be the name or a path that holds it. OCH-1 is not OCH-11, nor OCH-1-1."""
    return bool(re.search(rf"(?:^|[\s=\[/'\"]){re.escape(channel)}(?:$|[\s\]'\"])", resource))
