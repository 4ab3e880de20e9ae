"""The parts of the MQTT driver that need no broker. The rest is in tests/interop."""

from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from supertune_common.broker import topic_level
from supertune_drivers import Alarm, InputError, Telemetry, Tuner
from supertune_drivers._decoding import Decoder, vocabulary_of
from supertune_drivers._mqtt import DRIVER
from supertune_drivers._mqtt.device import _messages
from supertune_drivers._mqtt.inbox import Letter
from supertune_drivers._mqtt.topics import TopicPattern, filters_of
from supertune_sim._lab.telegraf import topic_patterns
from tests.simulator.lab.test_publisher import dark_messages


def settings(**keys):
    return DRIVER.settings(driver="mqtt", host="127.0.0.1", **keys)


def test_it_only_streams_and_uses_tls_unless_told():
    device = DRIVER.open("east", settings())
    assert (DRIVER.tunes, isinstance(device, Tuner)) == (False, False)
    assert isinstance(device, Telemetry)
    assert (settings().port_in_use, settings(tls=False).port_in_use) == (8883, 1883)


def test_secrets_are_read_on_opening_and_not_before(tmp_path):
    valid = settings(username="me", password_file=tmp_path / "absent")
    with pytest.raises(InputError, match="absent"):
        DRIVER.open("east", valid)


@pytest.mark.parametrize(
    "topic", ["", "a/#/b", "a+", "a#", "{chanel}", "{index}/{index}", "a\0", "$share/g/t"]
)
def test_a_bad_topic_is_refused(topic):
    with pytest.raises(ValidationError, match="topics"):
        settings(topics=[topic])


def test_a_password_needs_a_user():
    with pytest.raises(ValidationError, match="username"):
        settings(password="secret")


@given(st.text() | st.text("/+#$%\0 é2F"))
def test_a_name_is_one_harmless_level_and_can_be_read_back(name):
    level = topic_level(name)
    assert level.isprintable()
    assert not set(level) & set("/+#$")
    assert unquote(level) == name


def test_a_filter_that_another_covers_is_left_out():
    patterns = [TopicPattern(text, ["0/1"]) for text in ("t/{channel}/a", "t/b", "u/{index}")]
    assert filters_of(patterns) == ["t/#", "u/+"]
    assert patterns[0].match("t/0/1/a") == ({"channel": "0/1"}, "a")
    assert patterns[0].match("t/0/1/b") is None


@pytest.mark.parametrize(
    ("topics", "filters"),
    [
        (["t/{source}/#", "t/east/a", "t/east", "t"], ["t", "t/+/#"]),
        (["t/+", "t/a", "t/a/b"], ["t/+", "t/a/b"]),
        (["#", "+/#", "$local/a"], ["#", "$local/a"]),
    ],
)
def test_filters_cover_each_other_as_a_broker_matches_them(topics, filters):
    assert filters_of([TopicPattern(topic, []) for topic in topics]) == filters


@pytest.mark.parametrize("layout", ["line", "json", "batch", "field"])
def test_the_labs_topics_hear_its_alarms(layout):
    patterns = [TopicPattern(text, ["sc/1"]) for text in topic_patterns(layout, "t")]
    letters = [Letter(topic, text.encode(), False, 0) for topic, text in dark_messages(layout)]
    messages = [
        message for letter in letters for message in _messages(letter, patterns, vocabulary_of())
    ]
    found = Decoder().decode(update for message in messages for update in message.updates)
    assert Alarm("1", "1", "CRITICAL", "LOS", "Loss of signal") in found
