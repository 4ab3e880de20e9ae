"""The truth about one superchannel: where its light is, and the SNR that this gives."""

import math
from collections.abc import Mapping, Sequence
from random import Random

from supertune_common.port import Port
from supertune_sim._plant.laser import SimulatedLaser
from supertune_sim._plant.optics import Optics
from supertune_sim._plant.receiver import Light
from supertune_sim._plant.settings import SimulationSettings
from supertune_sim._plant.wiring import SuperchannelWiring

_DAY_S = 86_400
# Slow drift advances in steps of this size, so that the model is seldom evaluated.
_DRIFT_STEP_MHZ = 5
# A drifting laser turns back this far from where it began.
_DRIFT_REACH_MHZ = 3000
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
    ) -> None:
        self.wiring = wiring
        self.optics = optics
        self.loss_db = 0.0
        self._settings = settings
        self._lasers = [lasers[subchannel.tx] for subchannel in wiring.subchannels]
        self._oscillators = [
            lasers[port] if (port := subchannel.local_oscillator) else None
            for subchannel in wiring.subchannels
        ]
        random = Random(f"{settings.seed}/{wiring.name}")
        drawn_mhz = [round(settings.drift_mhz * _either_way(random)) for _ in self._lasers]
        self._drift_rates = [_either_way(random) for _ in self._lasers]
        given_mhz = settings.laser_offsets_mhz
        padded_mhz = [*(given_mhz or ()), *[0] * len(drawn_mhz)][: len(drawn_mhz)]
        self._start_offsets_mhz = drawn_mhz if given_mhz is None else padded_mhz
        self._offsets: tuple[int, list[int]] | None = None
        self._evaluated: tuple[list[int], Sequence[float]] = ([], ())
        self._wander_knots: dict[int, list[float]] = {}

    def shift_lasers(self, shifts_mhz: Sequence[int]) -> None:
        """Drift at once, with no change of setpoint."""
        pairs = zip(self._start_offsets_mhz, shifts_mhz, strict=True)
        self._start_offsets_mhz = [offset + shift for offset, shift in pairs]
        self._offsets = None

    def offsets_mhz(self, time_s: float) -> list[int]:
        """How far each laser's light is from where it believes it is."""
        step = int(max(time_s, 0) / _DAY_S * self._settings.drift_per_day_mhz / _DRIFT_STEP_MHZ)
        if self._offsets is None or self._offsets[0] != step:
            phase = step * _DRIFT_STEP_MHZ / _DRIFT_REACH_MHZ
            pairs = zip(self._start_offsets_mhz, self._drift_rates, strict=True)
            drifted = [mhz + round(_DRIFT_REACH_MHZ * math.sin(phase * r)) for mhz, r in pairs]
            self._offsets = (step, drifted)
        return self._offsets[1]

    def snr_db(self, time_s: float) -> list[float]:
        """Each subchannel's SNR, without noise, wander or transient."""
        return [snr_db - self.loss_db for snr_db in self._lossless_snr_db(time_s)]

    def light_at(self, index: int, time_s: float, transient_time_s: float) -> Light:
        """What the receiver of one subchannel is given."""
        tuning = self._lasers[index].at(time_s)
        dip = math.exp((tuning.since_s - time_s) / transient_time_s)
        snr_db = self._lossless_snr_db(time_s)[index] - self.loss_db
        snr_db += self._wander_db(index, time_s) - self._settings.transient_depth_db * dip
        oscillator = self._oscillators[index]
        far = oscillator.at(time_s) if oscillator else tuning
        return Light(
            snr_db,
            carrier_offset_mhz=tuning.frequency_mhz - far.frequency_mhz,
            present=time_s >= max(tuning.dark_until_s, far.dark_until_s),
            outages=tuning.outages + far.outages,
        )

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
            random = Random(f"{self._settings.seed}/{self.wiring.name}/{number}")
            common = random.gauss(0, math.sqrt(_COMMON_WANDER))
            knots = {n: knot for n, knot in self._wander_knots.items() if abs(n - number) <= 2}
            own = math.sqrt(1 - _COMMON_WANDER)
            self._wander_knots = knots | {number: [random.gauss(common, own) for _ in self._lasers]}
        return self._wander_knots[number]


def _either_way(random: Random) -> float:
    """Between a half and one, of either sign: never so small that nothing is wrong."""
    return random.choice((-1, 1)) * random.uniform(0.5, 1)
