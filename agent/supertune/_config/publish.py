"""The `publish` block."""

from pydantic import Field

from supertune_common.broker import BrokerSettings


class PublishSettings(BrokerSettings):
    """The MQTT broker that the daemon publishes its state and results to."""

    topic: str = Field(
        "supertune",
        pattern=r"^[^+#$\x00-\x1f][^+#\x00-\x1f]*$",
        description="The first levels of each topic, without wildcards.",
    )
