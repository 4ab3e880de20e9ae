"""Begins a search from a configuration, and squares a saved one with a file that has changed."""

import secrets
from collections.abc import Iterator
from dataclasses import replace

from supertune._by_hand.saved import HandTerms, SavedSearch
from supertune._config.root import Config
from supertune._control.gate import rounded
from supertune._model.group import Group, Setpoints
from supertune_common.errors import InputError
from supertune_common.quality import Metric


def terms_of(config: Config, name: str, resolution_mhz: int | None) -> HandTerms:
    keys, group = config.keys_of(name), config.groups[name]
    signals = []
    for signal in group.signals:
        setting = signal.laser.frequency
        # Whether a device is hitless is of no account here, and so no change of plan.
        grid_mhz = resolution_mhz or setting.resolution
        setting = replace(setting, resolution=grid_mhz, is_hitless=False)
        signals.append(replace(signal, laser=replace(signal.laser, frequency=setting, power=None)))
    return HandTerms(
        group=replace(group, signals=tuple(signals)),
        metric=None if keys.metric == "auto" else Metric(keys.metric),
        rescue_allowance_db=keys.rescue_allowance_db,
        max_measurements=keys.max_measurements,
        options=keys.options(None),
    )


def begin(
    name: str, terms: HandTerms, last: SavedSearch | None, actor: str, now: float
) -> SavedSearch:
    """From where the last search of this plan ended, or else from the plan."""
    search = SavedSearch(
        id=f"run-{secrets.token_hex(5)}",
        superchannel=name,
        actor=actor,
        started_at=now,
        terms=terms,
        start_mhz=_planned_on_grid(terms),
    )
    if last and last.terms.group.planned_mhz == terms.group.planned_mhz:
        at = last.end_mhz or last.start_mhz
        # One that was only the plan on another resolution says nothing of the lasers.
        if at != _planned_on_grid(last.terms) and not any(terms.rules().misplaced(at)):
            search.start_mhz = at
        search.memory = last.memory
    if last and last.end_mhz is None:
        search.max_retunes = last.max_retunes
    check_start(terms, search.start_mhz)
    return search


def check_start(terms: HandTerms, at: Setpoints) -> None:
    group = terms.group
    if len(at) != len(group.lasers):
        raise InputError(f"that is {len(at)} frequencies for {len(group.lasers)} lasers")
    for i, why in terms.rules().misplaced(at):
        raise InputError(f"laser {group.label(i)}: {why}; correct it, the plan or the resolution")


def obstacle(search: SavedSearch, terms: HandTerms) -> str | None:
    """Why the search cannot go on under these terms with all its readings, if it cannot."""
    old, new = search.terms.group, terms.group
    if _layout(old) != _layout(new):
        return "it has other lasers or receivers"
    if old.planned_mhz != new.planned_mhz:
        return "it plans other frequencies"
    given = {one.metric for visit in search.visits for one in visit.readings.values()}
    if terms.metric and given - {None, terms.metric}:
        return "it asks for another metric"
    rules = terms.rules()
    gate = rules.gate.starting_at(search.start_mhz)
    for at in search.places_mhz:
        for i, _ in (*rules.misplaced(at), *gate.violations(at)):
            return f"it does not allow laser {new.label(i)} at {at[i] / 1e6:.6f} THz"
        for i, (mhz, home_mhz) in enumerate(zip(at, search.start_mhz, strict=True)):
            if mhz != home_mhz and mhz % gate.resolutions[i]:
                return f"{mhz / 1e6:.6f} THz is not on its resolution"
    return None


def changes(old: HandTerms, new: HandTerms) -> list[str]:
    """What differs, by the names of the file's keys."""
    before, after = dict(_facts(old)), dict(_facts(new))
    return [key for key in after if before[key] != after[key]] or ["its other keys"]


def _facts(terms: HandTerms) -> Iterator[tuple[str, object]]:
    group = terms.group
    settings = [laser.frequency for laser in group.lasers]
    yield "subchannels", _layout(group)
    yield "frequency", group.planned_mhz
    yield "center or width", {one.edges_mhz for one in group.passbands}
    yield "symbol_rate", {signal.symbol_rate_gbd for signal in group.signals}
    yield "pinned", [i for i, laser in enumerate(group.lasers) if laser.is_pinned]
    for key in ("range", "max_step", "resolution"):
        yield key, {getattr(setting, key) for setting in settings}
    yield "min_snr", {receiver.min_snr_db for receiver in group.receivers}
    yield from (("objective", group.objective), ("optimizer", group.optimizer))
    yield "metric", terms.metric


def _layout(group: Group) -> object:
    return (
        [laser.port for laser in group.lasers],
        [(receiver.port, receiver.is_scored) for receiver in group.receivers],
    )


def _planned_on_grid(terms: HandTerms) -> Setpoints:
    settings = ((one.frequency, one.is_in_service) for one in terms.rules().group.lasers)
    return tuple(s.plan if stays else rounded(s.plan, s.resolution) for s, stays in settings)
