"""The hot path. The callback that reads a frame runs through the pipeline to the broker's socket."""

import asyncio
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable
from itertools import takewhile
from typing import Any

from appliance.pipeline import Pipeline
from appliance.reporting.messages import Output
from appliance.service.limits import Pace
from appliance.service.publisher import Publisher
from drivers.c37118.model import Sample
from drivers.mqtt.message import Message

LONGEST_SLEEP_S = 1.0  # deadlines are on the host's clock, which may step meanwhile
LATENCIES_KEPT = 1000

log = logging.getLogger(__name__)


class Feed:
    """Hands the pipeline each arrival and each of its own deadlines, and sends on what it returns."""

    def __init__(self, pipeline: Pipeline, publisher: Publisher) -> None:
        self.counts = Counter(internal_errors=0)
        self.latencies_s: deque[float] = deque(maxlen=LATENCIES_KEPT)
        self.on_latency: Callable[[float], None] | None = None
        self._pipeline, self._publisher = pipeline, publisher
        self._frame_arrival: float | None = None  # while a frame is being handled
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf

    def on_samples(self, pace: Pace, arrival: float, samples: list[Sample]) -> None:
        fresh_from = pace.fresh_from(arrival, samples[-1].time)
        if samples[0].time < fresh_from:
            stale = list(takewhile(lambda sample: sample.time < fresh_from, samples))
            self._pipeline.behind = True
            self._step(self._pipeline.on_samples, arrival, stale)
            self._pipeline.behind = False
            samples = samples[len(stale) :]
        self._frame_arrival = arrival
        self._step(self._pipeline.on_samples, arrival, samples)
        self._frame_arrival = None

    def on_message(self, message: Message) -> None:
        self._step(self._pipeline.on_message, message)

    def finish(self) -> None:
        self._step(self._pipeline.finish)
        if self._timer:
            self._timer.cancel()

    def note_error(self) -> None:
        """For an `except` block around the pipeline: nothing that arrives may end the service."""
        self.counts["internal_errors"] += 1
        log.exception("Internal error; carrying on")

    def _step(self, call: Callable[..., list[Output]], *arguments: Any) -> None:
        earliest = 0.0
        try:
            if outputs := call(*arguments):
                self._publisher.send(outputs, self._note_latency)
            self._pipeline.idle()
        except Exception:
            self.note_error()
            earliest = time.time() + LONGEST_SLEEP_S  # or a deadline that keeps failing would spin
        # A timer that is too early does no harm, and leaving it saves setting one for each frame.
        if (deadline := self._pipeline.deadline) is not None and deadline < self._timer_at:
            self._set_timer(max(deadline, earliest))

    def _set_timer(self, deadline: float) -> None:
        if self._timer:
            self._timer.cancel()
        now = time.time()
        self._timer_at = min(deadline, now + LONGEST_SLEEP_S)
        self._timer = asyncio.get_running_loop().call_later(self._timer_at - now, self._on_time)

    def _on_time(self) -> None:
        self._timer_at = math.inf
        self._step(self._pipeline.on_time, time.time())

    def _note_latency(self) -> None:
        if self._frame_arrival is not None:
            self.latencies_s.append(latency_s := max(0.0, time.time() - self._frame_arrival))
            if self.on_latency:
                self.on_latency(latency_s)
