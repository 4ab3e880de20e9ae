"""The truth about one direction of a superchannel or network: its light, and what that gives."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from random import Random
from typing import NamedTuple

from supertune_common.port import Port
from supertune_sim._plant.drift import HiddenDrift, hidden_errors
from supertune_sim._plant.laser import SimulatedLaser, Tuning
from supertune_sim._plant.optics import Optics, OpticsCache
from supertune_sim._plant.receiver import IncomingLight
from supertune_sim._plant.settings import SimulationSettings
from supertune_sim._plant.wiring import SuperchannelWiring
from supertune_sim._search import Objective

# The share of the wander's variance that all subchannels of a line have in common.
_COMMON_WANDER = 0.8


class Levelling(NamedTuple):
    """A line system that holds each channel at the power that it had when this began."""

    since_s: float
    # How long a change of launch power lasts.
    delay_s: float
    held_dbm: Sequence[float]


class Line:
    """Nothing is computed until somebody looks, so an idle line costs nothing."""

    def __init__(
        self,
        wiring: SuperchannelWiring,
        optics: Optics,
        lasers: Mapping[Port, SimulatedLaser],
        settings: SimulationSettings,
        *,
        seed: str,
        drift: HiddenDrift,
        power_offsets_db: Sequence[float],
    ) -> None:
        self.wiring = wiring
        self.optics = optics
        self.drift = drift
        # How much stronger than its setpoint each transmitter is.
        self.power_offsets_db = list(power_offsets_db)
        self.loss_db = 0.0
        # What only some of a network's signals lose.
        self._own_losses_db = [0.0] * len(wiring.subchannels)
        # The first of them decides.
        self.levellings: list[Levelling] = []
        if settings.level_after_s is not None:
            planned_dbm = [sub.power_dbm for sub in wiring.subchannels]
            self.levellings.append(Levelling(-math.inf, settings.level_after_s, planned_dbm))
        self.senders = [sub.tx for sub in wiring.subchannels]
        self._settings = settings
        self._seed = seed
        self._lasers = [lasers[sub.tx] for sub in wiring.subchannels]
        self._oscillators = [
            lasers[sub.oscillator] if sub.oscillator else None for sub in wiring.subchannels
        ]
        # The drift of each local oscillator that also sends, and its number there.
        self._oscillator_drifts: dict[int, tuple[HiddenDrift, int]] = {}
        self._evaluated: tuple[object, Sequence[float]] = (None, ())
        self._wander_knots: dict[int, list[float]] = {}

    def share_lasers_with(self, other: "Line") -> None:
        """Those of its transmitters that are local oscillators here drift as they do there."""
        numbers: dict[Port | None, int] = {port: n for n, port in enumerate(other.senders)}
        for index, sub in enumerate(self.wiring.subchannels):
            if sub.oscillator in numbers:
                self._oscillator_drifts[index] = other.drift, numbers[sub.oscillator]

    def lose(self, loss_db: float, signals: Sequence[int]) -> None:
        """Take this off these signals' SNRs."""
        if len(signals) == len(self._lasers):
            self.loss_db += loss_db
        else:
            for index in signals:
                self._own_losses_db[index] += loss_db

    def offsets_mhz(self, time_s: float) -> list[int]:
        """How far each laser's light is from where it believes it is."""
        return self.drift.offsets_mhz(time_s)

    def setpoints_mhz(self) -> list[int]:
        return [laser.setpoint_mhz for laser in self._lasers]

    def powers_dbm(self) -> list[float]:
        """What each transmitter is set to."""
        return [laser.power_dbm for laser in self._lasers]

    def optimum_db(
        self, objective: Objective, time_s: float, power_range_db: float, *, retunes: bool
    ) -> float:
        """The best that tuning gives, with powers within this range of their plans."""
        held_mhz = None if retunes else self._detunings_mhz(self._tunings(time_s), time_s)
        freedom = tuple(self.power_offsets_db), power_range_db, held_mhz, tuple(self._own_losses_db)
        return self.optics.optimum_db(objective, *freedom) - self.loss_db

    def carrier_offsets_mhz(self, time_s: float) -> list[int]:
        """At each receiver, the carrier less the local oscillator."""
        return [self._carrier_offset_mhz(index, time_s) for index in range(len(self._lasers))]

    def snr_db(self, time_s: float) -> list[float]:
        """Each subchannel's SNR, without noise, wander or transient."""
        pairs = zip(self._lossless_snr_db(time_s), self._own_losses_db, strict=True)
        return [snr_db - self.loss_db - own_db for snr_db, own_db in pairs]

    def light_at(self, index: int, time_s: float, transient_time_s: float) -> IncomingLight:
        """What the receiver of one subchannel is given."""
        tuning = self._lasers[index].at(time_s)
        dip = math.exp((tuning.since_s - time_s) / transient_time_s)
        snr_db = self._lossless_snr_db(time_s)[index] - self.loss_db - self._own_losses_db[index]
        snr_db += self._wander_db(index, time_s) - self._settings.transient_depth_db * dip
        oscillator = self._oscillators[index]
        far = oscillator.at(time_s) if oscillator else tuning
        return IncomingLight(
            snr_db,
            carrier_offset_mhz=self._carrier_offset_mhz(index, time_s),
            present=time_s >= max(tuning.dark_until_s, far.dark_until_s),
            outages=tuning.outages + far.outages,
        )

    def _carrier_offset_mhz(self, index: int, time_s: float) -> int:
        oscillator = self._oscillators[index]
        if oscillator is None:
            return 0
        apart_mhz = (
            self._lasers[index].at(time_s).frequency_mhz - oscillator.at(time_s).frequency_mhz
        )
        if index not in self._oscillator_drifts:
            # A far end that sends nothing is taken to have drifted with the carrier.
            return apart_mhz
        drift, number = self._oscillator_drifts[index]
        return apart_mhz + self.offsets_mhz(time_s)[index] - drift.offsets_mhz(time_s)[number]

    def _tunings(self, time_s: float) -> list[Tuning]:
        return [laser.at(time_s) for laser in self._lasers]

    def _detunings_mhz(self, tunings: Sequence[Tuning], time_s: float) -> tuple[int, ...]:
        pairs = zip(tunings, self.offsets_mhz(time_s), strict=True)
        return tuple(one.frequency_mhz + off - self.wiring.center_mhz for one, off in pairs)

    def _power_changes_db(self, tunings: Sequence[Tuning], time_s: float) -> tuple[float, ...]:
        """How much stronger than planned each subchannel is in the fibre."""
        powers_dbm = [one.power_dbm for one in tunings]
        for since_s, delay_s, held_dbm in self.levellings[:1]:
            if time_s - delay_s >= since_s:
                levels = zip(held_dbm, tunings, self._tunings(time_s - delay_s), strict=True)
                powers_dbm = [held + (now.power_dbm - seen.power_dbm) for held, now, seen in levels]
        rows = zip(powers_dbm, self.wiring.subchannels, self.power_offsets_db, strict=True)
        return tuple(dbm - sub.power_dbm + offset_db for dbm, sub, offset_db in rows)

    def _lossless_snr_db(self, time_s: float) -> Sequence[float]:
        tunings = self._tunings(time_s)
        # Every receiver asks at each sample, so it is quick to see that nothing has changed.
        state = tunings, self.offsets_mhz(time_s), list(self.power_offsets_db), len(self.levellings)
        if state != self._evaluated[0] or self.levellings:
            light = self._detunings_mhz(tunings, time_s), self._power_changes_db(tunings, time_s)
            self._evaluated = (state, self.optics.snr_db(*light))
        return self._evaluated[1]

    def _wander_db(self, index: int, time_s: float) -> float:
        """Straight lines between random values: the same whenever, and however often, asked."""
        if not self._settings.wander_db:
            return 0.0
        knot, part = divmod(time_s / self._settings.wander_time_s, 1)
        before, after = self._knot(int(knot))[index], self._knot(int(knot) + 1)[index]
        return self._settings.wander_db * (before + (after - before) * part)

    def _knot(self, number: int) -> list[float]:
        if number not in self._wander_knots:
            random = Random(f"{self._seed}/{number}")
            common = random.gauss(0, math.sqrt(_COMMON_WANDER))
            knots = {n: knot for n, knot in self._wander_knots.items() if abs(n - number) <= 2}
            own = math.sqrt(1 - _COMMON_WANDER)
            self._wander_knots = knots | {number: [random.gauss(common, own) for _ in self._lasers]}
        return self._wander_knots[number]


def build_lines(
    wiring: SuperchannelWiring,
    optics: OpticsCache,
    lasers: Mapping[Port, SimulatedLaser],
    settings: SimulationSettings,
) -> list[Line]:
    """A superchannel's forward line, and then its reverse line if it has one."""
    seed = f"{settings.seed}/{wiring.name}"

    def line(
        way: SuperchannelWiring,
        seed: str,
        shift_mhz: int,
        offsets_mhz: Sequence[int] | None,
        offsets_db: Sequence[float] | None = None,
    ) -> Line:
        count, spread_db = len(way.subchannels), settings.power_spread_db
        return Line(
            way,
            optics.of(way, shift_mhz, f"filters/{seed}"),
            lasers,
            settings,
            seed=seed,
            drift=HiddenDrift(count, offsets_mhz, settings, seed),
            power_offsets_db=hidden_errors(count, offsets_db, spread_db, f"power/{seed}"),
        )

    errors = settings.filter_offset_mhz, settings.laser_offsets_mhz, settings.power_offsets_db
    lines = [line(wiring, seed, *errors)]
    if wiring.reverse:
        others = settings.filter_offset_in_reverse_mhz, settings.reverse_laser_offsets_mhz
        lines.append(line(wiring.turned_round(), f"way back/{seed}", *others))
    for one, other in product(lines, lines):
        one.share_lasers_with(other)
    return lines
