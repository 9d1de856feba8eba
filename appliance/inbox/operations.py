"""Reports of taps, capacitors and switches, and the order in which they count."""

from collections import deque
from typing import NamedTuple

from appliance.estimation import Timeline
from appliance.grid.feeder import Element, Feeder, Kind
from appliance.grid.probes import find_element
from drivers.meters.fields import number_of, object_of
from drivers.mqtt.message import Message
from drivers.text.times import parse_time

MAX_EARLY_S = 5.0  # a report from further in the future has a wrong clock, and counts from its arrival
MAX_WAITING = 1000
TRUTHS = {"true": 1.0, "1": 1.0, "false": 0.0, "0": 0.0}


class Operation(NamedTuple):
    time: float
    element: Element
    position: float


def read_operation(feeder: Feeder, name: str, message: Message, now: float) -> Operation:
    """Raises ValueError with the cause."""
    element, body = find_element(feeder, name), object_of(message.payload)
    undated = 0.0 if message.retained else now  # a retained report may be of any age
    time = undated if body.get("time") is None else parse_time(body["time"])
    return Operation(time if time <= now + MAX_EARLY_S else now, element, _position(element, body))


def check_position(element: Element, position: float) -> float:
    lowest, highest, _ = element.travel
    if not lowest - 1e-9 <= position <= highest + 1e-9:
        raise ValueError(f"{position:g} is outside the range of {element.name}, {lowest:g} to {highest:g}")
    return position


def _position(element: Element, body: dict[str, object]) -> float:
    if element.tap:
        return check_position(element, number_of(body.get("tap"), "tap"))
    if element.kind is Kind.OTHER:
        raise ValueError(f"{element.name} is no transformer, capacitor or line")
    if (closed := TRUTHS.get(str(body.get("closed")).lower())) is None:
        raise ValueError("closed must be true or false")
    return closed


class Operations:
    """Holds a report back until the data reaches its time, and drops one that later news has overtaken."""

    def __init__(self, tick_s: float) -> None:
        self._tick_s = tick_s
        self._waiting: deque[Operation] = deque(maxlen=MAX_WAITING)

    def report(self, timeline: Timeline, operation: Operation, now: float) -> bool:
        name = operation.element.name
        # What we seem to know from the future dates from before the clocks were set back.
        if operation.time < timeline.known_at.get(name, operation.time) <= now + MAX_EARLY_S:
            return False
        timeline.known_at[name] = operation.time
        self._waiting.append(operation)
        return True

    def found(self, timeline: Timeline, name: str, time: float) -> None:
        # It happened at some time since the tick before, and the report's clock is not a PMU's.
        timeline.known_at[name] = time - self._tick_s - 0.5

    def due(self, time: float) -> list[Operation]:
        if not self._waiting:
            return []
        due = [operation for operation in self._waiting if not time < operation.time < time + 2 * MAX_EARLY_S]
        for operation in due:
            self._waiting.remove(operation)
        return due
