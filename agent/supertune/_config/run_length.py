"""How long a run takes, as far as the configuration can tell."""

from supertune._config.root import Config
from supertune_drivers import DeviceSettings

_SAMPLES_PER_MEASUREMENT = 3
# Whole runs in the optimiser benchmark, as (measurements, and as many more for each signal).
_MEASUREMENTS = {"guided": (8, 2), "subgradient": (0, 25)}
_CONFIRMING_MEASUREMENTS = 4
# The test for a line that levels power, which a window has to have room for.
_POWER_MEASUREMENTS = 7
# `guided` moves every signal of a network at once, so its size hardly counts.
_NETWORK_MEASUREMENTS = 40


def run_length_s(config: Config, name: str, seen_refresh_s: float = 0.0) -> float:
    """A typical whole run. `seen_refresh_s` is for receivers that refresh slower than declared."""
    keys, group = config.keys_of(name), config.groups[name]
    each_s = measurement_s(config, name) + seen_refresh_s
    # Nothing is known of an installed optimiser, so it counts as the slower of ours.
    fixed, each = _MEASUREMENTS.get(keys.optimizer, _MEASUREMENTS["subgradient"])
    # Both directions are searched at once, so the larger one sets the pace.
    size = max(len(signals) for signals in group.directions.values())
    usual = fixed + each * size
    if keys.optimizer == "guided" and group.is_network:
        usual = min(usual, _NETWORK_MEASUREMENTS)
    usual += _POWER_MEASUREMENTS * bool(group.powers)
    allowed = min(keys.max_measurements or usual, keys.max_duration_s / each_s)
    return min(usual, allowed + _CONFIRMING_MEASUREMENTS) * each_s


def measurement_s(config: Config, name: str) -> float:
    keys, group = config.keys_of(name), config.groups[name]
    devices = [config.devices[receiver.port.device] for receiver in group.receivers]
    return keys.settle_s + max(keys.window_s, *map(_filling_s, devices))


def _filling_s(device: DeviceSettings) -> float:
    """A value may be a whole refresh old when it is sent, so the first after a move is lost."""
    refresh_s = device.refresh_interval_s or 0.0
    return refresh_s + _SAMPLES_PER_MEASUREMENT * max(device.sample_interval_s, refresh_s)
