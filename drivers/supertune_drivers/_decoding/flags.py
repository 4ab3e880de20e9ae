"""Leaves by which a device doubts the value beside them, such as OpenROADM's `validity`."""

from collections.abc import Mapping

from supertune_drivers._decoding.matching import hyphenated
from supertune_drivers._decoding.paths import Path
from supertune_drivers._profiles.leaves import is_word


class Flags(dict[tuple[Path, str, float | None], object]):
    """Those of one payload, by their container, name and stamp."""

    def note(self, path: Path, raw: object, stamp_s: float | None) -> None:
        self[path[:-1], hyphenated(path[-1][0]), stamp_s] = raw

    def doubt(
        self, path: Path, unless: Mapping[str, tuple[str, ...]] | None, stamp_s: float | None
    ) -> str | None:
        """Why the value at this path cannot be trusted, if it cannot."""
        for name, words in (unless or {}).items():
            raw = self.get((path[:-1], hyphenated(name), stamp_s), "")
            if word := next((word for word in words if is_word(raw, word)), None):
                return f"the device says that its `{name}` is {word}"
        return None
