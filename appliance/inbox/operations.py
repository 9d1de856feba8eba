"""Reports of taps, capacitors and switches, and the order in which they count."""

from typing import NamedTuple

from appliance.grid.feeder import Element, Feeder, Kind
from appliance.grid.probes import find_element
from appliance.inbox.fields import number_of, object_of
from drivers.times import parse_time

MAX_EARLY_S = 5.0  # a report from further in the future has a wrong clock, and counts from its arrival
TRUTHS = {"true": 1.0, "1": 1.0, "false": 0.0, "0": 0.0}


class Operation(NamedTuple):
    time: float
    element: Element
    position: float


def read_operation(feeder: Feeder, name: str, payload: bytes, now: float) -> Operation:
    """Raises ValueError with the cause."""
    element, body = find_element(feeder, name), object_of(payload)
    time = now if body.get("time") is None else parse_time(body["time"])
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
        self._waiting: dict[str, Operation] = {}
        self.known_at: dict[str, float] = {}  # by element: how new our knowledge of its position is

    def report(self, operation: Operation) -> bool:
        name = operation.element.name
        if operation.time < self.known_at.get(name, operation.time):
            return False
        self._waiting[name], self.known_at[name] = operation, operation.time
        return True

    def found(self, name: str, time: float) -> None:
        # It happened at some time since the tick before, and the report's clock is not a PMU's.
        self.known_at[name] = time - self._tick_s - 0.5

    def due(self, time: float) -> list[Operation]:
        names = [name for name, operation in self._waiting.items() if operation.time <= time]
        return [self._waiting.pop(name) for name in names]
