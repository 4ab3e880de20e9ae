"""The few keys that say where a configuration's daemon is. They are quick to read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from supertune._config.api import ApiSettings
from supertune._config.layers import near_misses, read_over
from supertune._config.places import default_state_dir
from supertune_common.errors import InputError
from supertune_common.settings import LocalPath, Model, closest

SIMULATED = "simulated"

Mode = Literal["live", "observe", "dry-run"]


class Whereabouts(Model):
    mode: Mode = "observe"
    state_dir: LocalPath = Field(default_factory=default_state_dir)
    api: ApiSettings = Field(default_factory=ApiSettings)
    devices: dict[str, dict[str, Any]] = Field(min_length=1)

    @property
    def is_simulated(self) -> bool:
        drivers = {str(device.get("driver")).strip().lower() for device in self.devices.values()}
        return self.mode == "dry-run" or drivers == {SIMULATED}


def read_whereabouts(path: Path, flags: Mapping[str, object]) -> Whereabouts | None:
    """None where anything may be wrong with them, which loading the whole file will explain."""
    keys = list(Whereabouts.model_fields)
    try:
        document = read_over(Whereabouts, path, flags)
        if any(near_misses(Whereabouts)) or any(
            key not in keys and closest(key, keys) for key in document.data
        ):
            return None
        document.data = {key: document.data[key] for key in keys if key in document.data}
        return document.validate(Whereabouts)
    except InputError:
        return None
