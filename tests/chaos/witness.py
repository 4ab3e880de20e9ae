"""What the devices saw, and what was done to them. Nothing here comes from an agent."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from supertune_drivers import Metric
from supertune_sim._plant import WritePoint
from tests.chaos.powers import FREQUENCY, PER_DB, POWER
from tests.chaos.settings import min_snr_db


class Setting(NamedTuple):
    device: str
    channel: str
    kind: str = FREQUENCY


class Change(NamedTuple):
    """One in a device's own record, in MHz or in hundredths of a dBm."""

    # Counts up across the network. Settings that changed together share one.
    edit: int
    at_s: float
    setting: Setting
    old: int
    new: int
    author: str


@dataclass
class Strike:
    """A blow that fell."""

    kind: str
    began_s: float
    # "inside a write", "while a move was measured" or "at other times".
    moment: str
    ended_s: float = math.inf


@dataclass
class Order:
    """What a person asked for, and where all lasers were when it was given."""

    at_s: float
    superchannel: str
    verb: str
    setpoints: dict
    # When an agent said yes. One that gave no answer may have acted all the same.
    taken_s: float | None = None
    is_refused: bool = False
    # A pause that ends by itself, before the next day.
    is_timed: bool = False

    @property
    def may_roll_back(self):
        return "rollback" in self.verb and not self.is_refused


@dataclass
class File:
    """The configuration, as a schedule. One that is given to an agent waits for its runs."""

    schedule: object
    given_s: float
    in_force_s: float = math.inf


@dataclass(frozen=True)
class Rest:
    """A moment when no superchannel had a run under way or unfinished."""

    at_s: float
    states: dict
    setpoints: dict


class Witness:
    """Taps the shelves of a network. Receivers go by (device, channel)."""

    def __init__(self, schedule, network):
        self.schedule, self.network, self.now_s = schedule, network, network.clock.now_s
        self.start = self.setpoints()
        self.floors_db = {
            name: min_snr_db(schedule, network.true_snr_db(name)) for name in network.lines
        }
        # By superchannel: what drift adds to each forward carrier offset.
        self.hidden_offsets_mhz = {name: self._hidden_offsets_mhz(name) for name in network.lines}
        # By receiver: the time and SNR of each new reading, with None for a dead link.
        self.readings = defaultdict(list)
        # By setting: its device's newest edit whenever it was read.
        self.reads = defaultdict(set)
        # By edit, in a fleet on virtual time: whether its sender owned the superchannel when
        # the request arrived, and when it was applied.
        self.tenure = {}
        # By edit: when its request arrived.
        self.began_s = {}
        # By receiver: when its count of uncorrectable blocks rose.
        self.losses_s = defaultdict(list)
        self.strikes, self.orders, self.rests = [], [], []
        # Out of service: each change of a port's switch, and each command or daemon.
        self.switchings, self.turns = [], []
        self.files = [File(schedule, -math.inf, -math.inf)]
        # The last edit, and the number of blows, before the day that is being judged.
        self._last_edit = self.earlier_strikes = 0
        # Awaited with the shelf and the point, whenever a request reaches one.
        self.on_point = None
        # Takes an author and a channel.
        self.is_owner = lambda author, channel: True
        for shelf in network.shelves.values():
            self._tap(shelf)

    def begin_day(self):
        """What went before has been judged."""
        self.start, self.earlier_strikes = self.setpoints(), len(self.strikes)
        self._last_edit = max((write.edit for write in self.record()), default=self._last_edit)
        self.orders, self.rests, self.files = [], [], self.files[-1:]
        for series in self.readings.values():
            del series[:-1]

    def record(self):
        network, last = self.network, self._last_edit
        changes = [
            Change(w.edit, w.at_s, Setting(w.device, w.channel), w.old_mhz, w.new_mhz, w.author)
            for w in network.record()
            if w.edit > last
        ]
        for w in (w for w in network.power_record() if w.edit > last):
            values = round(w.old_dbm * PER_DB), round(w.new_dbm * PER_DB)
            setting = Setting(w.device, w.channel, POWER)
            changes.append(Change(w.edit, w.at_s, setting, *values, w.author))
        return sorted(changes, key=lambda change: change.edit)

    def setpoints(self):
        at = {}
        for shelf in self.network.shelves.values():
            for channel, laser in shelf.lasers.items():
                at[Setting(shelf.name, channel)] = laser.setpoint_mhz
                at[Setting(shelf.name, channel, POWER)] = round(laser.power_dbm * PER_DB)
        return at

    def true_snr_db(self, name, direction, at, *, is_levelled=False):
        """On the undisturbed line. The way back is direction 1."""
        line = self.network.directions[name][direction]
        detunings_mhz, changes_db = [], []
        errors = line.offsets_mhz(0), line.power_offsets_db
        for sub, off_mhz, off_db in zip(line.wiring.subchannels, *errors, strict=True):
            port = sub.tx.device, sub.tx.channel
            detunings_mhz.append(at[Setting(*port)] + off_mhz - line.wiring.center_mhz)
            change_db = at[Setting(*port, POWER)] / PER_DB - sub.power_dbm
            changes_db.append(off_db + (0 if is_levelled else change_db))
        return line.optics.snr_db(tuple(detunings_mhz), tuple(changes_db))

    def note_read(self, shelf, channels, kind):
        for channel in channels:
            self.reads[Setting(shelf.name, channel, kind)].add(_newest_edit(shelf))

    def note_order(self, name, verb):
        order = Order(self.now_s(), name, verb.removeprefix("timed-"), self.setpoints())
        order.is_timed = order.verb != verb
        self.orders.append(order)
        return order

    def note_file(self, schedule):
        self.files.append(File(schedule, self.now_s()))

    def note_in_force(self, schedule):
        """It has taken the place of all before it."""
        newest = max(n for n, file in enumerate(self.files) if file.schedule is schedule)
        for file in self.files[: newest + 1]:
            file.in_force_s = min(file.in_force_s, self.now_s())

    def note_rest(self, states):
        self.rests.append(Rest(self.now_s(), states, self.setpoints()))

    def struck(self, kinds, since_s, until_s):
        """Whether a blow of one of these kinds was in force at any time between these."""
        return any(
            strike.kind in kinds and strike.began_s <= until_s and strike.ended_s >= since_s
            for strike in self.strikes
        )

    def _hidden_offsets_mhz(self, name):
        subchannels, at = self.network.lines[name].wiring.subchannels, self.start
        return [
            mhz
            - (
                at[Setting(one.tx.device, one.tx.channel)]
                - at[Setting(one.rx.device, one.rx.channel)]
            )
            for one, mhz in zip(subchannels, self.network.carrier_offsets_mhz(name), strict=True)
            if one.oscillator
        ]

    def _tap(self, shelf):
        reading, read, write, reach = shelf.reading, shelf.read, shelf.write, shelf.hooks.reach
        blocks = defaultdict(float)

        def tapped_reading(channel):
            shown, series = reading(channel), self.readings[shelf.name, channel]
            if not series or shown.taken_s > series[-1][0]:
                series.append((shown.taken_s, shown.values[Metric.SNR] if shown.locked else None))
            count = shown.values.get(Metric.UNCORRECTABLE_BLOCKS, 0)
            if count > blocks[channel]:
                self.losses_s[shelf.name, channel].append(shown.taken_s)
            blocks[channel] = count
            return shown

        async def tapped_read():
            await read()
            # The lab does not tell what was read. On virtual time each agent's link does.
            if shelf.up and self.schedule.is_real:
                self.note_read(shelf, shelf.lasers, FREQUENCY)

        async def tapped_write(frequencies_mhz, author, *, applied=lambda old_mhz: None, **keys):
            channel = next(iter(frequencies_mhz or keys["powers_dbm"]))
            was_owner, began_s = self.is_owner(author, channel), self.now_s()

            def note_tenure(old_mhz):
                if (edit := _newest_edit(shelf)) not in self.tenure:
                    self.began_s[edit] = began_s
                    self.tenure[edit] = (was_owner, self.is_owner(author, channel))
                applied(old_mhz)

            await write(frequencies_mhz, author, applied=note_tenure, **keys)

        async def tapped_reach(point: WritePoint):
            await self.on_point(shelf, point)
            await reach(point)

        shelf.reading, shelf.read, shelf.write = tapped_reading, tapped_read, tapped_write
        shelf.hooks.reach = tapped_reach


def _newest_edit(shelf):
    return max((one[-1].edit for one in (shelf.record, shelf.power_record) if one), default=0)
