"""Formats that are only a matter of where the numbers stand: JSON by formulas, and bare numbers."""

from typing import NamedTuple

from drivers.meters.paths import parse_formula
from drivers.meters.report import Report, UnusableError
from drivers.meters.values import KILO, Unit, last_digit, meter_number
from drivers.mqtt.message import Message
from drivers.mqtt.payloads import parse_json, payload_text

MAX_INTERVAL_S = 86_400.0


class Mapping(NamedTuple):
    unit: Unit = "kW"
    p: str | None = None  # None where the whole payload is the number
    q: str | None = None
    time: str | None = None
    interval_s: float | str = 0.0
    counter: bool = False

    def read(self, message: Message) -> Report:
        if self.p is None:
            return self._report([meter_number(payload_text(message.payload).strip('"'))], None)
        payload = parse_json(message.payload) if message.payload.strip() else None
        if not (terms := _numbers(self.p, payload)):
            raise UnusableError("no_value", f"the payload has no {self.p}")
        return self._report(terms, payload)

    def _report(self, p: list[float], payload: object) -> Report:
        interval_s = 0.0 if self.counter else self._interval(payload)
        factor = KILO[self.unit]
        if self.unit.endswith("h") and not self.counter:
            if not interval_s:
                raise UnusableError("no_value", "an energy came without its interval")
            factor *= 3600 / interval_s
        times = parse_formula(self.time).pick(payload) if self.time else []
        return Report(
            p=tuple(factor * term for term in p),
            q=tuple(factor * term for term in self._q(payload)),
            time=times[0][1] if times else None,
            interval_s=interval_s,
            counter_step=factor * min(map(last_digit, p)) if self.counter else None,
        )

    def _q(self, payload: object) -> list[float]:
        try:
            return _numbers(self.q, payload) if self.q else []
        except UnusableError:
            return []

    def _interval(self, payload: object) -> float:
        if not isinstance(self.interval_s, str):
            return self.interval_s
        found = parse_formula(self.interval_s).pick(payload)
        interval_s = sum(sign * meter_number(value) for sign, value in found if value is not None)
        if not 0 <= interval_s <= MAX_INTERVAL_S:
            raise UnusableError("unreadable", f"an interval of {interval_s:g} s")
        return float(interval_s)


def _numbers(formula: str, payload: object) -> list[float]:
    return [sign * meter_number(value) for sign, value in parse_formula(formula).pick(payload)]
