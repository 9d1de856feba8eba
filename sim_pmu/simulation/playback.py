"""One station of a capture as a live PMU: round and round, at any speed, with its times moved to now."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from drivers.c37118.model import Configuration, Sample, nearest_data_rate
from drivers.captures.reader import read_captures
from drivers.errors import Fault, InputError
from sim_pmu.simulation.instrument import stamps

LONGEST_KEPT_GAP_S = 60.0
MAX_DATA_RATE = 32_767


class Playback:
    """The stream declares its new rate: the nearest whole number of frames a second, or seconds a frame."""

    def __init__(self, capture: Path, idcode: int | None, speed: float) -> None:
        self._capture = capture
        first = _first_sample(capture, idcode)
        self._station, self._recorded_hz = first.station, first.configuration.rate_hz
        rate_hz = min(max(self._recorded_hz * speed, 1 / MAX_DATA_RATE), MAX_DATA_RATE)
        data_rate = nearest_data_rate(rate_hz)
        self.configuration: Configuration = replace(
            first.configuration, idcode=first.station.idcode, stations=(first.station,), data_rate=data_rate
        )
        self._slots = self._frame_slots()

    def samples(self, begin: float, end: float) -> Iterator[Sample]:
        """The next ones, stamped from `begin` until just before `end`."""
        for stamp, sample in zip(stamps(self.configuration.rate_hz, begin, end), self._slots, strict=False):
            if sample:
                yield sample._replace(configuration=self.configuration, time=stamp)

    def _frame_slots(self) -> Iterator[Sample | None]:
        """None stands for a frame that the capture lacks."""
        while True:
            previous = math.inf
            for sample in _samples(self._capture):
                if sample.station == self._station:
                    if 0 < (gap_s := sample.time - previous) <= LONGEST_KEPT_GAP_S:
                        yield from [None] * (round(gap_s * self._recorded_hz) - 1)
                    previous = sample.time
                    yield sample


def _samples(capture: Path) -> Iterator[Sample]:
    return (sample for _, samples in read_captures([capture]) for sample in samples)


def _first_sample(capture: Path, idcode: int | None) -> Sample:
    seen = set()
    for sample in _samples(capture):
        if idcode in (None, sample.station.idcode):
            return sample
        seen.add(sample.station.idcode)
    others = f" from idcode {idcode}, only from {', '.join(map(str, sorted(seen)))}" if seen else ""
    raise InputError(Fault(capture, "", f"it holds no data{others}"))
