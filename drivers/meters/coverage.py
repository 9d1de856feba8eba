"""The time that readings have already told of, so that no stretch of it is told twice."""

from drivers.meters.reading import Reading, Voltage

MAX_SPANS = 64

_OVERLAP = 0.25  # of an interval: room for the jitter of times that come from arrivals


class Coverage:
    def __init__(self) -> None:
        self._spans: list[tuple[float, float]] = []  # in order, apart

    def holds(self, reading: Reading | Voltage) -> bool:
        """An instant is held once anything as new is: an older one would tell the filter nothing."""
        if not reading.interval_s:
            return bool(self._spans) and reading.time <= self._spans[-1][1]
        start = reading.time - reading.interval_s
        shared = sum(max(0.0, min(reading.time, end) - max(start, begin)) for begin, end in self._spans)
        return shared > _OVERLAP * reading.interval_s

    def add(self, reading: Reading | Voltage) -> None:
        start, end = reading.time - reading.interval_s, reading.time
        before = [span for span in self._spans if span[1] < start]
        after = [span for span in self._spans if span[0] > end]
        if touching := self._spans[len(before) : len(self._spans) - len(after)]:
            start, end = min(start, touching[0][0]), max(end, touching[-1][1])
        self._spans = [*before, (start, end), *after]
        if len(self._spans) > MAX_SPANS:  # give up on the oldest gap
            self._spans[:2] = [(self._spans[0][0], self._spans[1][1])]
