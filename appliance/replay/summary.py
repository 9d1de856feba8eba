"""What a replay came to: the data's quality by source, the suspects and the events."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from appliance.reporting.messages import Event, Model, Output, State
from drivers.captures.error_counters import FILE_ERROR_COUNTERS
from drivers.text.plain import printable
from drivers.text.times import utc_text

MAX_LINES = 20  # of each list
MAX_EVENTS = 1000
MAX_POINTS = 2000


class Point(NamedTuple):
    """The live nodes' extremes over a stretch of states."""

    time: float
    lowest_pu: float
    highest_pu: float
    widest_sigma_pu: float
    suspects: int

    def joined(self, later: "Point") -> "Point":
        return Point(
            self.time,
            min(self.lowest_pu, later.lowest_pu),
            max(self.highest_pu, later.highest_pu),
            max(self.widest_sigma_pu, later.widest_sigma_pu),
            max(self.suspects, later.suspects),
        )


class Summary:
    """Its size is bounded, however long the replay. `traced` keeps the points that a plot needs."""

    def __init__(self, model: Model, traced: bool = False) -> None:
        self.model = model
        self.states = self.misfits = self.event_count = 0
        self.first_time = self.last_time = 0.0
        self.suspects = Counter[str]()  # in how many states each was named
        self.events: list[Event] = []
        self.points: list[Point] = []
        self._traced, self._states_a_point = traced, 1

    def add(self, output: Output) -> None:
        if output["type"] == "state":
            if self._traced:
                self._trace(output)
            if not self.states:
                self.first_time = output["time"]
            self.last_time = output["time"]
            self.states += 1
            self.misfits += not output["fits"]
            if output["suspect"]:
                self.suspects.update(output["suspect"])
        elif output["type"] == "event":
            self.event_count += 1
            if len(self.events) < MAX_EVENTS:
                self.events.append(output)

    def text(self, status: Mapping[str, Any], file_counts: Mapping[str, int]) -> str:
        """`status` is the pipeline's."""
        span = f" from {utc_text(self.first_time)} to {utc_text(self.last_time)} UTC" if self.states else ""
        lines = [
            f"{self.states:,} states{span}, by {status['method']}; {self.misfits:,} do not fit their data"
        ]
        lines += [f"PMU {pmu['idcode']}: {_counted(pmu['counts']) or 'no frames'}" for pmu in status["pmus"]]
        lines += _meter_lines(status["meters"])
        lines += [
            f"Captures: {file_counts[name]:,} {words}"
            for name, words in FILE_ERROR_COUNTERS.items()
            if file_counts.get(name)
        ]
        suspects = [
            f"{name} in {n / self.states:.1%} of the states" for name, n in self.suspects.most_common()
        ]
        events = [f"{utc_text(event['time'])} {event['text']}" for event in self.events]
        lines += _listed("Suspects", suspects, len(suspects))
        lines += _listed("Events", events, self.event_count)
        return "\n".join(map(printable, lines))

    def _trace(self, state: State) -> None:
        live = state["vm_pu"][state["vm_pu"] > 0]
        lowest, highest = (float(live.min()), float(live.max())) if len(live) else (math.nan, math.nan)
        point = Point(
            state["time"], lowest, highest, float(state["vm_sigma_pu"].max()), len(state["suspect"])
        )
        if self.states % self._states_a_point:
            self.points[-1] = self.points[-1].joined(point)
            return
        if len(self.points) == MAX_POINTS:
            self.points = list(map(Point.joined, self.points[::2], self.points[1::2]))
            self._states_a_point *= 2
        self.points.append(point)


def _meter_lines(meters: Mapping[str, Any]) -> Iterator[str]:
    if meters["meters"] or meters["problems"]:
        counted = _counted(meters["counts"]) or "no readings"
        yield f"Meters: {meters['meters']:,}, of which {meters['unheard']:,} never heard; {counted}"
    for problem in meters["problems"][:MAX_LINES]:
        yield f"  {problem['topic']}: {problem['count']:,} × {problem['problem']}: {problem['detail']}"


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items() if count)


def _listed(title: str, entries: list[str], total: int) -> Iterator[str]:
    yield f"{title}: {total or 'none'}"
    yield from (f"  {entry}" for entry in entries[:MAX_LINES])
    if total > MAX_LINES:
        yield f"  and {total - MAX_LINES:,} more"
