"""The `meters` section."""

import re
from functools import cache
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, model_validator

from appliance.site.section import NonZero, RelativePath, Section
from drivers.errors import suggestion
from drivers.meters.formats import FormatName, meaning_of_zero, meter_format
from drivers.meters.mapping import MAX_INTERVAL_S, Mapping
from drivers.meters.meter import VOLTS_ERROR, MeterSpec
from drivers.meters.paths import parse_formula
from drivers.meters.values import Unit
from drivers.mqtt.topics import check_filter
from drivers.text.plain import quoted

RATING = re.compile(r"\d[\d.,/ ]+(k?V)?", re.I)  # such as 230 or 0.4 kV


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


def _one_or_three(given: str | tuple[str, ...]) -> str | tuple[str, ...]:
    if isinstance(given, str):
        return parse_formula(given).text
    if len(given) != 3:
        raise ValueError(f"needs one formula, or three for L1, L2 and L3, not a list of {len(given)}")
    return tuple(parse_formula(text).text for text in given)


def _voltage_places(given: bool | str | tuple[str, ...]) -> bool | str | tuple[str, ...]:
    if isinstance(given, bool):
        return given
    for text in [given] if isinstance(given, str) else given:
        if RATING.fullmatch(text):
            raise ValueError(
                f"{quoted(text)} is a voltage; expected its place in the payload, such as data.u"
            )
        if text.count(",") == 2 or any(len(terms) > 1 for terms in parse_formula(text).alternatives):
            raise ValueError("give three phases as [u1, u2, u3], or in the columns volts_l1 to volts_l3")
    return _one_or_three(given)


Power = Annotated[str | tuple[str, ...], AfterValidator(_one_or_three)]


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
    """Multiplies the power. Negative where it counts generation as positive."""
    p: Power | None = None
    """Where a JSON payload has the active power or energy, such as `data.in - data.out`; or each phase's."""
    q: Power | None = None
    """Where it has the reactive one, in the matching unit."""
    by_phase: bool = True
    """False keeps only the total, where what looks like phases is not."""
    volts: Annotated[bool | str | tuple[str, ...], AfterValidator(_voltage_places)] = True
    """Where it has the voltage, or each phase's. Left out: the format's. False uses none."""
    volts_scale: float = Field(1.0, gt=0, le=1e6)
    """Multiplies the voltage, to give volts across the feeder's load."""
    volts_error: float = Field(VOLTS_ERROR, gt=0, le=1)
    """Relative standard deviation of the meter's lasting voltage error."""
    unit: Unit | None = None
    counter: bool = False
    """The energy is a running total."""
    time: Formula | None = None
    """Where a JSON payload has its time. Left out: the format's, or the time of arrival."""
    interval_s: Annotated[float, Field(ge=0, le=MAX_INTERVAL_S)] | Formula | None = None
    """The seconds that a value covers, or where the payload has them."""
    time_marks: Literal["end", "start"] = "end"
    """Which end of the interval the time is."""
    on_change: bool = False
    """It reports only when its power changes, so each value holds until the next."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.file is None and (causes := self._gaps()):
            raise ValueError("; ".join(causes))
        return self

    def _gaps(self) -> list[str]:
        mapped = self._mapping().keys()
        in_json = mapped & {"p", "q", "volts", "time"} or isinstance(self.interval_s, str)
        own_unit = self.format == "number" or (self.format in ("default", "json") and self.p)
        no_place = self.format == "json" and not self.p and (self.q or "volts" not in mapped)
        energy = self.unit is not None and self.unit.endswith("h")
        timed = self.counter or self.interval_s
        rules = {
            "needs a `topic`, or a `file` that lists meters": not self.topic,
            "needs a `load`, or one + in its topic to name it": not self.load and self.topic.count("+") != 1,
            "needs a `unit`, such as W or kW": (own_unit or no_place) and not self.unit,
            "needs `p`, the place of the power in the payload": no_place,
            "a bare number has no paths": self.format == "number" and in_json,
            f"shelly takes no {', '.join(mapped)}": self.format == "shelly" and mapped,
            "a counter needs a `unit` of energy, such as kWh": self.counter and not energy,
            "an energy needs `counter: true` or an `interval_s`": energy and not timed,
            "`on_change` is for an instant power, not an average or a counter": self.on_change and timed,
        }
        causes = [cause for cause, broken in rules.items() if broken]
        return causes if self.topic else causes[:1]

    def _mapping(self) -> dict[str, object]:
        given = {key: getattr(self, key) for key in Mapping._fields}
        if self.volts is True:
            del given["volts"]
        return {key: value for key, value in given.items() if value is not None and value is not False}

    def spec(self, load: str | None) -> MeterSpec:
        zone = self.timezone or ("Europe/Amsterdam" if self.format == "dsmr" else "UTC")
        mapping = self._mapping()
        only_volts = (
            not self.p
            if self.format == "json"
            else self.format == "shelly" and self.topic.endswith("/voltage")
        )
        read, split = meter_format(self.format, self.topic, **mapping)
        has_wildcard = "+" in self.topic or "#" in self.topic
        return MeterSpec(
            self.topic,
            load,
            read,
            self.error,
            self.scale,
            ZoneInfo(zone),
            stamps_start=self.time_marks == "start",
            has_power=not only_volts,
            by_phase=self.by_phase,
            volts_scale=self.volts_scale if self.volts else None,
            volts_error=self.volts_error,
            zero=meaning_of_zero(self.format, mapped="p" in mapping or "volts" in mapping),
            split=split,
            on_change=self.on_change,
            sums_topics=has_wildcard and load is not None and self.format != "shelly",
        )
