"""The truth about one direction of a superchannel: where its light is, and what that gives."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from random import Random

from supertune_common.port import Port
from supertune_sim._plant.drift import HiddenDrift
from supertune_sim._plant.laser import SimulatedLaser
from supertune_sim._plant.optics import Optics, OpticsCache
from supertune_sim._plant.receiver import IncomingLight
from supertune_sim._plant.settings import SimulationSettings
from supertune_sim._plant.wiring import SuperchannelWiring

# The share of the wander's variance that all subchannels of a line have in common.
_COMMON_WANDER = 0.8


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
        opposite_drift: HiddenDrift | None = None,
    ) -> None:
        self.wiring = wiring
        self.optics = optics
        self.drift = drift
        self.loss_db = 0.0
        self._settings = settings
        self._seed = seed
        self._lasers = [lasers[sub.tx] for sub in wiring.subchannels]
        self._oscillators = [
            lasers[sub.oscillator] if sub.oscillator else None for sub in wiring.subchannels
        ]
        self._opposite_drift = opposite_drift
        # Which of the opposite direction's lasers each local oscillator is, if it is one.
        senders: dict[Port | None, int] = {sub.tx: i for i, sub in enumerate(wiring.way_back)}
        self._opposite_indices = [senders.get(sub.oscillator) for sub in wiring.subchannels]
        self._evaluated: tuple[list[int], Sequence[float]] = ([], ())
        self._wander_knots: dict[int, list[float]] = {}

    def offsets_mhz(self, time_s: float) -> list[int]:
        """How far each laser's light is from where it believes it is."""
        return self.drift.offsets_mhz(time_s)

    def setpoints_mhz(self) -> list[int]:
        return [laser.setpoint_mhz for laser in self._lasers]

    def carrier_offsets_mhz(self, time_s: float) -> list[int]:
        """At each receiver, the carrier less the local oscillator."""
        return [self._carrier_offset_mhz(index, time_s) for index in range(len(self._lasers))]

    def snr_db(self, time_s: float) -> list[float]:
        """Each subchannel's SNR, without noise, wander or transient."""
        return [snr_db - self.loss_db for snr_db in self._lossless_snr_db(time_s)]

    def light_at(self, index: int, time_s: float, transient_time_s: float) -> IncomingLight:
        """What the receiver of one subchannel is given."""
        tuning = self._lasers[index].at(time_s)
        dip = math.exp((tuning.since_s - time_s) / transient_time_s)
        snr_db = self._lossless_snr_db(time_s)[index] - self.loss_db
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
        oscillator, opposite = self._oscillators[index], self._opposite_indices[index]
        if oscillator is None:
            return 0
        apart_mhz = (
            self._lasers[index].at(time_s).frequency_mhz - oscillator.at(time_s).frequency_mhz
        )
        if self._opposite_drift is None or opposite is None:
            # A far end that sends nothing is taken to have drifted with the carrier.
            return apart_mhz
        own_mhz = self._opposite_drift.offsets_mhz(time_s)[opposite]
        return apart_mhz + self.offsets_mhz(time_s)[index] - own_mhz

    def _lossless_snr_db(self, time_s: float) -> Sequence[float]:
        center_mhz = self.wiring.center_mhz
        pairs = zip(self._lasers, self.offsets_mhz(time_s), strict=True)
        detunings_mhz = [laser.at(time_s).frequency_mhz + off - center_mhz for laser, off in pairs]
        if detunings_mhz != self._evaluated[0]:
            self._evaluated = (detunings_mhz, self.optics.snr_db(tuple(detunings_mhz)))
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
    """A superchannel's forward line, and then its way back if it has one."""
    line = partial(Line, lasers=lasers, settings=settings)
    count = len(wiring.subchannels)
    seed = f"{settings.seed}/{wiring.name}"
    drift = HiddenDrift(count, settings.laser_offsets_mhz, settings, seed)
    forward = partial(line, wiring, optics.of(wiring, settings.filter_offset_mhz), seed=seed)
    if not wiring.way_back:
        return [forward(drift=drift)]
    back, back_seed = wiring.turned_round(), f"way back/{seed}"
    back_drift = HiddenDrift(count, settings.reverse_laser_offsets_mhz, settings, back_seed)
    back_optics = optics.of(back, settings.way_back_filter_offset_mhz)
    return [
        forward(drift=drift, opposite_drift=back_drift),
        line(back, back_optics, seed=back_seed, drift=back_drift, opposite_drift=drift),
    ]
