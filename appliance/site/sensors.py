"""The `sensors` section: magnitudes and powers over MQTT, as SCADA and meters give them."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from appliance.site.meters import Formula, Zone
from appliance.site.section import NonZero, Section
from drivers.mqtt.topics import check_filter, has_wildcard

MAX_SENSORS = 10_000


class Sensor(Section):
    topic: str
    voltage: str | None = None
    """A magnitude in volts, at `bus.node` or `bus.node.node`."""
    current: str | None = None
    """A magnitude in amperes, in `element.conductor`."""
    power: str | None = None
    """kW and kvar into terminal 1 of `element`, or of one `element.conductor`."""
    value: Formula = "value | p_kw"
    """Where a JSON payload has the magnitude or the active power. A bare number is taken as it is."""
    q: Formula = "q_kvar"
    """Where it has the reactive power."""
    time: Formula = "time"
    """Where it has its time. A payload without one is of its arrival."""
    timezone: Zone = "UTC"
    """Of times that carry no offset."""
    scale: NonZero = 1.0
    """Multiplies what is sent, to give volts, amperes or kW."""
    error: float = Field(0.01, gt=0, le=1)
    """Relative standard deviation of a reading."""

    @field_validator("topic")
    @classmethod
    def _one_topic(cls, topic: str) -> str:
        if has_wildcard(check_filter(topic)):
            raise ValueError("a sensor stands in one place, so its topic takes no wildcard")
        return topic

    @model_validator(mode="after")
    def _measures_one_thing(self) -> Self:
        if sum(map(bool, (self.voltage, self.current, self.power))) != 1:
            raise ValueError("needs exactly one of voltage, current and power")
        return self
