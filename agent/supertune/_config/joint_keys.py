"""Joins the keys that hold for a whole run, over the superchannels of a group."""

from collections.abc import Callable, Mapping
from typing import Any

from supertune._config.superchannel import SuperchannelSettings
from supertune._config.triggers import Triggers, common_windows
from supertune_common.settings import Key, Model, Problem, key_name

_Rule = Callable[[list[Any]], Any]

# The safest value holds, and a default counts as one.
_RUN_RULES: dict[str, _Rule] = {
    **dict.fromkeys(("settle_s", "window_s", "settle_timeout_s", "patience", "seed"), max),
    **dict.fromkeys(("rescue_allowance_db", "max_measurements", "max_duration_s"), min),
    **dict.fromkeys(("tolerance_db", "step_mhz", "minibatch"), min),
    # These hold for each laser or receiver. The group's are only shown.
    **dict.fromkeys(("max_step_mhz", "max_carrier_offset_mhz", "max_watch_loss_db"), min),
    "max_power_step_db": min,
}
_TRIGGER_RULES: dict[str, _Rule] = {
    **dict.fromkeys(("every_s", "drop_db", "below_db"), min),
    **dict.fromkeys(("sustain_s", "hysteresis_db", "cooldown_s", "max_backoff_s"), max),
    "alarms": lambda lists: tuple(dict.fromkeys(one for filters in lists for one in filters)),
}


def joint_keys(
    group: str, members: Mapping[str, SuperchannelSettings]
) -> tuple[SuperchannelSettings, list[Problem]]:
    """The keys of a run of them all, and those that no one value can stand for."""
    first, *others = members.values()
    if not others:
        return first, []
    joining = _Joining(group)
    blocks: dict[Key, Model] = {("superchannels", name): one for name, one in members.items()}
    update = _safest(blocks, _RUN_RULES) | joining.agreed(blocks, "objective", "optimizer")
    update |= joining.agreed({k: b for k, b in blocks.items() if _metric(b) != "auto"}, "metric")
    update["tuning_time_s"] = max(one.rest_s for one in members.values())
    update["triggers"] = joining.triggers(
        {("superchannels", name, "triggers"): one.triggers for name, one in members.items()}
    )
    return first.model_copy(update=update), joining.problems


def _metric(block: Model) -> object:
    return vars(block)["metric"]


def _safest(blocks: Mapping[Key, Model], rules: Mapping[str, _Rule]) -> dict[str, Any]:
    joined = {}
    for field, rule in rules.items():
        values = [value for one in blocks.values() if (value := getattr(one, field)) is not None]
        joined[field] = rule(values) if values else None
    return joined


class _Joining:
    def __init__(self, group: str) -> None:
        self._group = group
        self.problems: list[Problem] = []

    def agreed(self, blocks: Mapping[Key, Model], *fields: str) -> dict[str, Any]:
        """One that states a value states it for the group."""
        joined: dict[str, Any] = {}
        for field in fields:
            stated = {
                (*key, field): getattr(one, field)
                for key, one in blocks.items()
                if field in one.model_fields_set and getattr(one, field) is not None
            }
            joined |= self._one_of(field, stated)
        return joined

    def triggers(self, blocks: Mapping[Key, Triggers]) -> Triggers:
        update = _safest(blocks, _TRIGGER_RULES) | self.agreed(blocks, "cron")
        # A zone that is left out means UTC, where there is a time of day to read in it.
        zones = {(*k, "time_zone"): b.time_zone for k, b in blocks.items() if b.cron or b.windows}
        update |= self._one_of("time_zone", zones)
        limiting = [((*key, "windows"), one.windows) for key, one in blocks.items() if one.windows]
        for key, windows in limiting:
            update["windows"] = common_windows(update.get("windows", windows), windows)
            if not update["windows"]:
                why = f"group {self._group} runs only while all its superchannels' are open"
                text = f"are never open together with {key_name(limiting[0][0])} and the others"
                self.problems.append((key, f"{text}, and {why}; make them overlap"))
                break
        return Triggers().model_copy(update=update)

    def _one_of(self, field: str, stated: Mapping[Key, Any]) -> dict[str, Any]:
        if not stated:
            return {}
        (first, value), *rest = stated.items()
        self.problems += [
            (
                key,
                f"is {other}, but {key_name(first)} is {value}, and group {self._group} is "
                "tuned in one run; make them the same",
            )
            for key, other in rest
            if other != value
        ]
        return {field: value}
