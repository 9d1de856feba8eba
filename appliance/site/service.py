"""The sections that shape the running service."""

from pydantic import Field

from appliance.site.section import Section


class Mqtt(Section):
    url: str = "mqtt://127.0.0.1:1883"


class Publish(Section):
    rate_hz: float = Field(10.0, gt=0, le=1000)
    """States go out on multiples of 1/rate_hz since the epoch."""
