"""The filter as it stood lately. A move that is known late undoes what it has made of the frames since."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from appliance.common.arrays import Complexes, Floats
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.measurements.meters import LoadReading

KEPT, SPACING_S = 6, 15.0  # the newest two are kept however close
CLOCKS_S = 1.0  # a move's time may be off by this much


class Snapshot(NamedTuple):
    time: float
    forecast: Complexes
    filter: Filter
    mean_state: Floats


class Snapshots:
    def __init__(self) -> None:
        self._kept: deque[tuple[Snapshot, dict[int, LoadReading]]] = deque(
            maxlen=KEPT
        )  # with the readings since

    def keep(self, snapshot: Snapshot, taken: Sequence[LoadReading]) -> None:
        """`taken` are the readings that are new in it."""
        for _, since in self._kept:
            since.update((reading.load, reading) for reading in taken)
        if len(self._kept) > 2 and abs(self._kept[-2][0].time - self._kept[-3][0].time) < SPACING_S:
            del self._kept[-2]
        self._kept.append((snapshot, {}))

    def back_to(self, time: float) -> tuple[Snapshot, list[LoadReading]] | None:
        """The last one before that time, and the meters' readings that it lacks. None if all are later."""
        if not self._kept or self._kept[0][0].time > time - CLOCKS_S:
            return None
        while self._kept[-1][0].time > time - CLOCKS_S:
            self._kept.pop()
        snapshot, since = self._kept[-1]
        return snapshot, [*since.values()]
