"""Settings that are allowed, but are probably not what was meant."""

from collections.abc import Iterator

from supertune._config.power import power_advice
from supertune._config.root import Config
from supertune._config.run_length import run_length_s
from supertune._config.superchannel import DEFAULT_DIP_DB


def advice(config: Config) -> Iterator[str]:
    used: set[str] = set()
    for name, group in config.groups.items():
        superchannel = config.keys_of(name)
        used |= group.devices
        if config.mode == "live" and (refusal := config.refusal(name)):
            yield f"{name} will only be observed: {refusal}"
        elif config.mode == "live" and (bar := config.bars(name).get("power")):
            yield f"{name} will leave its powers alone: {bar}"
        members = config.members_of[name].values()
        yield from (f"{name}: {text}" for text in power_advice(members, group, config.devices))
        if any(receiver.min_snr_db is None for receiver in group.receivers[: group.scored]):
            yield f"{name} has no min_snr, so a run may dip {DEFAULT_DIP_DB:g} dB before it stops"
        yield from (f"{name}: {text}" for text in short_windows(config, name))
        for device in sorted({receiver.port.device for receiver in group.receivers}):
            # Without `refresh_interval`, a sample may describe a moment one interval before it.
            settings = config.devices[device]
            if (
                not settings.refresh_interval_s
                and superchannel.settle_s < settings.sample_interval_s
            ):
                yield f"{name}: settle is shorter than the sample_interval of {device}"
    for device in config.devices:
        if device not in used:
            yield f"device {device} is used by no superchannel"
    if not config.api.is_loopback and not config.api.cert_file:
        yield "api.listen is off loopback without cert_file, so its token travels in clear text"


def short_windows(config: Config, name: str, refresh_s: float = 0.0) -> Iterator[str]:
    """`refresh_s` is a period that was seen and not declared."""
    triggers = config.keys_of(name).triggers
    if (
        triggers.windows
        and (run_s := run_length_s(config, name, refresh_s)) > triggers.longest_window_s
    ):
        yield (
            f"a run takes about {run_s / 60:.0f} min and the longest maintenance window "
            f"is {triggers.longest_window_s / 60:.0f} min, so only a person can start one; "
            "widen a window, or lower `max_duration`"
        )
