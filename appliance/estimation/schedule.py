"""When cycles start, and when their results take effect: both by the data's time.

A result waits for a fixed lag even if it is ready, so a replay equals a live run that kept up.
"""

import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from time import perf_counter
from typing import Any, Generic, TypeVar

T = TypeVar("T")
Submit = Callable[[Callable[[], Any]], Future[Any]]


def at_once(work: Callable[[], T]) -> Future[T]:
    """Stands in for an executor's `submit`."""
    future: Future[T] = Future()
    try:
        future.set_result(work())
    except Exception as error:
        future.set_exception(error)
    return future


class Schedule(Generic[T]):
    def __init__(self, submit: Submit, cycle_s: float, lag_s: float) -> None:
        self._submit, self._cycle_s, self._lag_s = submit, cycle_s, lag_s
        self._running: Future[tuple[T, float]] | None = None
        self._takes_effect, self._late = -math.inf, False
        self.next_start = -math.inf
        self.last_s = 0.0  # how long the last cycle took
        self.counts: Counter[str] = Counter()

    def is_due(self, time: float) -> bool:
        return time >= self.next_start and self._running is None

    def hurry(self) -> None:
        self.next_start = -math.inf

    def shift(self, seconds: float) -> None:
        self.next_start += seconds
        self._takes_effect += seconds

    def start(self, time: float, work: Callable[[], T]) -> None:
        def timed() -> tuple[T, float]:
            began = perf_counter()
            return work(), perf_counter() - began

        self._running, self._late = self._submit(timed), False
        self._takes_effect, self.next_start = time + self._lag_s, time + self._cycle_s - 1e-6

    def take(self, time: float) -> T | None:
        """The running cycle's result or error, once it is due. A late one is counted, never waited for."""
        if self._running is None or time < self._takes_effect:
            return None
        if not self._running.done():
            self.counts["cycles_late"] += not self._late
            self._late = True
            return None
        finished, self._running = self._running, None
        self.counts["cycles"] += 1
        result, self.last_s = finished.result()
        return result
