"""Sensors' payloads to readings."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

from appliance.estimation import SENSOR_LIFE_S, Sensor, SensorReading
from appliance.site.sensors import Sensor as Entry
from drivers.meters.fields import number_of
from drivers.meters.paths import parse_formula
from drivers.mqtt.message import Message
from drivers.mqtt.payloads import parse_json, payload_text
from drivers.text.times import parse_time, possible_times

MAX_VALUE = 1e9
MAX_AHEAD_S = 60.0


class SensorReader:
    def __init__(self, entries: Sequence[Entry], sensors: Sequence[tuple[Sensor, ...]]) -> None:
        self.by_topic: dict[str, list[tuple[Entry, tuple[Sensor, ...]]]] = {}
        for entry, parts in zip(entries, sensors, strict=True):
            self.by_topic.setdefault(entry.topic, []).append((entry, parts))
        self._newest: dict[Sensor, float] = {}

    def read(self, message: Message, now: float) -> list[SensorReading]:
        """Raises ValueError with the cause. A repeat or an older reading gives nothing."""
        text = payload_text(message.payload)
        body = parse_json(message.payload) if text.startswith(("{", "[")) else text
        readings = [
            r
            for entry, parts in self.by_topic[message.topic]
            for r in _read(entry, parts, body, message, now)
        ]
        fresh = [r for r in readings if not r.time <= self._newest.get(r.sensor, 0) <= now + MAX_AHEAD_S]
        self._newest.update((reading.sensor, reading.time) for reading in fresh)
        return fresh


def _read(
    entry: Entry, parts: tuple[Sensor, ...], body: object, message: Message, now: float
) -> list[SensorReading]:
    stamps, *terms = (parse_formula(formula).pick(body) for formula in (entry.time, entry.value, entry.q))
    if isinstance(body, str):
        terms[0] = [(1, body.strip('"'))]
    if not terms[0]:
        raise ValueError(f"the payload has no {entry.value}")
    if message.retained and not stamps:
        return []  # of unknown age
    time = _nearest_time(stamps[0][1], ZoneInfo(entry.timezone), now) if stamps else now
    if message.retained and time <= now - SENSOR_LIFE_S:
        return []
    if not now - SENSOR_LIFE_S < time <= now + MAX_AHEAD_S:
        off = f"{abs(time - now) / 3600:,.2f} h in the {'future' if time > now else 'past'}"
        raise ValueError(f"its time is {off}; check the sender's clock, and the sensor's timezone")
    readings = []
    for sensor, found in zip(parts, terms, strict=False):
        if found and (sensor.quantity != "q_kvar" or found[0][1] is not None):
            value = entry.scale * sum(sign * number_of(term, "the value") for sign, term in found)
            if not abs(value) < MAX_VALUE:
                raise ValueError(f"{value:g} is no reading")
            readings.append(SensorReading(sensor, time, value))
    return readings


def _nearest_time(stamp: object, zone: ZoneInfo, now: float) -> float:
    """A reading is recent, which settles the repeated autumn hour, and the order of day and month."""
    return min(possible_times(stamp, zone) or [parse_time(stamp)], key=lambda time: abs(time - now))
