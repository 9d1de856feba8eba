"""A filter whose topics all measure one load, such as `grid/+/power`. Each topic is a channel of a sum."""

import math
import re

from drivers.meters.meter import Meter, MeterSpec
from drivers.meters.reading import Reading, Voltage
from drivers.meters.report import Note, UnusableError
from drivers.meters.total import MAX_WAITING, LoadTotal
from drivers.mqtt.message import Message

MAX_TOPICS = 64
ROUND_S = 5.0  # the least time in which every channel is taken to have reported

_TOTAL = re.compile(r"(?<![a-z])(total|sum)(?![a-z])", re.I)


class Channels:
    """Nothing tells how many there are, so the first readings wait until a topic comes round again."""

    def __init__(self, spec: MeterSpec, load: str, note: Note) -> None:
        self.topic, self.load = spec.topic, load
        self._spec, self._note = spec, note
        self._meters: dict[str, Meter] = {}
        self._first_heard: dict[str, float] = {}  # of the topics that give a power
        self._waiting: list[tuple[str, Reading]] | None = []  # None once the first round is over
        self._total = LoadTotal()
        self._summed: list[str] = []

    @property
    def silent_after(self) -> float:
        return min(
            (self._meters[topic].silent_after for topic in self._summed or self._meters), default=math.inf
        )

    def read(self, message: Message) -> list[Reading | Voltage]:
        topic, arrival = message.topic, message.arrival
        if topic not in self._meters:
            self._make_room()
            self._meters[topic] = Meter(self._spec, self.topic, self.load, self._note)
        told = self._take(topic, self._meters[topic].read(message), arrival)
        came_round = arrival >= self._first_heard.get(topic, math.inf) + ROUND_S
        if self._waiting and (came_round or len(self._waiting) > MAX_WAITING):
            return [*self._end_first_round(), *told]
        return told

    def finish(self) -> list[Reading | Voltage]:
        told = [
            item for topic, meter in self._meters.items() for item in self._take(topic, meter.finish(), 0)
        ]
        return [*self._end_first_round(), *told]

    def _make_room(self) -> None:
        if len(self._meters) >= MAX_TOPICS:
            idle = (topic for topic in self._meters if topic not in self._first_heard)
            if (spare := next(idle, None)) is None:
                raise UnusableError("unreadable", f"more than the limit of {MAX_TOPICS} topics for one load")
            del self._meters[spare]

    def _take(self, topic: str, items: list[Reading | Voltage], arrival: float) -> list[Reading | Voltage]:
        told: list[Reading | Voltage] = []
        for item in items:
            if isinstance(item, Voltage):
                told.append(item)
                continue
            is_new = topic not in self._first_heard
            self._first_heard.setdefault(topic, arrival)
            if self._waiting is not None:
                self._waiting.append((topic, item))
                continue
            if is_new:
                self._note("incomplete", f"{topic} is new, and was in no earlier sum")
                self._choose()
            told += self._add(topic, item)
        return told

    def _end_first_round(self) -> list[Reading]:
        if not (waiting := self._waiting):
            return []
        self._waiting = None
        self._choose()
        return [total for topic, reading in waiting for total in self._add(topic, reading)]

    def _choose(self) -> None:
        """A device's own total stands for its channels, or the load would count twice."""
        totals = [topic for topic in self._first_heard if self._is_total(topic)]
        self._summed, self._total = totals or list(self._first_heard), LoadTotal()
        for topic in self._summed:
            self._total.expect(topic, self._spec.on_change)

    def _is_total(self, topic: str) -> bool:
        return len(_TOTAL.findall(topic)) > len(_TOTAL.findall(self.topic))

    def _add(self, topic: str, reading: Reading) -> list[Reading]:
        return self._total.add(topic, reading) if topic in self._summed else []
