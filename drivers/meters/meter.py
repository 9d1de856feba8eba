"""One meter: its messages in, and out each thing that it has to say, once and at its true time."""

import math
import sys
from collections import deque
from datetime import UTC, tzinfo
from typing import Literal, NamedTuple

from drivers.meters.clock import PROMPT_S, MeterClock, is_prompt
from drivers.meters.counter import Count, EnergyCounter, Mean
from drivers.meters.coverage import Coverage
from drivers.meters.parts import Parts
from drivers.meters.phases import adding_up
from drivers.meters.reading import Reading, Voltage
from drivers.meters.report import Format, Note, Report, Split, UnusableError
from drivers.meters.values import scaled
from drivers.meters.zeros import Zero, ZeroJudge, is_last_gasp
from drivers.mqtt.message import Message

MAX_KW = 1e6
REPEAT_S = 5.0  # with no time to tell by, the same value this soon is the same reading
SHORTEST_SILENCE_S = 300.0
VOLTS_ERROR = 0.0025  # half of the ±0.5 % that IEC 61000-4-30 allows in class S

_TWIN_S = 90.0  # a device that sends times does so at least once a minute
_REMEMBERED = 32

Kind = Literal["power", "voltage", "last_gasp"]  # messages of different kinds may share a time


class MeterSpec(NamedTuple):
    topic: str  # a filter
    load: str | None  # None where the filter's + names it
    format: Format
    error: float = 0.01
    scale: float = 1.0
    zone: tzinfo = UTC
    stamps_start: bool = False  # whether an interval's time is its start
    has_power: bool = True  # False for a meter of voltage alone, which no sum waits for
    by_phase: bool = True
    volts_scale: float | None = 1.0  # None where its voltage is not to be used
    volts_error: float = VOLTS_ERROR
    zero: Zero = Zero.DEAD
    split: Split | None = None
    on_change: bool = False  # a value holds until the next
    sums_topics: bool = False  # each topic that the filter matches is a channel of the load


class Meter:
    def __init__(self, spec: MeterSpec, topic: str, load: str, note: Note) -> None:
        self.topic, self.load = topic, load
        self.silent_after = math.inf  # until its first message
        self._spec = spec
        self._note = note
        self._clocks: dict[Kind, MeterClock] = {"power": MeterClock(spec.zone, note)}
        self._counter = EnergyCounter(note)
        self._parts = Parts(note)
        self._zeros = ZeroJudge(spec.zero)
        self._told, self._told_volts = Coverage(), Coverage()
        self._first_twin: tuple[Report, float] | None = None
        self._stamped: deque[int] = deque(maxlen=_REMEMBERED)  # hashes of the newest reports with a time
        self._last: dict[Kind, tuple[object, float]] = {}  # the newest values, and their arrival
        self._last_stamped = -math.inf
        self._last_live = -math.inf  # when it surely had a voltage
        self._gap_s = 0.0
        self._in_batch = False

    def read(self, message: Message) -> list[Reading | Voltage]:
        """Raises UnusableError or PayloadError."""
        messages = self._spec.split(message) if self._spec.split else [message]
        self._in_batch = len(messages) > 1
        if not self._in_batch:
            return self._read_one(messages[0])
        told = []
        for each in messages:
            try:
                told += self._read_one(each)
            except UnusableError as unusable:  # it must not cost the rest of the batch
                self._note(unusable.problem, unusable.detail)
        return told

    def _read_one(self, message: Message) -> list[Reading | Voltage]:
        report, arrival = self._spec.format(message), message.arrival
        if report is None:
            return []
        stamp = self._clocks["power"].stamp(report.time, arrival)
        if stamp is not None and self._spec.stamps_start:
            stamp += report.interval_s
        if report.may_be_cached and stamp is not None and arrival - stamp > PROMPT_S:
            raise UnusableError("stale_cached", f"the device was last seen {arrival - stamp:.0f} s before")
        if self._spec.on_change and message.retained:
            stamp = None  # however old it is, it still holds
        elif message.retained and (stamp is None or not is_prompt(arrival - stamp)):
            raise UnusableError("stale_retained", "a retained message that is old, or of unknown age")
        if (report := self._parts.whole(report, arrival)) is None:
            return []
        if report.volts:
            report = self._zeros.judge(report) if self._spec.volts_scale else report._replace(volts=())
        if report.no_power:
            self._note(report.no_power.problem, report.no_power.detail)
        if not report.p:
            return self._judge(report, stamp, arrival) if report.volts else []

        if report.may_have_twin and arrival - self._last_stamped < _TWIN_S:
            raise UnusableError("duplicate", "the same reading also comes with a time")
        if report.may_have_twin and self._first_twin is None and "power" not in self._last:
            self._first_twin = report, arrival  # the next message shows whether twins do come
            return []
        if self._first_twin and stamp is not None:
            self._first_twin = None
            self._note("duplicate", "the same reading also comes with a time")
        return self._without_twin() + self._judge(report, stamp, arrival)

    def finish(self) -> list[Reading | Voltage]:
        """What was waiting for a further message."""
        return [*self._without_twin(), *filter(None, map(self._reading, self._counter.finish()))]

    def _without_twin(self) -> list[Reading | Voltage]:
        waiting, self._first_twin = self._first_twin, None
        return self._judge(waiting[0], None, waiting[1]) if waiting else []

    def _judge(self, report: Report, stamp: float | None, arrival: float) -> list[Reading | Voltage]:
        gasp = is_last_gasp(report.volts, report.interval_s)
        kind: Kind = "power" if report.p else "last_gasp" if gasp else "voltage"
        self._refuse_repeat(kind, report, stamp, arrival)
        time = arrival if stamp is None else self._true_time(kind, report, stamp, arrival)
        told: list[Reading | Voltage] = [*filter(None, map(self._reading, self._means(report, time)))]
        if report.volts and (voltage := self._voltage(kind, report, time, arrival)):
            told.append(voltage)
        return told

    def _refuse_repeat(self, kind: Kind, report: Report, stamp: float | None, arrival: float) -> None:
        values = (report.p, report.q) if report.p else str(report.volts)  # as text, NaN equals NaN
        last_values, last_arrival = self._last.get(kind, (None, -math.inf))
        if stamp is None:
            if values == last_values and arrival - last_arrival < REPEAT_S:
                raise UnusableError("duplicate", "the same value again at once")
        elif (fingerprint := hash((stamp, values))) in self._stamped:
            raise UnusableError("duplicate", "the same time and value again")
        else:
            self._stamped.append(fingerprint)
            self._last_stamped = arrival if report.p else self._last_stamped
        self._last.pop("last_gasp", None)  # after any other word, a gasp is news again
        self._last[kind] = values, arrival
        if last_values is not None and arrival - last_arrival > 1:  # a batch is one delivery
            self._gap_s = max(arrival - last_arrival, 0.8 * self._gap_s)
        self.silent_after = arrival + max(3 * self._gap_s, 3 * report.interval_s, SHORTEST_SILENCE_S)
        if self._spec.on_change:
            self.silent_after = sys.float_info.max  # heard, and never overdue

    def _true_time(self, kind: Kind, report: Report, stamp: float, arrival: float) -> float:
        if kind not in self._clocks:
            self._clocks[kind] = MeterClock(self._spec.zone, self._note)
        self._clocks[kind].follow(self._clocks["power"])
        instant = not report.interval_s and report.counter_step is None and not self._in_batch
        return self._clocks[kind].true_time(stamp, arrival, report.interval_s, instant)

    def _means(self, report: Report, time: float) -> list[Mean]:
        if not report.p:
            return []
        scale = self._spec.scale
        p, q = scaled(scale, report.p), scaled(scale, report.q)
        phases = scaled(scale, report.phases_p), scaled(scale, report.phases_q)
        if report.counter_step is None:
            return [Mean(time, report.interval_s, sum(p), sum(q) if q else None, 0.0, *phases)]
        return self._counter.add(Count(time, p, q, *phases), abs(scale) * report.counter_step)

    def _voltage(self, kind: Kind, report: Report, time: float, arrival: float) -> Voltage | None:
        volts = scaled(self._spec.volts_scale or 1.0, report.volts)
        voltage = Voltage(time, report.interval_s, self.load, volts, self._spec.volts_error, self.topic)
        if kind == "last_gasp":  # it tells of no stretch of time, so it holds up nothing that follows
            if time >= self._last_live:
                return voltage
            self._note("out_of_order", "a last gasp from before its supply returned")
        elif not self._told_volts.holds(voltage):
            self._told_volts.add(voltage)
            self._last_live = max(self._last_live, min(time - voltage.interval_s, arrival))
            return voltage
        elif kind == "voltage":  # beside a power, that has been counted
            self._note("duplicate" if report.interval_s else "out_of_order", "other voltages cover its time")
        return None

    def _reading(self, mean: Mean) -> Reading | None:
        error = math.hypot(self._spec.error, mean.rounding)
        q_kvar = mean.q_kvar if mean.q_kvar is not None and abs(mean.q_kvar) < MAX_KW else None
        reading = Reading(mean.time, mean.interval_s, self.load, mean.p_kw, q_kvar, error, self.topic)
        if self._spec.by_phase and (phases_kw := adding_up(mean.phases_kw, mean.p_kw)):
            reading = reading._replace(phases_kw=phases_kw, phases_kvar=adding_up(mean.phases_kvar, q_kvar))
        if not abs(reading.p_kw) < MAX_KW:
            self._note("unreadable", f"{reading.p_kw:.4g} kW is no load's power")
        elif self._told.holds(reading):
            self._note("duplicate" if mean.interval_s else "out_of_order", "other readings cover its time")
        else:
            self._told.add(reading)
            return reading
        return None
