"""The stretch of time that a replay is asked for."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, takewhile
from typing import TypeVar

from appliance.reporting.messages import Output
from appliance.site.meter_history import PastReadings
from drivers.c37118.model import Sample
from drivers.errors import Fault, InputError
from drivers.mqtt.message import Message
from drivers.text.times import parse_time, utc_text

LEAD_OUT_S = 2.0  # frames arrive after their stamps

Arrived = TypeVar("Arrived", bound=tuple[float, list[Sample]] | Message | PastReadings)


@dataclass(frozen=True)
class Window:
    start: float = -math.inf
    end: float = math.inf

    @classmethod
    def between(cls, start: object, end: object, names: tuple[str, str]) -> "Window":
        """From times as a person gave them, under those `names`. None is no limit."""
        window = cls(_time(start, names[0], -math.inf), _time(end, names[1], math.inf))
        if window.end < window.start:
            raise InputError(Fault(names[1], "", f"is before {names[0]}"))
        return window

    def arrivals(self, arrivals: Iterable[Arrived], lead_in_s: float, set_prefix: str) -> Iterator[Arrived]:
        """With a lead-in for the filter to settle, and each tap's and switch's last report before that."""
        reports: dict[str, Arrived] = {}
        wanted = takewhile(lambda arrived: arrived[0] <= self.end + LEAD_OUT_S, arrivals)
        for arrived in wanted:
            if arrived[0] >= self.start - lead_in_s:
                yield from chain(reports.values(), [arrived], wanted)
            elif isinstance(arrived, Message) and arrived.topic.startswith(set_prefix):
                reports.pop(arrived.topic, None)  # to keep the order of arrival
                reports[arrived.topic] = arrived

    def outputs(self, outputs: Iterable[Output]) -> Iterator[Output]:
        has_states = False
        for output in outputs:
            if self.start <= output["time"] <= self.end:
                has_states |= output["type"] == "state"
                yield output
        if not has_states:
            limits = (("from", self.start), ("to", self.end))
            span = " ".join(f"{word} {utc_text(time)}" for word, time in limits if math.isfinite(time))
            raise InputError(Fault("", "", f"the files hold nothing {span} UTC; decode shows their times"))


def _time(given: object, name: str, otherwise: float) -> float:
    try:
        return otherwise if given is None else parse_time(str(given))
    except ValueError as error:
        raise InputError(Fault(name, "", str(error))) from None
