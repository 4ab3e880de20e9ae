"""Small scenarios for the tests of the models."""

import numpy as np

from supertune_sim import Scenario
from supertune_sim._scenario import Amplifier, Fiber, Repeat


def scenario(count=1, spacing=40_000, **keys):
    """Ideal transceivers with an equaliser, back to back, unless `keys` say otherwise."""
    defaults = {
        "width": count * spacing + 100_000,
        "subchannels": {"count": count, "spacing": spacing},
        "receiver": "equalizer",
        "power": 0,
        "transceiver_snr": None,
        "elements": [],
    }
    return Scenario.model_validate(defaults | keys)


def spans(times, noise_figure_db=5.5, **fiber):
    amplifier = Amplifier(noise_figure_db=noise_figure_db)
    return [Repeat(times=times, elements=(Fiber(**fiber), amplifier))]


def snr_db(model, planned, moves_mhz=0, **options):
    frequencies = np.add(planned.frequencies_mhz, moves_mhz)
    return np.array(model.evaluate(frequencies, **options).snr_db)


def chain(count, **keys):
    """A network of passbands of four subchannels, in which the upper two pass the next one too."""
    names = [f"p{n}" for n in range(count // 2 - 1)]
    planned_mhz = [191_000_000 + 34_500 * i for i in range(count)]
    passbands = [
        {"name": name, "center": planned_mhz[2 * n] + 51_750, "width": 137_500}
        for n, name in enumerate(names)
    ]
    subchannels = [
        {"frequency": mhz, "route": names[max(i // 2 - 1, 0) : i // 2 + 1]}
        for i, mhz in enumerate(planned_mhz)
    ]
    return Scenario.model_validate({"passbands": passbands, "subchannels": subchannels} | keys)
