"""What a device's profile means for the rest of the file."""

import pytest
from pydantic import ValidationError

from supertune._config.root import Config
from tests.agent.rig import settings


def on_xr(tx, rx, **keys):
    data = settings(device={"profile": "cisco-xr"}, **keys)
    for i, subchannel in enumerate(data["superchannels"]["sc"]["subchannels"]):
        subchannel["tx"] = {"device": "west", "channel": tx.format(i)}
        subchannel["rx"] = {"device": "east", "channel": rx.format(i)}
    return data


def test_a_laser_goes_by_one_name_and_takes_its_platforms_step():
    data = on_xr("Optics0/0/0/{}", "CoherentDSP0/0/0/{}", bidirectional=True)
    group = Config.model_validate(data).groups["sc"]
    assert str(group.lasers[4].port) == "east/Optics0/0/0/0"
    assert str(group.receivers[0].port) == "east/CoherentDSP0/0/0/0"
    assert (0, 4) in group.tied_pairs
    assert {laser.frequency.resolution for laser in group.lasers} == {100}


def test_one_laser_under_its_two_names_is_refused():
    data = on_xr("Optics0/0/0/{}", "Optics0/0/0/{}")
    data["superchannels"]["sc"]["subchannels"][1]["tx"]["channel"] = "CoherentDSP0/0/0/0"
    with pytest.raises(ValidationError, match="list it once"):
        Config.model_validate(data)


def test_a_coarse_grid_is_no_mistake_on_a_platform_that_is_not_tuned_in_service():
    config = Config.model_validate(settings(device={"profile": "sonic", "resolution": "1 GHz"}))
    assert "only reads it" in config.refusal("sc")
    with pytest.raises(ValidationError, match="below the 1000 MHz resolution"):
        Config.model_validate(settings(device={"resolution": "1 GHz"}))
