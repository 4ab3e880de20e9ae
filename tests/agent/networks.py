"""Configurations with a group: a chain of filters, each of which shares a channel with the next."""

from supertune._config.root import Config

FIRST_MHZ, SPACING_MHZ = 193_000_000, 35_000


def channel(i, **keys):
    tx, rx = ({"device": device, "channel": f"OCH-{i + 1}"} for device in ("west", "east"))
    return {"frequency": f"{FIRST_MHZ + i * SPACING_MHZ} MHz", "tx": tx, "rx": rx, **keys}


def passband(first, last, **keys):
    return {
        "center": f"{FIRST_MHZ + (first + last) * SPACING_MHZ // 2} MHz",
        "width": f"{(last - first + 1) * SPACING_MHZ + 2000} MHz",
        "symbol_rate": "32 GBd",
        "min_snr": "7 dB",
        "subchannels": [channel(i) for i in range(first, last + 1)],
        **keys,
    }


def chain(filters=3, each=3, **keys):
    """By default seven channels: 1 to 3 pass `f1`, 3 to 5 pass `f2`, and 5 to 7 pass `f3`."""
    step = each - 1
    return {f"f{k + 1}": passband(k * step, (k + 1) * step, **keys) for k in range(filters)}


def settings(superchannels, **top):
    device = {"driver": "simulated", "sample_interval": "10 s"}
    return {
        "devices": {"west": device, "east": device},
        "superchannels": superchannels,
        "groups": {"net": list(superchannels)},
        **top,
    }


def config(superchannels, **top):
    return Config.model_validate(settings(superchannels, **top))
