"""What each quantity is on a real link, and what a value far from that was meant to be."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from supertune_common.units import Unit

# Coherent receivers keep their lock up to about this carrier offset.
LONGEST_SAFE_STEP_MHZ = 3600


class Usual(NamedTuple):
    """Written as in a file. The ends are wide, so that a warning is rarely wrong."""

    least: str
    typical: str
    most: str
    # A time that rightly grows where samples are slow.
    follows_samples: bool = False


_SNR = Usual("2 dB", "9 dB", "35 dB")
_OPTICAL = Usual("178 THz", "193.1 THz", "239 THz")
_WIDTH = Usual("6 GHz", "137.5 GHz", "6 THz")
_TIMEOUT = Usual("500 ms", "15 s", "5 min")
_OFFSET = Usual("-10 GHz", "1 GHz", "10 GHz")
_RECEIVER_NOISE = Usual("0 dB", "0.05 dB", "1 dB")

# By top-level key, and then by field at any depth. Times are for a sample every 10 s.
USUAL: dict[str, dict[str, Usual]] = {
    "": {
        "max_concurrent_runs": Usual("1", "4", "10000"),
        "shutdown_timeout_s": Usual("5 s", "60 s", "30 min"),
        "retention_s": Usual("1 d", "90 d", "3660 d"),
        "retention_runs": Usual("10", "20000", "100000000"),
    },
    "devices": {
        "resolution_mhz": Usual("1 MHz", "50 MHz", "12.5 GHz"),
        "power_resolution_db": Usual("0.01 dB", "0.1 dB", "1 dB"),
        "sample_interval_s": Usual("100 ms", "10 s", "1 h"),
        "refresh_interval_s": Usual("1 s", "60 s", "1 h"),
        "relock_time_s": Usual("1 s", "60 s", "15 min", follows_samples=True),
        "timeout_s": _TIMEOUT,
        "connect_timeout_s": _TIMEOUT,
    },
    "superchannels": {
        "center_mhz": _OPTICAL,
        "frequency_mhz": _OPTICAL,
        "width_mhz": _WIDTH,
        "symbol_rate_gbd": Usual("1 GBd", "32 GBd", "300 GBd"),
        "roll_off": Usual("0", "0.1", "1"),
        "min_snr_db": _SNR,
        "required_snr_db": Usual("0 dB", "9 dB", "35 dB"),
        "max_watch_loss_db": Usual("0.05 dB", "0.5 dB", "3 dB"),
        "rescue_allowance_db": Usual("0 dB", "0.5 dB", "3 dB"),
        "tolerance_db": Usual("0 dB", "0.05 dB", "1 dB"),
        "max_step_mhz": Usual("20 MHz", "500 MHz", "2 GHz"),
        "step_mhz": Usual("20 MHz", "250 MHz", "2 GHz"),
        "range_mhz": Usual("100 MHz", "6 GHz", "40 GHz"),
        "power_dbm": Usual("-25 dBm", "0 dBm", "8 dBm"),
        "power_range_db": Usual("0 dB", "2 dB", "6 dB"),
        "max_power_step_db": Usual("0.05 dB", "0.5 dB", "2 dB"),
        "max_carrier_offset_mhz": Usual("200 MHz", "3 GHz", "10 GHz"),
        "settle_s": Usual("1 s", "20 s", "10 min", follows_samples=True),
        "window_s": Usual("1 s", "30 s", "15 min", follows_samples=True),
        "tuning_time_s": Usual("10 ms", "1 s", "5 min"),
        "settle_timeout_s": Usual("1 s", "2 min", "1 h", follows_samples=True),
        "silence_timeout_s": Usual("3 s", "40 s", "15 min", follows_samples=True),
        "max_duration_s": Usual("2 min", "12 h", "7 d"),
        "max_measurements": Usual("3", "100", "100000"),
        "minibatch": Usual("1", "2", "64"),
        "patience": Usual("1", "5", "1000"),
        "every_s": Usual("2 min", "6 h", "366 d"),
        "drop_db": Usual("0.05 dB", "0.5 dB", "10 dB"),
        "below_db": _SNR,
        "hysteresis_db": Usual("0 dB", "0.2 dB", "3 dB"),
        "sustain_s": Usual("1 s", "1 min", "12 h", follows_samples=True),
        "cooldown_s": Usual("10 s", "10 min", "7 d"),
        "max_backoff_s": Usual("1 min", "6 h", "31 d"),
    },
    "cluster": {"lease_s": Usual("2 s", "10 s", "5 min")},
    "publish": {"timeout_s": _TIMEOUT},
    "simulation": {
        "equalizer_taps": Usual("1", "31", "101"),
        "power_dbm": Usual("-30 dBm", "0 dBm", "10 dBm"),
        "transceiver_snr_db": Usual("8 dB", "25 dB", "60 dB"),
        "linewidth_mhz": Usual("100 Hz", "100 kHz", "10 MHz"),
        "laser_offsets_mhz": _OFFSET,
        "reverse_laser_offsets_mhz": _OFFSET,
        "filter_offset_mhz": _OFFSET,
        "reverse_filter_offset_mhz": _OFFSET,
        "offset_mhz": _OFFSET,
        "filter_offsets_mhz": _OFFSET,
        "filter_drift_mhz": Usual("10 MHz", "1 GHz", "10 GHz"),
        "power_offsets_db": Usual("-10 dB", "0.5 dB", "10 dB"),
        "power_spread_db": Usual("0 dB", "0.5 dB", "5 dB"),
        "level_after_s": Usual("10 ms", "30 s", "1 d"),
        "drift_mhz": Usual("10 MHz", "1.5 GHz", "10 GHz"),
        "drift_per_day_mhz": Usual("1 MHz", "300 MHz", "10 GHz"),
        "lock_range_mhz": Usual("200 MHz", "3.6 GHz", "25 GHz"),
        "transient_depth_db": Usual("0 dB", "0.3 dB", "20 dB"),
        "transient_time_s": Usual("10 ms", "3 s", "10 min", follows_samples=True),
        "noise_db": _RECEIVER_NOISE,
        "wander_db": _RECEIVER_NOISE,
        "rounding_db": _RECEIVER_NOISE,
        "wander_time_s": Usual("10 s", "1 h", "31 d"),
        "delay_s": Usual("1 ms", "10 s", "15 min", follows_samples=True),
        "wild_share": Usual("0", "0.01", "0.3"),
        "wild_size_db": Usual("0 dB", "3 dB", "30 dB"),
        "length_km": Usual("100 m", "80 km", "500 km"),
        "attenuation": Usual("0.05 dB/km", "0.2 dB/km", "1 dB/km"),
        "dispersion": Usual("-150 ps/nm/km", "16.7 ps/nm/km", "30 ps/nm/km"),
        "gamma": Usual("0 /W/km", "1.3 /W/km", "10 /W/km"),
        "gain_db": Usual("0 dB", "16 dB", "50 dB"),
        "noise_figure_db": Usual("-3 dB", "5.5 dB", "20 dB"),
        "tilt": Usual("-5 dB/THz", "0.5 dB/THz", "5 dB/THz"),
        "ripple_db": Usual("0 dB", "0.5 dB", "5 dB"),
        "ripple_period_mhz": Usual("10 GHz", "500 GHz", "10 THz"),
        "width_mhz": _WIDTH,
        "order": Usual("0.5", "3.5", "20"),
        "loss_db": Usual("0 dB", "5 dB", "50 dB"),
        "times": Usual("0", "2", "400"),
    },
}

# For a number that has no unit.
PLAIN = Unit({"": 1.0}, "1")


@dataclass(frozen=True)
class Plausible:
    """A range of values, in a field's own unit."""

    unit: Unit
    least: float
    typical: float
    most: float

    @classmethod
    def of(cls, usual: Usual, unit: Unit) -> Self:
        return cls(unit, *map(float if unit is PLAIN else unit.parse, usual[:3]))

    def stretched(self, down: float, up: float) -> Self:
        return replace(self, least=self.least * down, most=self.most * up)

    def doubt(self, value: float, written: str = "") -> str | None:
        """What is wrong with this value, if anything, and what was probably meant."""
        # Zero turns a time or a distance off, and no wrong unit gives it. As an SNR, it is a level.
        if self._holds(value) or (value == 0 and "dB" not in self.unit.factors):
            return None
        side, end = ("more", self.most) if value > self.most else ("less", self.least)
        return (
            f"{_text(*self._split(value, written))} is {side} than a real link would have "
            f"({'up to' if side == 'more' else 'at least'} {self._show(end)}); "
            f"{self.cure(value, written)}"
        )

    def cure(self, value: float, written: str = "") -> str:
        """The likeliest slip is a wrong unit, then a wrong sign, then a misplaced point."""
        number, name = self._split(value, written)
        factors = self.unit.factors
        for guesses in (
            [(number, other) for other in factors],
            [(-number, name)],
            [(number * shift, name) for shift in (0.001, 0.01, 0.1, 10, 100, 1000)],
        ):
            values = {_text(n, unit): n * factors[unit] for n, unit in guesses}
            if fitting := [text for text, one in values.items() if one and self._holds(one)]:
                return f"did you mean {min(fitting, key=lambda t: self._oddness(values[t]))}?"
        return f"a usual value is {self._show(self.typical)}"

    def _holds(self, value: float) -> bool:
        return self.least <= value <= self.most

    def _oddness(self, value: float) -> float:
        return abs(math.log(abs(value / (self.typical or 1))))

    def _split(self, value: float, written: str) -> tuple[float, str]:
        """The number and the unit as they were written. A wavelength comes out as a frequency."""
        factors = self.unit.factors
        text = unicodedata.normalize("NFKC", written).strip().lower()
        typed = re.sub(r"^[^a-z/]*(e[+-]?[0-9]+)?\s*", "", text)
        names = [name for name in factors if factors[name] and name.lower() in ("", typed)]
        name = names[0] if names else self.unit.show(value).partition(" ")[2]
        return value / factors[name], name

    def _show(self, value: float) -> str:
        return self.unit.show(value).strip()


def _text(number: float, unit: str) -> str:
    return f"{number:.10g} {unit}".strip()
