"""The physical model of a line, shared by all lines that differ only in their centre."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

from supertune_common.errors import InputError
from supertune_sim._models import build_model
from supertune_sim._plant.settings import SimulationSettings
from supertune_sim._plant.wiring import SuperchannelWiring
from supertune_sim._scenario import LinkSettings, Scenario, Subchannel, load_scenario
from supertune_sim._search import Objective, find_optimum, score

_REMEMBERED_EVALUATIONS = 1024
# Wide enough that the optimum is the line's own, and not that of a tuning range.
_SEARCH_RANGE_MHZ = 20_000
_OWN_KEYS = ("power_dbm", "transceiver_snr_db")


class Optics:
    """SNRs from the lasers' true distances to the superchannel's centre."""

    def __init__(self, scenario: Scenario, settings: SimulationSettings, shift_mhz: int) -> None:
        self._scenario = scenario
        self._shift_mhz = shift_mhz
        self._model = build_model(scenario, settings.model, seed=settings.seed)
        self._searches = 1 if settings.model == "fast" else 3
        self._optima_db: dict[Objective, float] = {}
        self.snr_db = lru_cache(_REMEMBERED_EVALUATIONS)(self._evaluate)

    def optimum_db(self, objective: Objective) -> float:
        if objective not in self._optima_db:
            self._optima_db[objective] = max(islice(self._search(objective), self._searches))
        return self._optima_db[objective]

    def _search(self, objective: Objective) -> Iterator[float]:
        """The search needs a smooth model, so correct that by what the line's own one finds."""
        smooth, shift_mhz = build_model(self._scenario, "fast"), self._shift_mhz
        excess_db = None
        while True:
            best = find_optimum(
                smooth,
                self._scenario,
                objective,
                filter_shift_mhz=shift_mhz,
                required_snr_db=excess_db,
            )
            true_db = self._model.evaluate(best.frequencies_mhz, filter_shift_mhz=shift_mhz).snr_db
            excess_db = [fast - true for fast, true in zip(best.snr_db, true_db, strict=True)]
            yield score(true_db, objective)

    def _evaluate(self, detunings_mhz: tuple[int, ...]) -> tuple[float, ...]:
        frequencies_mhz = [self._scenario.center_mhz + mhz for mhz in detunings_mhz]
        return self._model.evaluate(frequencies_mhz, filter_shift_mhz=self._shift_mhz).snr_db


class OpticsCache:
    """Builds one model for each shape of superchannel."""

    def __init__(self, settings: SimulationSettings) -> None:
        self._settings = settings
        self._template = load_scenario(settings.scenario) if settings.scenario else None
        given = settings.model_fields_set & LinkSettings.model_fields.keys()
        self._link: LinkSettings = (self._template or settings).model_copy(
            update={name: getattr(settings, name) for name in given}
        )
        self._by_shape: dict[object, Optics] = {}

    def of(self, wiring: SuperchannelWiring, filter_offset_mhz: int) -> Optics:
        shape = (
            filter_offset_mhz,
            wiring.width_mhz,
            *(
                (s.frequency_mhz - wiring.center_mhz, s.symbol_rate_gbd, s.roll_off, s.modulation)
                for s in wiring.subchannels
            ),
        )
        if shape not in self._by_shape:
            try:
                scenario = self._scenario(wiring)
                self._by_shape[shape] = Optics(scenario, self._settings, filter_offset_mhz)
            except ValueError as error:
                raise InputError(f"{wiring.name} cannot be simulated: {error}") from None
        return self._by_shape[shape]

    def _scenario(self, wiring: SuperchannelWiring) -> Scenario:
        subchannels = [
            Subchannel(
                frequency_mhz=sub.frequency_mhz,
                symbol_rate_gbd=sub.symbol_rate_gbd,
                roll_off=sub.roll_off,
                modulation=sub.modulation,
            )
            for sub in wiring.subchannels
        ]
        if self._template and len(self._template.subchannels) == len(subchannels):
            # The scenario's subchannels may each have a power and transceivers of their own.
            keys = [key for key in _OWN_KEYS if key not in self._settings.model_fields_set]
            subchannels = [
                sub.model_copy(update={key: getattr(like, key) for key in keys})
                for sub, like in zip(subchannels, self._template.subchannels, strict=True)
            ]
        return Scenario.from_plan(
            self._link,
            wiring.center_mhz,
            wiring.width_mhz,
            subchannels,
            range_mhz=_SEARCH_RANGE_MHZ,
        )
