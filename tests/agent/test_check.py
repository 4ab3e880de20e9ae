"""`check` shows what it understood."""

from tests.agent.rig import PLANNED, settings
from tests.agent.test_commands import save
from tests.agent.test_two_way_commands import on_terminal
from tests.support import supertune_json

TRIGGERS = {
    "every": "6 h",
    "drop": "0.5 dB",
    "alarms": [{"type": "[red]*"}],
    "windows": [{"start": "1:00", "end": "5:00", "days": ["tue"]}],
}


def test_the_plan_limits_writes_triggers_and_length_are_shown(tmp_path):
    data = settings(range="10 GHz", max_step="0.3 GHz", triggers=TRIGGERS)
    data["superchannels"]["sc"]["subchannels"][1]["pinned"] = True
    config = save(tmp_path, data)
    found = supertune_json("check", "-c", config)["superchannels"]["sc"]
    assert found["may_write"] == ["west/OCH-1", "north/OCH-3", "north/OCH-4"]
    assert (found["limits"]["max_step_mhz"], found["triggers"]["every_s"]) == (300, 21600)
    # The filter's edge is nearer than the end of the range.
    assert found["plan"]["lasers"][0]["lowest_mhz"] == PLANNED[0] - 9000
    text = " ".join(on_terminal(80, "check", "-c", config))
    for expected in (
        "1 west/OCH-1 east/OCH-1 193.048250 32 -9 to +10 9.00",
        "2 west/OCH-2 east/OCH-2 193.082750 32 pinned",
        "steps up to 300 MHz",
        "3 simulated lasers",
        "every 6 h; a drop of 0.5 dB; an alarm with type [red]*",
        "01:00 to 05:00 on tue (UTC)",
        f"takes about {found['run_length_s'] / 60:.0f} min",
    ):
        assert expected in text


def test_it_says_why_nothing_may_be_written(tmp_path):
    config = save(tmp_path, settings(far_end=True, top={"mode": "observe"}))
    found = supertune_json("check", "-c", config)["superchannels"]["sc"]
    assert (found["may_write"], len(found["plan"]["lasers"])) == ([], 8)
    assert f"Writes nothing: {found['why_not_writable']}" in on_terminal(120, "check", "-c", config)
