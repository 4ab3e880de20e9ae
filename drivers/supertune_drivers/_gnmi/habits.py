"""What one device was found to need. It is kept for the device's life, across connections."""

from collections.abc import Collection, Sequence

import structlog

from supertune_drivers._gnmi.requests import PathStyle, Spelling, is_openconfig, styles_for
from supertune_drivers._gnmi.settings import Encoding, GnmiSettings
from supertune_drivers._profiles import Steps

_log = structlog.get_logger(__name__)

# In order of preference. Scalars are the cheapest to stream; JSON is the most widely accepted.
ENCODINGS: tuple[Encoding, ...] = ("json_ietf", "json", "proto")
_FOR_STREAMS: tuple[Encoding, ...] = ("proto", "json_ietf", "json")
# After a search that found no way to ask, only the likeliest is tried until this has passed.
SEARCH_AGAIN_S = 300.0


class Habits:
    """Each list that it gives has the likeliest first."""

    def __init__(self, name: str, settings: GnmiSettings) -> None:
        self._name, self._settings = name, settings
        self.advertised: Collection[Encoding] = ()
        # None until a Get has worked.
        self.serves_only_config: bool | None = None
        self.has_nameless_certificate = False
        # What has worked, by call. A device may spell OpenConfig and its own models differently.
        self._encodings: dict[str, Encoding] = {}
        self._styles: dict[tuple[str, bool], PathStyle] = {}
        self._settled: set[tuple[str, bool]] = set()
        self._told: set[str] = set()

    def tell(self, habit: str, *, warn: bool = False) -> None:
        if habit not in self._told:
            self._told.add(habit)
            (_log.warning if warn else _log.info)(habit, device=self._name)

    def encodings(self, call: str) -> list[Encoding]:
        """Capabilities has one list, but devices differ from call to call, and from that list."""
        if self._settings.encoding:
            return [self._settings.encoding]
        known = self._encodings.get(call, self._encodings.get("Get") if call == "Set" else None)
        return sorted(self._by_capabilities(call), key=lambda encoding: encoding != known)

    def has_answered(self, call: str) -> bool:
        return call in self._encodings

    def styles(self, call: str, path: Steps) -> list[PathStyle]:
        family = is_openconfig(path)
        known = self._styles.get((call, family)) or self._styles.get(("Get", family))
        if known and (call, family) in self._settled:
            return [known]
        return sorted(styles_for(self._settings, path), key=lambda style: style is not known)

    def knows_style(self, path: Steps) -> bool:
        return any(family == is_openconfig(path) for _, family in self._styles)

    def prefer(self, call: str, path: Steps, style: PathStyle) -> None:
        self._styles[call, is_openconfig(path)] = style

    def worked(self, call: str, paths: Sequence[Steps], spelling: Spelling) -> None:
        style, encoding = spelling
        key = (call, is_openconfig(paths[0]))
        self._encodings[call], self._styles[key] = encoding, style
        # Styles differ also in how they pass from one module to another.
        laser = self._settings.model.laser.steps
        if any(map(_spans_modules, paths)) or not _spans_modules(laser):
            self._settled.add(key)
        if style is not PathStyle.PLAIN:
            self.tell(f"the device wants paths with {style.value}")
        if not self._settings.encoding and encoding != self._by_capabilities(call)[0]:
            self.tell(f"the device answers {call} in {encoding.upper()}, which was not tried first")

    def _by_capabilities(self, call: str) -> list[Encoding]:
        preferred = _FOR_STREAMS if call == "Subscribe" else ENCODINGS
        return sorted(preferred, key=lambda encoding: encoding not in self.advertised)


def _spans_modules(path: Steps) -> bool:
    return len({step.module for step in path}) > 1
