"""Every meter of a site: MQTT messages in, whole loads' readings and each meter's voltages out."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

from typing_extensions import TypedDict

from drivers.meters.channels import Channels
from drivers.meters.meter import Meter, MeterSpec
from drivers.meters.reading import Reading, Voltage
from drivers.meters.report import Problem, UnusableError
from drivers.meters.total import LoadTotal
from drivers.mqtt.message import Message
from drivers.mqtt.payloads import PayloadError
from drivers.mqtt.topics import TopicTree
from drivers.text.plain import quoted

MAX_LISTED = 20  # entries in each list of the status

_SPARKPLUG = "the payload is Sparkplug B, which is not read; have the gateway publish JSON on another topic"


class MeterProblem(TypedDict):
    topic: str
    problem: Problem
    detail: str
    count: int
    age_s: float  # since it last happened


class MetersStatus(TypedDict):
    meters: int  # those that the site lists, and those that a wildcard has found
    unheard: int  # no value since the start
    silent: int  # reported before, and overdue now
    quiet_topics: list[str]  # the first of the silent, then of the unheard
    counts: dict[str, int]  # messages, readings, and each problem
    problems: list[MeterProblem]  # the newest first


class MeterReader:
    def __init__(self, specs: Sequence[MeterSpec], loads: Sequence[str]) -> None:
        """Each spec's load, if it has one, is spelled as in `loads`."""
        self.topics = list(dict.fromkeys(spec.topic for spec in specs))
        self.counts = Counter[str](messages=0, readings=0)
        self._specs = specs
        self._loads = {load.lower(): load for load in loads}
        self._routes = TopicTree[int]()
        self._meters: dict[tuple[int, str], Meter | Channels] = {}  # by the spec's number, and the load
        self._totals: dict[str, LoadTotal] = defaultdict(LoadTotal)
        self._problems: dict[tuple[str, Problem], tuple[str, int, float]] = {}  # detail, count, arrival
        self._now = 0.0
        for number, spec in enumerate(specs):
            self._routes.add(spec.topic, number)
            if spec.load is not None:
                meter = self._new_meter(number, spec.topic, spec.load)
                if spec.has_power:
                    self._totals[spec.load].expect(meter, spec.on_change)

    @property
    def places(self) -> list[tuple[str, str]]:
        """Each (topic, load). A wildcard may have a meter at any load."""
        listed = [(spec.topic, spec.load) for spec in self._specs if spec.load is not None]
        wildcards = [spec.topic for spec in self._specs if spec.load is None]
        possible = [(topic.replace("+", load), load) for topic in wildcards for load in self._loads.values()]
        taken = {topic for topic, _ in listed}
        return listed + [place for place in possible if place[0] not in taken]

    def read(self, message: Message) -> list[Reading | Voltage]:
        """Never raises: what gives no reading is counted. A voltage follows the power that it came with."""
        numbers = self._routes.find(message.topic)
        self._now = message.arrival
        self.counts["messages"] += bool(numbers)
        readings = []
        for number in numbers:
            if meter := self._meter(number, message.topic):
                try:
                    readings += self._whole(number, meter, meter.read(message))
                except UnusableError as unusable:
                    self._refuse(meter.topic, message, unusable.problem, unusable.detail)
                except PayloadError as error:
                    self._refuse(meter.topic, message, "unreadable", str(error))
        return readings

    def finish(self) -> list[Reading | Voltage]:
        """What is still waiting at the end of a log."""
        meters = self._meters.items()
        return [item for (number, _), meter in meters for item in self._whole(number, meter, meter.finish())]

    def status(self, now: float) -> MetersStatus:
        silent = [meter.topic for meter in self._meters.values() if meter.silent_after < now]
        unheard = [meter.topic for meter in self._meters.values() if meter.silent_after == math.inf]
        return MetersStatus(
            meters=len(self._meters),
            unheard=len(unheard),
            silent=len(silent),
            quiet_topics=(silent + unheard)[:MAX_LISTED],
            counts=dict(self.counts),
            problems=[
                MeterProblem(
                    topic=topic, problem=problem, detail=detail, count=count, age_s=round(now - at, 1)
                )
                for (topic, problem), (detail, count, at) in reversed(self._problems.items())
            ],
        )

    def _meter(self, number: int, topic: str) -> Meter | Channels | None:
        spec = self._specs[number]
        if spec.load is not None:
            return self._meters[number, spec.load]
        name = topic.split("/")[spec.topic.split("/").index("+")]
        if (load := self._loads.get(name.lower().removeprefix("load."))) is None:
            self._note(spec.topic, "unknown_load", f"the feeder has no load {quoted(name)}")
            return None
        known = self._meters.get((number, load))
        return known or self._new_meter(number, spec.topic.replace("+", name), load)

    def _new_meter(self, number: int, topic: str, load: str) -> Meter | Channels:
        spec, note = self._specs[number], partial(self._note, topic)
        meter = Channels(spec, load, note) if spec.sums_topics else Meter(spec, topic, load, note)
        self._meters[number, load] = meter
        return meter

    def _whole(
        self, number: int, meter: Meter | Channels, told: Iterable[Reading | Voltage]
    ) -> list[Reading | Voltage]:
        items: list[Reading | Voltage] = []
        for item in told:
            if isinstance(item, Voltage):
                items.append(item)
            else:
                items += (totals := self._totals[meter.load].add(meter, item, self._specs[number].on_change))
                self.counts["readings"] += len(totals)
        return items

    def _refuse(self, topic: str, message: Message, problem: Problem, detail: str) -> None:
        is_sparkplug = problem == "unreadable" and message.topic.startswith("spBv1.0/")
        self._note(topic, problem, _SPARKPLUG if is_sparkplug else detail)

    def _note(self, topic: str, problem: Problem, detail: str) -> None:
        self.counts[problem] += 1
        _, count, _ = self._problems.pop((topic, problem), ("", 0, 0.0))
        self._problems[topic, problem] = detail, count + 1, self._now
        if len(self._problems) > MAX_LISTED:
            del self._problems[next(iter(self._problems))]
