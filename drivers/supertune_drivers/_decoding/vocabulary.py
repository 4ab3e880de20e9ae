"""What a payload's paths mean, by the leaves that profiles name."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from typing import NamedTuple

from supertune_common.quality import Metric
from supertune_drivers._decoding import paths
from supertune_drivers._decoding.limits import MAX_TEXT
from supertune_drivers._decoding.matching import PathFit, hyphenated, match
from supertune_drivers._decoding.paths import Owner, Path, Place
from supertune_drivers._decoding.restoring import restore
from supertune_drivers._decoding.values import converter
from supertune_drivers._profiles import Leaf, Profile, Steps, shipped_names, shipped_profile
from supertune_drivers._profiles.catalog import DEFAULT_PROFILE
from supertune_drivers._profiles.patterns import variables_in, variables_of
from supertune_drivers._profiles.profile import LOGICAL_CHANNEL

# What OpenConfig has below these is not about the line side's carrier, unless a profile names it.
_NOT_THE_CARRIER = frozenset({"transceiver", "physical-channels", "subcomponents", "cpu", "port"})
# The role of a leaf that says whether the one beside it can be trusted.
FLAG = "flag"
_TOO_SHORT = "its path is too short to tell what it is; capture whole paths"


class Term(NamedTuple):
    """One leaf of one profile."""

    # A metric, or the name of a part of a frequency or of the fine-tuning limits.
    role: Metric | str
    leaf: Leaf
    # Among the leaves of one metric, the lower is the better.
    rank: int
    profile: Profile
    platform: str
    # Puts a value into its metric's own unit, unless it is in that already.
    convert: Callable[[object], object] | None = None


class Meaning(NamedTuple):
    """What the leaf at one path is, and whose."""

    term: Term
    place: Place
    statistic: str | None = None


class UnusableLeafError(Exception):
    """A leaf looks like one that a profile names, but cannot be used. The text says why."""


class Vocabulary:
    """The names that parsers keep, and the meaning of each path. It holds no readings."""

    def __init__(self, profiles: Mapping[str, Profile], *, as_sent: bool = False) -> None:
        """`as_sent` leaves a channel under whichever of its names the payload has."""
        self._as_sent = as_sent
        # By the name of the leaf, with hyphens for underscores.
        self._openconfig: dict[str, list[Term]] = defaultdict(list)
        self._native: dict[str, list[Term]] = defaultdict(list)
        leaves, tables = set(paths.LAYOUT_LEAVES | paths.STATISTICS), set()
        keys = {name: {key} for name, key in paths.LIST_KEYS.items()}
        # A switch has no meaning here, but is kept for a driver that has to disable ports.
        kept = [
            p.switch.steps
            for p in profiles.values()
            if p.switch and p.fine_tuning.disable_first and not as_sent
        ]
        # Nor has a power, which a driver reads from the configuration.
        powers = [p.power.steps for p in profiles.values() if p.power and not as_sent]
        kept += powers
        for term in _terms(profiles):
            name = hyphenated(term.leaf.steps[-1].name)
            (self._openconfig if term.leaf.is_openconfig else self._native)[name].append(term)
            kept.append(term.leaf.steps)
        for steps in kept:
            leaves |= {hyphenated(steps[-1].name), steps[-1].name}
            for above, step in zip((None, *steps), steps, strict=False):
                if step.keys:
                    keys.setdefault(step.name, set()).update(key for key, _ in step.keys)
                elif above and variables_in(step.name):
                    tables.add(above.name)
        # Lets a parser skip most leaves before it builds their paths.
        self.leaves = frozenset(leaves)
        # Lists whose entries are named by their keys alone, as Redis has them.
        self.tables = frozenset(tables)
        keys |= {f"{table}_LIST": {"name"} for table in tables}
        self.list_keys = {name: tuple(sorted(each)) for name, each in keys.items()}
        native = [term for terms in self._native.values() for term in terms]
        self._roots = {_root(term.leaf.steps) for term in native}
        self.row_leaves = frozenset(t.leaf.steps[-1].name for t in native if self._is_row(t))
        self.row_leaves |= {steps[-1].name for steps in powers if steps[0].name in tables}
        self.openconfig_leaves = frozenset(self._openconfig)
        # Every channel of every device has the same few.
        self._nearest = lru_cache(maxsize=1024)(self._nearest_term)

    def meaning(self, path: Path, place: Place | None) -> Meaning | None:
        """None for a leaf that no profile names. `place` is where OpenConfig would have it."""
        if len(path) == 2 and path[0][0] == paths.OWN_FORMAT:
            return _own_meaning(path)
        try:
            if found := self._native_meaning(path):
                return found
        except UnusableLeafError:
            if place and (found := self._openconfig_meaning(path, place)):
                return found
            raise
        return self._openconfig_meaning(path, place)

    def whole_path(self, path: Path, tags: Mapping[str, str]) -> Path | None:
        """A native path that a collector shortened, with the keys that it moved into tags.

        One that cannot be used is returned too, so that `meaning` can say why.
        """
        if not path:
            return None
        last = path[-1][0]
        if last.removesuffix("-avg") in self._openconfig and all(
            name in ("optical-channel", "config", "state") for name, _ in path[:-1]
        ):
            return None
        endings = [name for name in self._native if last == name or last.endswith(f"-{name}")]
        fits = [
            (fit, term, whole)
            for name in endings
            for term in self._native[name]
            if (whole := restore(term.profile, term.leaf.steps, path, tags))
            and (fit := match(term.leaf.steps, whole))
        ]
        if not fits:
            return None
        kinds = {(term.role, term.leaf.scale) for fit, term, _ in fits if not fit.mismatches}
        fit, _, whole = min(fits, key=lambda each: len(each[0].mismatches))
        if len(kinds) > 1:
            return ((paths.CUT_SHORT, None), *path[:-1], whole[-1])
        may_be_openconfig = last in paths.LAYOUT_LEAVES or last.endswith(
            (*self._openconfig, *(paths.STATISTICS if self._openconfig else ()))
        )
        return None if fit.mismatches and may_be_openconfig else whole

    def is_native(self, path: Path) -> bool:
        """Whether a path starts at the root of a platform's own model."""
        names = tuple(name for name, _ in path if name not in paths.ENVELOPE)
        return any(names[: len(root)] == root for root in self._roots)

    def _native_fits(self, path: Path) -> list[tuple[PathFit, Term]]:
        leaf = hyphenated(path[-1][0]) if path else ""
        if leaf not in self._native:
            return []
        if self.tables:
            # Redis joins a table's name and a row's.
            path = tuple((part, key) for name, key in path for part in name.split("|", 1))
        return [
            (fit, term)
            for term in self._native[leaf]
            if (fit := match(term.leaf.steps, path))
            # Anything may be a row's name, so OpenConfig's `state/esnr` would pass for one.
            and (fit.is_whole or leaf not in self._openconfig or not self._is_row(term))
        ]

    def _is_row(self, term: Term) -> bool:
        return term.leaf.steps[0].name in self.tables

    def _native_meaning(self, path: Path) -> Meaning | None:
        if path and path[0][0] == paths.CUT_SHORT:
            raise UnusableLeafError(_TOO_SHORT)
        fits = self._native_fits(path)
        if not (found := [each for each in fits if not each[0].mismatches]):
            missed = (
                fit.mismatches
                for fit, term in fits
                if isinstance(term.role, Metric) or term.role == "frequency"
            )
            if nearest := min(missed, key=len, default=None):
                raise UnusableLeafError(nearest[0])
            return None
        found = [each for each in found if each[0].is_whole] or found
        if len({(term.role, term.leaf.scale) for _, term in found}) > 1:
            raise UnusableLeafError(_TOO_SHORT)
        fit, term = found[0]
        name = term.profile.name_from(fit.variables)
        if not name or len(name) > MAX_TEXT:
            return None
        if self._as_sent:
            sent = (key for _, key in path if key and term.profile.own_name(key) == name)
            name = next(sent, name) if len(term.profile.channel) > 1 else name
        return Meaning(term, Place(Owner.COMPONENT, name, (), None))

    def _openconfig_meaning(self, path: Path, place: Place | None) -> Meaning | None:
        """Vendors add containers of their own, so a metric's name counts anywhere near."""
        names = place.below if place else tuple(name for name, _ in path)
        statistic = names[-1] if len(names) > 1 and names[-1] in paths.STATISTICS else None
        names = names[:-1] if statistic else names
        terms = self._openconfig.get(names[-1]) if names else None
        if not terms or (terms[0].role == Metric.FREQUENCY and "optical-channel" not in names):
            return None
        if place is None and self.is_native(path):
            return None
        if place is None:
            raise UnusableLeafError("it comes without the name of a component or a channel's index")
        return Meaning(self._nearest(names, place.owner is Owner.LOGICAL_CHANNEL), place, statistic)

    def _nearest_term(self, names: tuple[str, ...], is_logical: bool) -> Term:
        terms = self._openconfig[names[-1]]
        near = [t for t in terms if (LOGICAL_CHANNEL in variables_of(t.leaf.steps)) == is_logical]
        for term in near:
            if tuple(step.name for step in term.leaf.steps[-len(names) :]) == names:
                return term
        if aside := next((name for name in names if name in _NOT_THE_CARRIER), None):
            raise UnusableLeafError(f"what lies under `{aside}` need not be the line side's")
        alike = [t for t in near if t.leaf.steps[-2].name in names] or near or terms
        return alike[-1 if "ethernet" in names else 0]


def _root(steps: Steps) -> tuple[str, ...]:
    """Enough of a native path to tell its model. It may start as OpenConfig's do, or in them."""
    names = tuple(hyphenated(step.name) for step in steps)
    if names[0] in ("components", "terminal-device", "system", "wavelength-router"):
        return (
            names
            if {"optical-channel", "transceiver", "channel", "alarm"} & {*names}
            else names[:3]
        )
    return names[:2]


def _own_meaning(path: Path) -> Meaning | None:
    (_, channel), (metric, _) = path
    if not channel or len(channel) > MAX_TEXT or metric not in list(Metric):
        return None
    term = Term(Metric(metric), Leaf(path=f"/{metric}"), 0, shipped_profile(DEFAULT_PROFILE), "")
    return Meaning(term, Place(Owner.COMPONENT, channel, (), None))


def _terms(profiles: Mapping[str, Profile]) -> Iterator[Term]:
    """A leaf that several profiles have is the first one's."""
    seen = set()
    for platform, profile in profiles.items():
        for rank, (role, leaf) in enumerate(profile.leaves()):
            if (role, leaf.path) not in seen:
                seen.add((role, leaf.path))
                yield Term(role, leaf, rank, profile, platform, converter(leaf))
                yield from (Term(FLAG, flag, 0, profile, platform) for flag in leaf.flags)


@lru_cache(maxsize=64)
def vocabulary_of(profile: Profile | None = None) -> Vocabulary:
    """One device's. By default it is OpenConfig's."""
    return Vocabulary({"": profile or shipped_profile(DEFAULT_PROFILE)})


@cache
def every_platform() -> Vocabulary:
    """That of all the shipped profiles, to tell the platform from a payload."""

    def ancestors(name: str) -> int:
        parent = shipped_profile(name).extends
        return 1 + ancestors(parent) if parent else 0

    names = sorted(shipped_names(), key=ancestors)
    return Vocabulary({name: shipped_profile(name) for name in names}, as_sent=True)
