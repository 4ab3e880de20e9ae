"""How long a run takes, as far as the configuration can tell."""

from supertune._config.root import Config

# A measurement needs three samples, and the first comes up to a period after `settle`.
_PERIODS_PER_MEASUREMENT = 4
# Whole runs in the optimiser benchmark, as (measurements, and as many more for each signal).
_MEASUREMENTS = {"guided": (8, 2), "subgradient": (0, 25)}
_CONFIRMING_MEASUREMENTS = 4


def run_length_s(config: Config, name: str, seen_period_s: float = 0.0) -> float:
    """A typical whole run. `seen_period_s` is for receivers that refresh slower than declared."""
    keys, group = config.superchannels[name], config.groups[name]
    devices = [config.devices[receiver.port.device] for receiver in group.receivers]
    declared_s = max(max(d.sample_interval_s, d.refresh_interval_s or 0.0) for d in devices)
    filling_s = _PERIODS_PER_MEASUREMENT * max(declared_s, seen_period_s)
    measurement_s = keys.settle_s + max(keys.window_s, filling_s)
    fixed, each = _MEASUREMENTS[keys.optimizer]
    # Both directions are searched at once, so the larger one sets the pace.
    usual = fixed + each * max(len(signals) for signals in group.directions.values())
    allowed = min(keys.max_measurements or usual, keys.max_duration_s / measurement_s)
    return min(usual, allowed + _CONFIRMING_MEASUREMENTS) * measurement_s
