"""One meter: its messages in, and out each thing that it has to say, once and at its true time."""

import math
from collections import deque
from datetime import UTC, tzinfo
from typing import NamedTuple

from drivers.meters.clock import MeterClock, is_prompt
from drivers.meters.counter import Count, EnergyCounter, Mean
from drivers.meters.coverage import Coverage
from drivers.meters.reading import Reading
from drivers.meters.report import Format, Note, Report, UnusableError
from drivers.mqtt.message import Message

MAX_KW = 1e6
REPEAT_S = 5.0  # with no time to tell by, the same value this soon is the same reading
SHORTEST_SILENCE_S = 300.0

_TWIN_S = 90.0  # a device that sends times does so at least once a minute
_REMEMBERED = 32


class MeterSpec(NamedTuple):
    topic: str  # a filter
    load: str | None  # None where the filter's + names it
    format: Format
    error: float = 0.01
    scale: float = 1.0
    zone: tzinfo = UTC
    stamps_start: bool = False  # whether an interval's time is its start


class Meter:
    def __init__(self, spec: MeterSpec, topic: str, load: str, note: Note) -> None:
        self.topic, self.load = topic, load
        self.silent_after = math.inf  # until its first message
        self._spec = spec
        self._note = note
        self._clock = MeterClock(spec.zone, note)
        self._counter = EnergyCounter(note)
        self._told = Coverage()
        self._phases: dict[int, tuple[float, Report]] = {}
        self._first_twin: tuple[Report, float] | None = None
        self._stamped: deque[int] = deque(maxlen=_REMEMBERED)  # hashes of the newest reports with a time
        self._last: tuple[object, float] = (None, -math.inf)  # the newest values, and their arrival
        self._last_stamped = -math.inf
        self._gap_s = 0.0

    def read(self, message: Message) -> list[Reading]:
        """Raises UnusableError or PayloadError."""
        report, arrival = self._spec.format(message), message.arrival
        if report is None:
            return []
        stamp = self._clock.stamp(report.time, arrival)
        if stamp is not None and self._spec.stamps_start:
            stamp += report.interval_s
        if message.retained and (stamp is None or not is_prompt(arrival - stamp)):
            raise UnusableError("stale_retained", "a retained message that is old, or of unknown age")
        if (report := self._with_other_phases(report, arrival)) is None:
            return []

        if report.may_have_twin and arrival - self._last_stamped < _TWIN_S:
            raise UnusableError("duplicate", "the same reading also comes with a time")
        if report.may_have_twin and self._first_twin is None and self._last[0] is None:
            self._first_twin = report, arrival  # the next message shows whether twins do come
            return []
        if self._first_twin and stamp is not None:
            self._first_twin = None
            self._note("duplicate", "the same reading also comes with a time")
        return self._without_twin() + self._judge(report, stamp, arrival)

    def finish(self) -> list[Reading]:
        """What was waiting for a further message."""
        return self._without_twin() + list(filter(None, map(self._reading, self._counter.finish())))

    def _without_twin(self) -> list[Reading]:
        waiting, self._first_twin = self._first_twin, None
        return self._judge(waiting[0], None, waiting[1]) if waiting else []

    def _with_other_phases(self, report: Report, arrival: float) -> Report | None:
        index, count = report.phase
        if count == 1:
            return report
        fresh = {phase: last for phase, last in self._phases.items() if arrival - last[0] < REPEAT_S}
        if len(fresh) < len(self._phases):
            self._note("incomplete", "a phase did not report")
        self._phases = fresh | {index: (arrival, report)}
        if len(self._phases) < count:
            return None
        phases, self._phases = self._phases, {}
        return Report(tuple(term for phase in sorted(phases) for term in phases[phase][1].p))

    def _judge(self, report: Report, stamp: float | None, arrival: float) -> list[Reading]:
        self._refuse_repeat(report, stamp, arrival)
        instant = not report.interval_s and report.counter_step is None
        time = arrival if stamp is None else self._clock.true_time(stamp, arrival, report.interval_s, instant)
        scale = self._spec.scale
        p, q = tuple(scale * term for term in report.p), tuple(scale * term for term in report.q)
        if report.counter_step is None:
            means = [Mean(time, report.interval_s, sum(p), sum(q) if q else None)]
        else:
            means = self._counter.add(Count(time, p, q), abs(scale) * report.counter_step)
        return list(filter(None, map(self._reading, means)))

    def _refuse_repeat(self, report: Report, stamp: float | None, arrival: float) -> None:
        values, (last_values, last_arrival) = (report.p, report.q), self._last
        if stamp is None:
            if values == last_values and arrival - last_arrival < REPEAT_S:
                raise UnusableError("duplicate", "the same value again at once")
        elif (fingerprint := hash((stamp, values))) in self._stamped:
            raise UnusableError("duplicate", "the same time and value again")
        else:
            self._stamped.append(fingerprint)
            self._last_stamped = arrival
        self._last = values, arrival
        if last_values is not None and arrival - last_arrival > 1:  # a batch is one delivery
            self._gap_s = max(arrival - last_arrival, 0.8 * self._gap_s)
        self.silent_after = arrival + max(3 * self._gap_s, 3 * report.interval_s, SHORTEST_SILENCE_S)

    def _reading(self, mean: Mean) -> Reading | None:
        error = math.hypot(self._spec.error, mean.rounding)
        q_kvar = mean.q_kvar if mean.q_kvar is not None and abs(mean.q_kvar) < MAX_KW else None
        reading = Reading(mean.time, mean.interval_s, self.load, mean.p_kw, q_kvar, error, self.topic)
        if not abs(reading.p_kw) < MAX_KW:
            self._note("unreadable", f"{reading.p_kw:.4g} kW is no load's power")
        elif self._told.holds(reading):
            self._note("duplicate" if mean.interval_s else "out_of_order", "other readings cover its time")
        else:
            self._told.add(reading)
            return reading
        return None
