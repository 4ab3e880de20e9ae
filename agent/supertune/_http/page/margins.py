"""How well off each signal is, so that signals of different formats can be compared."""

import math
from dataclasses import dataclass
from functools import cached_property

from supertune._http.page.wording import decibels, signed
from supertune._model.signal_sets import SignalSet, Values, known


@dataclass(frozen=True)
class Margins:
    """Over the floors where every signal has one, else over the required SNRs, else the SNRs.

    Methods take the SNRs of the whole group, and answer for these signals.
    """

    signals: SignalSet

    @cached_property
    def has_floors(self) -> bool:
        return None not in self.signals.floors_db

    @cached_property
    def references_db(self) -> list[float]:
        required_db = self.signals.pick(self.signals.group.goal.required_snr_db)
        return known(self.signals.floors_db if self.has_floors else required_db)

    @property
    def name(self) -> str:
        return "margin" if self.has_floors or any(self.references_db) else "SNR"

    @property
    def full_name(self) -> str:
        reference = "the reference level" if self.signals.group.is_relative else "the required SNR"
        reference = "the floor" if self.has_floors else reference
        return "SNR" if self.name == "SNR" else f"margin over {reference}"

    def show(self, value_db: float | None) -> str:
        return decibels(value_db) if self.name == "SNR" else signed(value_db)

    def values_db(self, snr_db: Values) -> list[float | None]:
        return [
            snr - reference if snr is not None and math.isfinite(snr) else None
            for snr, reference in zip(self.signals.pick(snr_db), self.references_db, strict=True)
        ]

    def worst_db(self, snr_db: Values) -> float | None:
        """None unless all are known, since the missing one may be the worst."""
        values_db = self.values_db(snr_db)
        return None if None in values_db else min(known(values_db))

    def worst_first(self, snr_db: Values) -> list[int]:
        """Places in the set, from 0. Those with no SNR lead."""
        keys = [-math.inf if value is None else value for value in self.values_db(snr_db)]
        return sorted(range(len(keys)), key=keys.__getitem__)
