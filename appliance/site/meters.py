"""The `meters` section."""

from functools import cache
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, model_validator

from appliance.site.section import NonZero, RelativePath, Section
from drivers.errors import suggestion
from drivers.meters.formats import FormatName, meter_format
from drivers.meters.mapping import MAX_INTERVAL_S, Mapping
from drivers.meters.meter import MeterSpec
from drivers.meters.paths import parse_formula
from drivers.meters.values import Unit
from drivers.mqtt.topics import check_filter
from drivers.text.plain import quoted


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def _known_zone(name: str) -> str:
    if (zone := _zones().get(name.strip().lower().replace(" ", "_"))) is None:
        hint = suggestion(name, _zones().values()) or "; write it like Europe/Berlin"
        raise ValueError(f"unknown time zone {quoted(name)}{hint}")
    return zone


Zone = Annotated[str, AfterValidator(_known_zone)]
Formula = Annotated[str, AfterValidator(lambda text: parse_formula(text).text)]


class Meter(Section):
    topic: Annotated[str, AfterValidator(check_filter)] = ""
    """An MQTT topic or filter. With no `load`, its `+` names the load."""
    load: str | None = None
    file: RelativePath | None = None
    """A CSV list of meters, with these keys as its columns. The entry's other keys fill its empty cells."""
    error: float = Field(0.01, gt=0, le=1)
    """Relative standard deviation of a reading."""
    format: FormatName = "default"
    timezone: Zone | None = None
    """Of times that carry no offset. Left out: UTC, or Europe/Amsterdam for dsmr."""
    scale: NonZero = 1.0
    """Multiplies what the meter sends. Negative where it counts generation as positive."""
    p: Formula | None = None
    """Where a JSON payload has the active power or energy, such as `data.import - data.export`."""
    q: Formula | None = None
    """Where it has the reactive one, in the matching unit."""
    unit: Unit | None = None
    counter: bool = False
    """The energy is a running total."""
    time: Formula | None = None
    """Where a JSON payload has its time. Left out: the format's, or the time of arrival."""
    interval_s: Annotated[float, Field(ge=0, le=MAX_INTERVAL_S)] | Formula | None = None
    """The seconds that a value covers, or where the payload has them."""
    time_marks: Literal["end", "start"] = "end"
    """Which end of the interval the time is."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.file is None and (causes := self._gaps()):
            raise ValueError("; ".join(causes))
        return self

    def _gaps(self) -> list[str]:
        mapped = self._mapping().keys()
        in_json = mapped & {"p", "q", "time"} or isinstance(self.interval_s, str)
        own_unit = self.format in ("json", "number") or (self.format == "default" and self.p)
        energy = self.unit is not None and self.unit.endswith("h")
        timed = self.counter or self.interval_s
        rules = {
            "needs a `topic`, or a `file` that lists meters": not self.topic,
            "needs a `load`, or one + in its topic to name it": not self.load and self.topic.count("+") != 1,
            "needs a `unit`, such as W or kW": own_unit and not self.unit,
            "needs `p`, the place of the power in the payload": self.format == "json" and not self.p,
            "a bare number has no paths": self.format == "number" and in_json,
            f"shelly takes no {', '.join(mapped)}": self.format == "shelly" and mapped,
            "a counter needs a `unit` of energy, such as kWh": self.counter and not energy,
            "an energy needs `counter: true` or an `interval_s`": energy and not timed,
        }
        causes = [cause for cause, broken in rules.items() if broken]
        return causes if self.topic else causes[:1]

    def _mapping(self) -> dict[str, object]:
        given = {key: getattr(self, key) for key in Mapping._fields}
        return {key: value for key, value in given.items() if value is not None and value is not False}

    def spec(self, load: str | None) -> MeterSpec:
        zone = self.timezone or ("Europe/Amsterdam" if self.format == "dsmr" else "UTC")
        read = meter_format(self.format, self.topic, **self._mapping())
        return MeterSpec(
            self.topic, load, read, self.error, self.scale, ZoneInfo(zone), self.time_marks == "start"
        )
