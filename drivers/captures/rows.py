"""Samples as `decode` writes them: a JSON line for each, or a table row for each of their channels."""

import math
from cmath import phase
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from drivers.c37118.model import Sample
from drivers.captures.export import is_table, open_json_lines, open_table

COLUMNS = {
    "time": float,
    "idcode": int,
    "station": str,
    "stat": int,
    "usable": bool,
    "frequency_hz": float,
    "rocof_hz_s": float,
    "channel": str,
    "kind": str,
    "magnitude": float,
    "angle_deg": float,
    "value": float,
}


@contextmanager
def open_samples(path: Path | None, inputs: Iterable[Path]) -> Iterator[Callable[[Sample], object]]:
    """Gives `write(sample)`. With no path, JSON lines go to standard output."""
    if path and is_table(path):
        with open_table(path, COLUMNS, inputs) as write_row:
            yield lambda sample: [write_row(row) for row in _rows(sample)]
    else:
        with open_json_lines(path, inputs) as write_line:
            yield lambda sample: write_line(_line(sample))


def _line(sample: Sample) -> dict[str, Any]:
    station = sample.station
    line = {
        "time": sample.time,
        "idcode": station.idcode,
        "station": station.name,
        "stat": sample.stat,
        "usable": sample.usable,
        "frequency_hz": sample.frequency_hz,
        "rocof_hz_s": sample.rocof_hz_s,
        "time_quality": sample.time_quality,
        "phasors": {
            phasor.name: {"magnitude": abs(value), "angle_deg": math.degrees(phase(value))}
            for phasor, value in zip(station.phasors, sample.phasors, strict=True)
        },
    }
    if sample.analogs:
        line["analogs"] = {a.name: value for a, value in zip(station.analogs, sample.analogs, strict=True)}
    if sample.digitals:
        line["digitals"] = sample.digitals
    return line


def _rows(sample: Sample) -> Iterator[tuple[Any, ...]]:
    station = sample.station
    shared = (sample.time, station.idcode, station.name, sample.stat, sample.usable)
    for channel in list(_channels(sample)) or [(None,) * 5]:
        yield *shared, sample.frequency_hz, sample.rocof_hz_s, *channel


def _channels(sample: Sample) -> Iterator[tuple[Any, ...]]:
    for phasor, value in zip(sample.station.phasors, sample.phasors, strict=True):
        kind = "current" if phasor.is_current else "voltage"
        yield phasor.name, kind, abs(value), math.degrees(phase(value)), None
    for analog, level in zip(sample.station.analogs, sample.analogs, strict=True):
        yield analog.name, "analog", None, None, level
    for number, word in enumerate(sample.digitals, 1):
        yield f"word {number}", "digital", None, None, word
