"""The physical model of a line, shared by all lines that differ only in their centre."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import lru_cache
from itertools import islice
from statistics import fmean

from supertune_common.errors import InputError
from supertune_sim._models import build_model
from supertune_sim._plant.drift import hidden_errors
from supertune_sim._plant.settings import SimulationSettings
from supertune_sim._plant.wiring import SuperchannelWiring
from supertune_sim._scenario import (
    Amplifier,
    Fiber,
    Filter,
    LinkSettings,
    Scenario,
    ScenarioPassband,
    Subchannel,
    load_scenario,
)
from supertune_sim._scenario.plan import on_link
from supertune_sim._search import LaunchPowers, Objective, find_optimum, score

_REMEMBERED_EVALUATIONS = 1024
# Wide enough that the optimum is the line's own, and not that of a tuning range.
_SEARCH_RANGE_MHZ = 20_000
_OWN_KEYS = ("power_dbm", "transceiver_snr_db")
# The link of each passband of a group, where nothing gives one. Routes add them up.
_ONE_HOP = (Fiber(), Amplifier(), Filter())


class Optics:
    """SNRs from the lasers' true distances to the line's centre, and their powers over the plan.

    The scenario has our subchannels first, and then those that are somebody else's.
    """

    def __init__(
        self,
        scenario: Scenario,
        wiring: SuperchannelWiring,
        settings: SimulationSettings,
        shift_mhz: int,
    ) -> None:
        self._scenario = scenario
        self._center_mhz = wiring.center_mhz
        self._setpoints_dbm = [sub.power_dbm for sub in wiring.subchannels]
        self._planned_dbm = _in_the_fibre_dbm(scenario.powers_dbm, self._setpoints_dbm)
        self._ours = len(wiring.subchannels)
        self._foreign_mhz = scenario.frequencies_mhz[self._ours :]
        self._shift_mhz = shift_mhz
        self._model = build_model(scenario, settings.model, seed=settings.seed)
        self._searches = 1 if settings.model == "fast" else 3
        self.optimum_db = lru_cache(16)(self._optimum_db)
        self.snr_db = lru_cache(_REMEMBERED_EVALUATIONS)(self._evaluate)

    def _optimum_db(
        self,
        objective: Objective,
        offsets_db: tuple[float, ...],
        power_range_db: float,
        held_mhz: tuple[int, ...] | None,
        losses_db: tuple[float, ...],
    ) -> float:
        """With transmitters this much too strong, and lasers free or held at these detunings.

        `losses_db` comes off each SNR.
        """
        others = len(self._foreign_mhz)
        powers = LaunchPowers(
            self._powers_dbm(offsets_db),
            [power_range_db] * self._ours + [0.0] * others,
            self._setpoints_dbm + [fmean(self._setpoints_dbm)] * others,
        )
        if held_mhz is None:
            planned_mhz = self._scenario.frequencies_mhz[: self._ours]
            bounds = [(mhz - _SEARCH_RANGE_MHZ, mhz + _SEARCH_RANGE_MHZ) for mhz in planned_mhz]
            bounds += [(mhz, mhz) for mhz in self._foreign_mhz]
        else:
            bounds = [(mhz, mhz) for mhz in self._frequencies_mhz(held_mhz)]
            if any(self._scenario.crowding(self._frequencies_mhz(held_mhz))):
                return score(_less(self.snr_db(held_mhz, offsets_db), losses_db), objective)
        return max(islice(self._search(objective, bounds, powers, losses_db), self._searches))

    def _search(
        self,
        objective: Objective,
        bounds_mhz: Sequence[tuple[int, int]],
        powers: LaunchPowers,
        losses_db: Sequence[float],
    ) -> Iterator[float]:
        """The search needs a smooth model, so correct that by what the line's own one finds."""
        smooth, shift_mhz = build_model(self._scenario, "fast"), self._shift_mhz
        excess_db = losses_db
        while True:
            best = find_optimum(
                smooth,
                self._scenario,
                objective,
                filter_shift_mhz=shift_mhz,
                bounds_mhz=bounds_mhz,
                required_snr_db=excess_db,
                powers=powers,
                scored=self._ours,
            )
            at = best.frequencies_mhz, best.powers_dbm
            true_db = self._model.evaluate(*at, filter_shift_mhz=shift_mhz).snr_db
            true_db = _less(true_db, losses_db)
            excess_db = _less(best.snr_db, true_db)
            yield score(true_db, objective)

    def _frequencies_mhz(self, detunings_mhz: Sequence[int]) -> list[int]:
        return [*(self._center_mhz + mhz for mhz in detunings_mhz), *self._foreign_mhz]

    def _powers_dbm(self, changes_db: Sequence[float]) -> list[float]:
        powers_dbm = list(self._planned_dbm)
        for index, change_db in enumerate(changes_db):
            powers_dbm[index] += change_db
        return powers_dbm

    def _evaluate(
        self, detunings_mhz: tuple[int, ...], changes_db: tuple[float, ...] = ()
    ) -> tuple[float, ...]:
        at = self._frequencies_mhz(detunings_mhz), self._powers_dbm(changes_db)
        return self._model.evaluate(*at, filter_shift_mhz=self._shift_mhz).snr_db[: self._ours]


class OpticsCache:
    """Builds one model for each shape of superchannel or network."""

    def __init__(self, settings: SimulationSettings) -> None:
        self._settings = settings
        self._template = load_scenario(settings.scenario) if settings.scenario else None
        given = settings.model_fields_set & LinkSettings.model_fields.keys()
        self._link: LinkSettings = (self._template or settings).model_copy(
            update={name: getattr(settings, name) for name in given}
        )
        self._has_own_link = bool(given & {"elements", "gnpy"})
        self._likes = {one.name: one for one in self._template.passbands} if self._template else {}
        self._by_shape: dict[object, Optics] = {}
        template = None if self._has_own_link else self._template
        self.path_taken = template.path_taken if template else None

    def of(self, wiring: SuperchannelWiring, filter_offset_mhz: int, seed: str) -> Optics:
        """`seed` draws each filter's own error."""
        errors_mhz = self._filter_errors_mhz(wiring, seed)
        if not wiring.passbands:
            filter_offset_mhz += errors_mhz[0]
        shape = (
            filter_offset_mhz,
            wiring.width_mhz,
            *zip(wiring.passbands, errors_mhz, strict=False),
            *(
                (s.frequency_mhz - wiring.center_mhz, s.symbol_rate_gbd, s.roll_off, s.modulation)
                for s in wiring.subchannels
            ),
            *((s.power_dbm, s.route) for s in wiring.subchannels),
        )
        if shape not in self._by_shape:
            try:
                scenario = self._scenario(wiring, errors_mhz)
                self.path_taken = self.path_taken or scenario.path_taken
                self._by_shape[shape] = Optics(scenario, wiring, self._settings, filter_offset_mhz)
            except ValueError as error:
                raise InputError(f"{wiring.name} cannot be simulated: {error}") from None
        return self._by_shape[shape]

    def _filter_errors_mhz(self, wiring: SuperchannelWiring, seed: str) -> list[int]:
        given_mhz, most_mhz = self._settings.filter_offsets_mhz, self._settings.filter_drift_mhz
        if given_mhz is None and "filter_drift_mhz" not in self._settings.model_fields_set:
            likes = (self._likes.get(one.name) for one in wiring.filters)
            return [like.offset_mhz if like else 0 for like in likes]
        return [round(mhz) for mhz in hidden_errors(len(wiring.filters), given_mhz, most_mhz, seed)]

    def _scenario(self, wiring: SuperchannelWiring, errors_mhz: Sequence[int]) -> Scenario:
        link, subchannels = self._link, self._subchannels(wiring)
        if not wiring.passbands:
            return Scenario.from_plan(link, wiring.center_mhz, wiring.width_mhz, subchannels)
        if len(wiring.passbands) > 1 and not (self._template or self._has_own_link):
            link = link.model_copy(update={"elements": _ONE_HOP})
        passbands = []
        for one, error_mhz in zip(wiring.passbands, errors_mhz, strict=True):
            like = None if self._has_own_link else self._likes.get(one.name)
            passbands.append(
                ScenarioPassband(
                    name=one.name,
                    center_mhz=one.center_mhz,
                    width_mhz=one.width_mhz,
                    offset_mhz=error_mhz,
                    elements=like.elements if like else None,
                )
            )
            subchannels += [Subchannel(**asdict(other), route=(one.name,)) for other in one.foreign]
        return on_link(Scenario, link, passbands=passbands, subchannels=subchannels)

    def _subchannels(self, wiring: SuperchannelWiring) -> list[Subchannel]:
        subchannels = [
            Subchannel(
                frequency_mhz=sub.frequency_mhz,
                symbol_rate_gbd=sub.symbol_rate_gbd,
                roll_off=sub.roll_off,
                modulation=sub.modulation,
                route=sub.route,
            )
            for sub in wiring.subchannels
        ]
        if self._template and len(self._template.subchannels) == len(subchannels):
            # The scenario's subchannels may each have a power and transceivers of their own.
            keys = [key for key in _OWN_KEYS if key not in self._settings.model_fields_set]
            likes = sorted(self._template.subchannels, key=_place)
            order = sorted(range(len(subchannels)), key=lambda i: _place(subchannels[i]))
            for i, like in zip(order, likes, strict=True):
                update = {key: getattr(like, key) for key in keys}
                subchannels[i] = subchannels[i].model_copy(update=update)
        return subchannels


def _less(snr_db: Sequence[float], ours_db: Sequence[float]) -> tuple[float, ...]:
    """The difference for each subchannel of ours."""
    return tuple(one - other for one, other in zip(snr_db, ours_db, strict=False))


def _in_the_fibre_dbm(link_dbm: Sequence[float], setpoints_dbm: Sequence[float]) -> list[float]:
    """An amplifier brings the transmitters' mean to the link's power, and keeps their differences.

    A scenario whose subchannels differ in power has those differences in it already.
    """
    ours = len(setpoints_dbm)
    if len(set(link_dbm[:ours])) > 1 or len(set(setpoints_dbm)) == 1:
        return list(link_dbm)
    gain_db = link_dbm[0] - fmean(setpoints_dbm)
    return [*(dbm + gain_db for dbm in setpoints_dbm), *link_dbm[ours:]]


def _place(subchannel: Subchannel) -> tuple[int, list[str]]:
    return subchannel.frequency_mhz, sorted(subchannel.route)
