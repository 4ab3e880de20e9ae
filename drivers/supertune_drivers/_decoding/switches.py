"""Where the switch of each laser's port is, and what its value says. For any transport."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from supertune_common.errors import PermanentError
from supertune_drivers._decoding.decoder import Decoder
from supertune_drivers._decoding.paths import Update
from supertune_drivers._decoding.vocabulary import vocabulary_of
from supertune_drivers._profiles import LeafChange, Profile, Steps
from supertune_drivers._profiles.patterns import bind, parse_steps, variables_of
from supertune_drivers._profiles.profile import LOGICAL_CHANNEL


def assignment_paths(profile: Profile) -> list[Steps]:
    """What has to be read first, where the switch is that of a logical channel."""
    if profile.switch and profile.assignments and _is_logical(profile):
        return [bind(parse_steps(profile.assignments), {})]
    return []


class PortSwitches:
    """Those of some channels. `assignments` is what was read at `assignment_paths`."""

    def __init__(
        self, profile: Profile, channels: Collection[str], assignments: Iterable[Update]
    ) -> None:
        self._profile = profile
        self._logical = {name: [""] for name in channels}
        if _is_logical(profile):
            decoder = Decoder(vocabulary=vocabulary_of(profile))
            decoder.decode(assignments)
            for name in channels:
                # Those of its clients ride on it too, and are left alone.
                self._logical[name] = [*decoder.logical_channels([name], only_direct=True)]
                if not self._logical[name]:
                    raise PermanentError(
                        f"no logical channel is assigned to {name!r}, so its port has no switch"
                    )

    @property
    def paths(self) -> list[Steps]:
        return [change.steps for change in self.changes(on=True)]

    def changes(self, *, on: bool) -> list[LeafChange]:
        return [change for name in self._logical for change in self._changes(name, on=on)]

    def enabled(self, texts: Mapping[Steps, str | None]) -> dict[str, bool]:
        """From the text at each of `paths`, or None where there is no leaf."""
        return {
            name: all(self._is_on(name, texts[one.steps]) for one in self._changes(name, on=True))
            for name in self._logical
        }

    def _changes(self, name: str, *, on: bool) -> Sequence[LeafChange]:
        return [self._profile.turn(name, on=on, logical_channel=i) for i in self._logical[name]]

    def _is_on(self, name: str, text: str | None) -> bool:
        """Any third state, such as maintenance, is somebody's choice and counts as disabled."""
        switch = self._profile.switch
        assert switch
        if text is None and switch.type == "boolean" and switch.enabled == "false":
            return True
        if (is_on := switch.is_on(text)) is None and text is None:
            raise PermanentError(
                f"it does not show whether the port of {name!r} is enabled; configure its "
                f"`{switch.steps[-1].name}`, or correct `switch` in its profile"
            )
        return bool(is_on)


def _is_logical(profile: Profile) -> bool:
    return bool(profile.switch and LOGICAL_CHANNEL in variables_of(profile.switch.steps))
