"""A search as it is kept on disk: what was set and read, and nothing of an optimiser's state."""

import fcntl
import hashlib
import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, model_validator

from supertune._config.superchannel import DEFAULT_DIP_DB
from supertune._control.rules import Rules
from supertune._model.group import Group, Setpoints
from supertune._model.measurement import Measurement
from supertune._optimizers.options import Options
from supertune_common.errors import PermanentError, RetryableError
from supertune_common.quality import Metric, to_snr_db
from supertune_common.text import decode_text

VERSION = 1


class TypedReading(BaseModel):
    """What a person gave for one receiver. A dark one has neither metric nor value."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    metric: Metric | None = None
    value: float | None = None
    # What stood before it, if that was not the receiver's name.
    label: str = ""

    def snr_db(self, group: Group, receiver: int) -> float:
        if self.metric is None or self.value is None:
            return math.nan
        return to_snr_db(self.metric, self.value, group.receivers[receiver].modulation)

    def __str__(self) -> str:
        if self.metric is None:
            return "dark"
        unit = {Metric.BER: "", Metric.EVM: " %"}.get(self.metric, " dB")
        return f"{self.metric.upper()} {self.value:{'.2e' if not unit else 'g'}}{unit}"


class HandVisit(BaseModel):
    """One measurement: where the lasers are for it, and the readings so far, by receiver."""

    setpoints_mhz: Setpoints
    phase: str
    readings: dict[int, TypedReading] = {}
    elapsed_s: float = 0.0

    def measurement(self, group: Group) -> Measurement:
        return Measurement(tuple(one.snr_db(group, i) for i, one in sorted(self.readings.items())))


class HandTerms(BaseModel):
    """All that the configuration file says about a search."""

    model_config = ConfigDict(frozen=True)

    group: Group
    metric: Metric | None
    rescue_allowance_db: float
    max_measurements: int | None
    options: Options

    def rules(self, max_retunes: int | None = None) -> Rules:
        """With no limit on time, since a search may rest for days."""
        rules = Rules(self.group, self.rescue_allowance_db, DEFAULT_DIP_DB, self.max_measurements)
        return rules.out_of_service(max_retunes)


class SavedSearch(BaseModel):
    version: int = VERSION
    id: str
    superchannel: str
    actor: str
    started_at: float
    terms: HandTerms
    start_mhz: Setpoints
    # From flags. They hold until others are given.
    resolution_mhz: int | None = None
    max_retunes: int | None = None
    # What the search before this one learned or, once it has ended, this one.
    memory: dict[str, Any] | None = None
    visits: list[HandVisit] = []
    # So many of those are told to the optimiser, which may not have asked for them.
    taken_over: int = 0
    # A person has asked for the search to end after so many.
    last_visit: int | None = None
    # The measurement that has been asked for.
    asked: HandVisit | None = None
    # Every place that has been shown since readings last proved where the lasers were.
    shown_mhz: list[Setpoints] = []
    # Set once the search is in the history.
    end_mhz: Setpoints | None = None

    @model_validator(mode="after")
    def _fits_its_group(self) -> Self:
        group, receivers = self.terms.group, set(range(len(self.terms.group.receivers)))
        is_whole = all(visit.readings.keys() == receivers for visit in self.visits)
        is_whole &= not self.asked or self.asked.readings.keys() <= receivers
        if not is_whole or any(len(at) != len(group.lasers) for at in self.places_mhz):
            raise ValueError("its measurements do not fit its plan")
        return self

    @property
    def places_mhz(self) -> list[Setpoints]:
        visits = [*self.visits, self.asked] if self.asked else self.visits
        return [self.start_mhz, *(visit.setpoints_mhz for visit in visits), *self.shown_mhz]

    @property
    def measured_at_mhz(self) -> Setpoints:
        return self.visits[-1].setpoints_mhz if self.visits else self.start_mhz

    @property
    def possible_mhz(self) -> list[Setpoints]:
        """Where the lasers may be."""
        return [self.measured_at_mhz, *self.shown_mhz]


class SearchFile:
    """The latest search of one superchannel."""

    def __init__(self, state_dir: Path, superchannel: str) -> None:
        digest = hashlib.sha256(superchannel.encode(errors="replace")).hexdigest()[:8]
        name = re.sub(r"[^A-Za-z0-9-]", "_", superchannel)[:60]
        self.path = state_dir / "by-hand" / f"{name}-{digest}.json"
        self._superchannel = superchannel

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._explained():
            self.path.parent.parent.mkdir(parents=True, exist_ok=True, mode=0o750)
            self.path.parent.mkdir(exist_ok=True)
            lock = self.path.with_suffix(".lock").open("a")
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                text = f"the search of {self._superchannel!r} is open in another terminal"
                raise RetryableError(f"{text}; go on there, or type `quit` there first") from None
            yield

    def load(self) -> SavedSearch | None:
        with self._explained():
            if not self.path.exists():
                return None
            text = decode_text(self.path.read_bytes())
        with suppress(ValueError, TypeError, KeyError):
            if json.loads(text)["version"] > VERSION:
                raise PermanentError(f"{self.path} is from a newer supertune; upgrade this one")
            return SavedSearch.model_validate_json(text)
        raise PermanentError(
            f"{self.path} is damaged; restore it, or move it aside to start again. "
            "If it can be read, its `start_mhz` is the way back"
        )

    def save(self, search: SavedSearch) -> None:
        """Whole or not at all, and on disk when it returns."""
        draft = self.path.with_suffix(".draft")
        with self._explained():
            with draft.open("w", encoding="utf-8") as file:
                file.write(search.model_dump_json(indent=1))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise PermanentError(
                f"cannot keep the search in {self.path} ({error.strerror}); "
                "check the free space and the permissions of state_dir"
            ) from None


def open_searches(state_dir: Path) -> Iterator[str]:
    """The superchannels whose search has not ended."""
    for path in sorted((state_dir / "by-hand").glob("*.json")):
        with suppress(OSError, ValueError):
            if (search := SavedSearch.model_validate_json(path.read_bytes())).end_mhz is None:
                yield search.superchannel
