"""What a capture holds, station by station, for a person to read."""

import math
from cmath import isfinite, phase
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from drivers.c37118.model import Sample
from drivers.c37118.status import stat_in_words, time_quality_in_words
from drivers.captures.error_counters import FILE_ERROR_COUNTERS
from drivers.text.plain import printable
from drivers.text.times import utc_text

MAX_STATIONS = 10_000


@dataclass(slots=True)
class _Tally:
    first_time: float
    last: Sample
    frames: int = 0
    unusable: int = 0
    gaps: int = 0
    steps_back: int = 0
    lowest_hz: float = math.inf
    highest_hz: float = -math.inf

    def add(self, sample: Sample) -> None:
        periods = (sample.time - self.last.time) * sample.configuration.rate_hz
        if periods > 1.5:
            self.gaps += 1
        elif periods < 0.5 and self.frames:
            self.steps_back += 1
        self.frames += 1
        self.last = sample
        if not sample.usable:
            self.unusable += 1
        elif not self.lowest_hz <= sample.frequency_hz <= self.highest_hz:  # NaN changes neither
            self.lowest_hz = min(self.lowest_hz, sample.frequency_hz)
            self.highest_hz = max(self.highest_hz, sample.frequency_hz)


class Summary:
    def __init__(self) -> None:
        self._tallies: dict[tuple[int, int, str], _Tally] = {}

    def add(self, sample: Sample) -> None:
        key = (sample.configuration.idcode, sample.station.idcode, sample.station.name)
        if key not in self._tallies:
            if len(self._tallies) == MAX_STATIONS:
                return
            self._tallies[key] = _Tally(sample.time, sample)
        self._tallies[key].add(sample)

    def text(self, counts: Counter[str]) -> str:
        paragraphs = ["\n".join(_station(self._tallies[key])) for key in sorted(self._tallies)]
        if not paragraphs:
            paragraphs.append("No data frame could be decoded.")
        if error_counts := [
            f"  {counts[name]:,} {words}" for name, words in FILE_ERROR_COUNTERS.items() if counts[name]
        ]:
            paragraphs.append("\n".join(["Noted on the way:", *error_counts]))
        return "\n\n".join(paragraphs)


def _station(tally: _Tally) -> Iterator[str]:
    last = tally.last
    station, stream = last.station, last.configuration
    behind = f" in stream {stream.idcode}" if stream.idcode != station.idcode else ""
    yield f"{printable(station.name) or '(no name)'}: idcode {station.idcode}{behind}"
    yield f"  frames     {tally.frames:,} at {stream.rate_hz:g} a second, {tally.unusable:,} not usable"
    began, ended = (utc_text(time, "milliseconds") for time in (tally.first_time, last.time))
    yield f"  time       {began} to {ended} UTC"
    if tally.gaps or tally.steps_back:
        yield f"  stamps     gaps: {tally.gaps:,}; repeats or steps back: {tally.steps_back:,}"
    seen = f"{tally.lowest_hz:.3f} to {tally.highest_hz:.3f} Hz, " if tally.lowest_hz < math.inf else ""
    yield f"  frequency  {seen}nominal {station.nominal_hz} Hz"
    yield f"  last frame {', '.join(stat_in_words(last.stat) + time_quality_in_words(last.time_quality))}"
    for phasor, value in zip(station.phasors, last.phasors, strict=True):
        reading = f"{abs(value):12.3f} {'A' if phasor.is_current else 'V'} {math.degrees(phase(value)):8.2f}°"
        yield f"    {printable(phasor.name):16} {reading if isfinite(value) else 'absent'.rjust(12)}"
    for analog, level in zip(station.analogs, last.analogs, strict=True):
        yield f"    {printable(analog.name):16} {'absent' if math.isnan(level) else format(level, '.6g'):>12}"
    for number, word in enumerate(last.digitals, 1):
        yield f"    {f'digital word {number}':16} {f'0x{word:04X}':>12}"
