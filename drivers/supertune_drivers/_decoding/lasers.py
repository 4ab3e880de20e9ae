"""Puts a laser's frequency, its power and its limits together, from a reply's leaves."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction

from supertune_drivers._contract import TuningLimits
from supertune_drivers._decoding.limits import MAX_ENTRIES
from supertune_drivers._decoding.matching import match
from supertune_drivers._decoding.paths import Update
from supertune_drivers._decoding.values import to_number
from supertune_drivers._decoding.vocabulary import Term
from supertune_drivers._profiles import Profile


class ReportedLasers:
    """The last value of each part of each laser."""

    def __init__(self) -> None:
        self._lasers: dict[str, tuple[Profile, dict[str, object]]] = {}

    def note(self, channel: str, term: Term, raw: object) -> None:
        if channel not in self._lasers and len(self._lasers) >= MAX_ENTRIES:
            return
        _, parts = self._lasers.setdefault(channel, (term.profile, {}))
        if term.role == "grid":
            # A laser may list several grids. The finest has a channel wherever the others do.
            known, new = term.leaf.exact(parts.get("grid")), term.leaf.exact(raw)
            raw = parts["grid"] if known and (not new or known < new) else raw
        parts[term.role] = raw

    def frequency_mhz(self, channel: str) -> int | None:
        profile, parts = self._lasers.get(channel, (None, {}))
        return profile.laser.total_mhz(parts) if profile else None

    def why_no_frequency(self, channel: str) -> str:
        profile, parts = self._lasers.get(channel, (None, {}))
        if profile is None:
            return "the device has too many lasers"
        laser = profile.laser
        if other := laser.other_siblings(parts):
            return f"the profile reads it only where `{other[0]}` is {laser.siblings[other[0]]}"
        for part, leaf in laser.parts.items():
            if not part.startswith("/") and leaf.exact(parts.get(part)) is None:
                if part in parts:
                    return f"the profile cannot read `{leaf.steps[-1].name}` {parts[part]!r:.40}"
                if part != "frequency" or not laser.base:
                    return f"it comes without `{leaf.steps[-1].name}`"
        return "it is in no optical band, so the laser is not set or the unit is wrong"

    def base_mhz(self, channel: str) -> Fraction:
        """What `Profile.edit` needs."""
        profile, parts = self._lasers.get(channel, (None, {}))
        return (profile.laser.base_mhz(parts) if profile else None) or Fraction()

    def limits(self) -> dict[str, TuningLimits]:
        """Of each laser that reported any. A device that does not know one reports 0."""
        found = {}
        for channel, (profile, parts) in self._lasers.items():
            exact = {p: leaf.exact(parts.get(p)) for p, leaf in profile.fine_tuning.parts.items()}
            mhz = {part: abs(value) for part, value in exact.items() if value}
            if "range" in mhz or "resolution" in mhz:
                found[channel] = TuningLimits(
                    range_mhz=int(mhz["range"]) if "range" in mhz else None,
                    resolution_mhz=mhz["resolution"].numerator if "resolution" in mhz else None,
                    grid_mhz=round(mhz.get("grid", 0)) or None,
                    center_mhz=round(self.base_mhz(channel)) or None,
                )
        return found


def powers_in(profile: Profile, updates: Iterable[Update]) -> dict[str, float]:
    """The configured launch powers among these, by each channel's first name."""
    found = {}
    for path, raw, _ in updates:
        if profile.power and (fit := match(profile.power.steps, path)) and not fit.mismatches:
            name = profile.name_from(fit.variables)
            dbm = profile.power.dbm(to_number(raw) if isinstance(raw, bytes) else raw)
            if name and dbm is not None:
                found[name] = dbm
    return found


def limits_of(
    profile: Profile,
    channels: Collection[str],
    reported: Mapping[str, TuningLimits],
    powers_dbm: Mapping[str, float],
) -> dict[str, TuningLimits]:
    """What these lasers report, with the powers that their model takes. Both go by first names."""
    found = {}
    for name in channels:
        own = profile.own_name(name)
        power_dbm = profile.power.limits_dbm(powers_dbm.get(own)) if profile.power else None
        if power_dbm or own in reported:
            found[name] = replace(reported.get(own, TuningLimits()), power_dbm=power_dbm)
    return found
