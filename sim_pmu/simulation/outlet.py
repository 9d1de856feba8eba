"""What befalls a PMU's samples on their way out: bad values first, then a bad network."""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from drivers.c37118.model import Sample
from drivers.c37118.status import DATA_ERROR
from drivers.samples import ABSENT_PHASOR
from sim_pmu.scenario.timeline import BadChannel, BadStat, ClockDrift, Delay, Event, Mishap, OnPmu, PmuOutage
from sim_pmu.simulation.items import Frame, Timed

Encoder = Callable[[Sequence[Sample]], bytes]


class Outlet:
    def __init__(
        self,
        idcode: int,
        timeline: Sequence[Event],
        encode: Encoder,
        rng: np.random.Generator,
        late_s: float = 0.0,
    ) -> None:
        """`late_s` is how long after its stamp a sample is ready."""
        self._late_s = late_s
        self._idcode, self._encode, self._rng = idcode, encode, rng
        self._events = [event for event in timeline if isinstance(event, OnPmu) and event.pmu == idcode]
        self._previous: list[complex] = []
        self._queue_clears_at = 0.0

    def frames(self, sample: Sample, elapsed: float) -> Iterator[Timed]:
        """The sample's frame, unless it is lost."""
        events = [event for event in self._events if event.active(elapsed)]
        for event in events:
            sample = self._spoil(sample, event, elapsed)
        self._previous = sample.phasors
        mishaps = {e.event for e in events if isinstance(e, Mishap) and self._rng.random() < e.share}
        if "loss" in mishaps or any(isinstance(event, PmuOutage) for event in events):
            return
        data = bytearray(self._encode([sample]))
        if "damage" in mishaps:
            data[self._rng.integers(len(data))] ^= int(self._rng.integers(1, 256))
        delays = [event for event in events if isinstance(event, Delay)]
        leaves = self._through_queue(sample.time + self._late_s, delays)
        if "reorder" in mishaps:
            leaves += 1.5 / sample.configuration.rate_hz
        yield leaves, Frame(self._idcode, sample.time, bytes(data), "damage" not in mishaps)

    def _through_queue(self, ready: float, delays: list[Delay]) -> float:
        """Delay and jitter never let one frame pass another."""
        delay_ms = sum(each.ms * (self._rng.random() if each.event == "jitter" else 1) for each in delays)
        self._queue_clears_at = max(self._queue_clears_at, ready + delay_ms / 1000)
        return self._queue_clears_at

    def _spoil(self, sample: Sample, event: OnPmu, elapsed: float) -> Sample:
        match event:
            case BadStat():
                return sample._replace(stat=DATA_ERROR)
            case ClockDrift():
                ahead_s = event.us_per_s * 1e-6 * event.age(elapsed)
                turn = cmath.exp(-1j * math.tau * sample.station.nominal_hz * ahead_s)
                return sample._replace(phasors=[phasor * turn for phasor in sample.phasors])
            case BadChannel():
                wrong = {
                    "scaled": [phasor * event.factor for phasor in sample.phasors],
                    "frozen": self._previous or sample.phasors,
                    "absent": [ABSENT_PHASOR] * len(sample.phasors),
                }[event.fault]
                rows = zip(sample.station.phasors, wrong, sample.phasors, strict=True)
                return sample._replace(
                    phasors=[bad if event.strikes(of.name) else good for of, bad, good in rows]
                )
        return sample
