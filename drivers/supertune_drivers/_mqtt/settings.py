"""The keys of a device with `driver: mqtt`."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from supertune_common.broker import BrokerSettings
from supertune_drivers._mqtt.topics import check_pattern
from supertune_drivers._profiles import ProfileSettings

_Pattern = Annotated[str, AfterValidator(check_pattern)]
_OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


class MqttSettings(BrokerSettings, ProfileSettings):
    """One device whose telemetry reaches an MQTT broker."""

    topics: Annotated[tuple[_Pattern, ...], _OneOrMore] = Field(
        ("#",),
        min_length=1,
        description="Topic filters for samples and alarms. A level may be {source}, {channel}, "
        "{index} or {alarm}.",
    )
    source: str | None = Field(
        None,
        min_length=1,
        description="Keep only payloads with this source tag, where devices share a topic.",
    )
    logical_channels: dict[int, str] = Field(
        default_factory=dict,
        description="The optical channel of each logical channel index, if no payload says.",
    )
