"""Formats that are only a matter of where the numbers stand: JSON by formulas, and bare numbers."""

import re
from typing import NamedTuple

from drivers.meters.batch import split_batch
from drivers.meters.paths import parse_formula
from drivers.meters.quantity import Quantity
from drivers.meters.report import Report, UnusableError
from drivers.meters.values import KILO, Unit, last_digit, meter_number, scaled
from drivers.mqtt.message import Message
from drivers.mqtt.payloads import parse_json, payload_text

MAX_INTERVAL_S = 86_400.0

_LAST_SEEN = re.compile(r"last[ _-]?(seen|heard)", re.I)


class Mapping(NamedTuple):
    unit: Unit = "kW"
    p: Quantity | None = None  # None where the whole payload is the number
    q: Quantity = Quantity()
    volts: Quantity = Quantity()
    time: str | None = None
    interval_s: float | str = 0.0
    counter: bool = False

    def read(self, message: Message) -> Report:
        if self.p is None:
            return self._with_power(self._report(None), [meter_number(bare(message))], [], None)
        payload = parse_json(message.payload) if message.payload.strip() else None
        report = self._report(payload)
        try:
            terms, phases = self.p.power(payload)
            if not terms:
                raise UnusableError("no_value", f"the payload has no {self.p.text or 'voltage'}")
            return self._with_power(report, terms, phases, payload)
        except UnusableError as unusable:
            if not report.volts:
                raise
            if not any(report.volts) and not isinstance(self.interval_s, str):
                report = report._replace(interval_s=0.0)  # the site's interval is not that of a last gasp
            return report._replace(no_power=unusable if self.p.text else None)

    def split(self, message: Message) -> list[Message]:
        if not (self.time and self.p):
            return [message]
        values = [f for each in (self.p, self.q, self.volts) for f in (each.whole, *each.phases) if f]
        if isinstance(self.interval_s, str):
            values.append(parse_formula(self.interval_s))
        return split_batch(parse_formula(self.time), values, message)

    def _report(self, payload: object) -> Report:
        times = parse_formula(self.time).pick(payload) if self.time else []
        interval_s = 0.0 if self.counter else self._interval(payload)
        time, cached = (times[0][1], bool(_LAST_SEEN.search(self.time or ""))) if times else (None, False)
        return Report((), (), time, interval_s, volts=self.volts.volts(payload), may_be_cached=cached)

    def _with_power(self, report: Report, p: list[float], phases_p: list[float], payload: object) -> Report:
        factor = KILO[self.unit]
        if self.unit.endswith("h") and not self.counter:
            if not report.interval_s:
                raise UnusableError("no_value", "an energy came without its interval")
            factor *= 3600 / report.interval_s
        q, phases_q = self.q.power_if_any(payload)
        return report._replace(
            p=scaled(factor, p),
            q=scaled(factor, q),
            phases_p=scaled(factor, phases_p),
            phases_q=scaled(factor, phases_q),
            counter_step=factor * min(map(last_digit, p)) if self.counter else None,
        )

    def _interval(self, payload: object) -> float:
        if not isinstance(self.interval_s, str):
            return self.interval_s
        found = parse_formula(self.interval_s).pick(payload)
        interval_s = sum(sign * meter_number(value) for sign, value in found if value is not None)
        if not 0 <= interval_s <= MAX_INTERVAL_S:
            raise UnusableError("unreadable", f"an interval of {interval_s:g} s")
        return float(interval_s)


def bare(message: Message) -> str:
    return payload_text(message.payload).strip('"')
