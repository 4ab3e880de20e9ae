"""The measurements of a run, and which of them to believe."""

from dataclasses import dataclass

import numpy as np

from supertune._model.group import Setpoints
from supertune._model.measurement import Observation, rounding_noise_db
from supertune._optimizers.guided.geometry import Geometry
from supertune._optimizers.guided.sparse import Floats

# The fit sees the baseline and the latest measurements, which bounds the cost of a decision.
_WINDOW = 40
# A reading is a surprise when it misses its forecast by both of these.
_SURPRISE_SIGMAS = 5.0
_SURPRISE_DB = 0.5


@dataclass(frozen=True)
class Readings:
    """The measurements to fit, oldest first."""

    # The number of each measurement, and its setpoints.
    times: Floats
    places: list[Setpoints]
    # [reading, setting]
    moves: Floats
    # [subchannel, reading]
    snr_db: Floats
    stated_db: Floats
    # Added variances, for readings that are set aside.
    doubts: Floats


class History:
    """A surprise is set aside until a second reading there says whether it was real."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self.observations: list[Observation] = []
        # For each measurement, the variance that is added to each subchannel's reading.
        self._doubts: list[Floats] = []
        self.wants_repeat = False

    def __len__(self) -> int:
        return len(self.observations)

    @property
    def now(self) -> Setpoints:
        return self.observations[-1].setpoints

    def add(self, observation: Observation) -> None:
        self.observations.append(observation)
        self._doubts.append(np.zeros(self._geometry.size))

    def visits(self, setpoints: Setpoints) -> int:
        return sum(seen.setpoints == setpoints for seen in self.observations)

    def screen(self, expected_db: Floats, spread_db: Floats) -> float:
        """Judge the latest measurement. Returns its worst miss, in standard deviations."""
        latest_db = self._geometry.own(self.observations[-1].measurement.snr_db)
        misses_db = np.abs(latest_db - expected_db)
        if self.wants_repeat and self.observations[-2].setpoints == self.now:
            first_db = self._geometry.own(self.observations[-2].measurement.snr_db)
            self._doubts[-2][np.abs(latest_db - first_db) < misses_db] = 0
            self.wants_repeat = False
        else:
            surprises = misses_db > np.maximum(_SURPRISE_SIGMAS * spread_db, _SURPRISE_DB)
            self._doubts[-1] = surprises * (10 * misses_db) ** 2
            self.wants_repeat = bool(surprises.any())
        return float(np.max(misses_db / spread_db))

    @property
    def fitted(self) -> list[Observation]:
        """Those that `readings` holds."""
        return [self.observations[i] for i in self._kept()]

    def readings(self) -> Readings:
        measurements, own = [seen.measurement for seen in self.fitted], self._geometry.own
        snr_db = own([m.snr_db for m in measurements]).T
        stated_db = own([m.uncertainty_db or (0.0,) * len(m.snr_db) for m in measurements]).T
        # One measurement of one subchannel is too often a round number by chance.
        rounding_db = rounding_noise_db(snr_db.ravel().tolist()) if snr_db.size > 1 else 0.0
        return Readings(
            times=np.array(self._kept(), dtype=float),
            places=[seen.setpoints for seen in self.fitted],
            moves=self._geometry.moves([seen.setpoints for seen in self.fitted]),
            snr_db=snr_db,
            stated_db=np.hypot(np.nan_to_num(stated_db).clip(0, 10), rounding_db),
            doubts=np.array([self._doubts[i] for i in self._kept()]).T,
        )

    def _kept(self) -> list[int]:
        return [0, *range(max(1, len(self) - _WINDOW + 1), len(self))]
