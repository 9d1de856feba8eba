"""Load traces from a CSV file: wide, with a column for each, or long, with a column that names each."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Floats
from drivers.errors import Fault, InputError
from drivers.text.numbers import Numbers
from drivers.text.plain import quoted
from drivers.text.tables import Row, open_table, read_table
from drivers.text.times import parse_time

MAX_FILE_BYTES = 256 * 2**20
MAX_CELLS = 20_000_000  # traces × steps, gaps included
MAX_VALUE = 1e9
MAX_FAULTS = 20
MIN_STEPS, LEAST_STEP_S = 50, 0.1
MAX_REPEATED = 0.1  # the share of values whose trace has one at that step already

KW_PER = {"w": 1e-3, "kw": 1.0, "mw": 1e3}  # and with an `h`, the energy of a step
GAPS = {"", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
TIMES = ("time", "timestamp", "datetime", "date_time", "date")

_TIME = re.compile(r"(.*_)?(time|timestamp|datetime|date)(_.*)?|t|ts|tstp|seconds")
_NAME = re.compile(r"(load|home|house|household|meter|customer|trace)_?(id|name|no|number)?|id|name")
_VALUE = re.compile(r"p|value|(active_|real_)?(power|energy)|demand|consumption|usage")
_UNIT = re.compile(r"(.*?)_?(?:^|[_(\[])([km]?wh?)[)\]]?")
_NO_ACTIVE_POWER = re.compile(
    r"voltage|current|intensity|frequency|temperature|reactive|apparent|power_factor|^pf$"
    r"|[(\[](k?va?|a|hz|°c|%)[)\]]$|varh?[)\]]?$"
)
_DAY_AND_MONTH = re.compile(r"^(\d\d?)[/-](\d\d?)[/-](\d{4}|\d\d)\b")


class Traces(NamedTuple):
    kw: Floats  # trace × step; NaN in a gap
    step_s: float
    units: list[str]  # as they were read
    repeated: int  # values left out


class _Layout(NamedTuple):
    time: list[str]  # one column, or a date and a time of day
    name: str | None
    values: list[str]


class _Gathered(NamedTuple):
    stamps: dict[str, int]  # each time as written, and the line that it is first on
    lines: "dict[tuple[str, str], array[int]]"  # by trace and column: that line, for each value
    values: "dict[tuple[str, str], array[float]]"


def read_traces(path: Path, unit: str | None = None) -> Traces:
    """`unit` outranks one that ends a heading; with neither, values are kW. Raises InputError."""
    if path.is_file() and path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(Fault(path, "", f"is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"))
    rows = _rows(path)
    if (first := next(rows, None)) is None:
        raise InputError(Fault(path, "", "holds no values"))
    layout = _layout(list(first.cells), path)
    stamps, lines, values = _gather(chain([first], rows), layout, path)
    traces, by_line = sorted(values), np.zeros(max(stamps.values()) + 1)
    by_line[list(stamps.values())] = _times(stamps, path)
    grid, step_s = _on_grid([by_line[lines[t]] for t in traces], [np.array(values[t]) for t in traces], path)
    total = sum(map(len, values.values()))
    if (repeated := total - int(np.isfinite(grid).sum())) > MAX_REPEATED * total:
        cause = (
            f"{repeated:,} values repeat a time; if they are of several loads, name each in a column `load`"
        )
        raise InputError(Fault(path, "", cause))
    units = [unit or _split_unit(key)[1] or "kw" for _, key in traces]
    scales = [KW_PER[each.removesuffix("h")] * (3600 / step_s if "h" in each else 1) for each in units]
    return Traces(grid * np.c_[scales], step_s, sorted(set(units)), repeated)


def _rows(path: Path) -> Iterator[Row]:
    """A usual heading for the time tells the headings from a title above them."""
    for heading in TIMES:
        rows = read_table(path, [heading])
        try:
            first = next(rows)
        except (InputError, StopIteration):
            continue
        yield from chain([first], rows)
        return
    yield from read_table(path)


def _layout(keys: list[str], path: Path) -> _Layout:
    times = [key for key in keys if _TIME.fullmatch(key)]
    if not times:
        raise InputError(Fault(path, "", "has no column of times; give it the heading `time`"))
    time = ["date", "time"] if {"date", "time"} <= set(times) else times[:1]
    others = [key for key in keys if key not in times]
    name = next((key for key in others if _NAME.fullmatch(key)), None)
    if len(others) == 1 or not name:
        return _Layout(time, None, [key for key in others if not _NO_ACTIVE_POWER.search(key)])
    others.remove(name)
    powers = [key for key in others for stem, unit in [_split_unit(key)] if unit or _VALUE.fullmatch(stem)]
    if len(values := powers or others) > 1:
        cause = f"the power could be in any of {quoted(', '.join(values))}; keep one, with the heading `p_kw`"
        raise InputError(Fault(path, "", cause))
    return _Layout(time, name, values)


def _split_unit(heading: str) -> tuple[str, str | None]:
    return (parts[1], parts[2]) if (parts := _UNIT.fullmatch(heading)) else (heading, None)


def _gather(rows: Iterable[Row], layout: _Layout, path: Path) -> _Gathered:
    """A column with no number in it holds remarks, and is passed over."""
    found = _Gathered({}, defaultdict(lambda: array("q")), defaultdict(lambda: array("d")))
    faults: dict[str, Fault] = {}  # each column's first
    numbers = Numbers(
        (row.cells[key] for row in _rows(path) for key in layout.values), open_table(path).separator
    )
    for row in rows:
        line = found.stamps.setdefault(" ".join(row.cells[key] for key in layout.time), row.line)
        for key in layout.values:
            try:
                if (value := _number(numbers, row, key)) is not None:
                    trace = row.cells[layout.name].lower() if layout.name else key, key
                    found.lines[trace].append(line)
                    found.values[trace].append(value)
            except ValueError as error:
                faults.setdefault(key, Fault(path, f"line {row.line}, column {quoted(key)}", str(error)))
    numeric = {key for _, key in found.values}
    if not numeric or faults.keys() & numeric:
        mistyped = [fault for key, fault in faults.items() if key in numeric or not numeric]
        raise InputError(*mistyped[:MAX_FAULTS] or [Fault(path, "", "holds no values")])
    return found


def _number(numbers: Numbers, row: Row, column: str) -> float | None:
    if row.cells[column].lower() in GAPS:
        return None
    if abs(value := numbers.of(row.cells[column])) > MAX_VALUE:
        raise ValueError(f"{value:g} is too large for a load")
    return value


def _times(stamps: dict[str, int], path: Path) -> list[float]:
    """Day first or month first: whichever reads every date, and of the two, the one that leaps no months."""
    readings, faults = [], []
    for order in (r"\1.\2.\3", r"\2.\1.\3") if any(map(_DAY_AND_MONTH.match, stamps)) else ("",):
        times = []
        for stamp, line in stamps.items():
            try:
                times.append(parse_time(_DAY_AND_MONTH.sub(order, stamp)))
            except ValueError:
                faults.append((line, Fault(path, f"line {line}", f"{quoted(stamp)} is not a time")))
                break
        else:
            readings.append(times)
    if not readings:
        raise InputError(max(faults, key=lambda fault: fault[0])[1])
    return min(readings, key=lambda times: max(times) - min(times))


def _on_grid(times: list[Floats], values: list[Floats], path: Path) -> tuple[Floats, float]:
    intervals = np.concatenate([np.diff(np.unique(each)) for each in times])
    if max(map(len, times)) < MIN_STEPS or len(intervals) < MIN_STEPS - 1:
        raise InputError(Fault(path, "", f"a fit needs a trace with at least {MIN_STEPS} different times"))
    usual = np.quantile(intervals, 0.5, method="lower")
    step_s = round(float(intervals[abs(intervals - usual) < usual / 2].mean()), 6)  # jitter cancels in a mean
    if step_s < LEAST_STEP_S:
        cause = (
            f"its step of {step_s:g} s is under {LEAST_STEP_S} s; times that are plain numbers count seconds"
        )
        raise InputError(Fault(path, "", cause))
    start, end = min(map(np.min, times)), max(map(np.max, times))
    if len(times) * (steps := round((end - start) / step_s) + 2) > MAX_CELLS:
        cause = f"{len(times):,} traces × {steps:,} steps of {step_s:g} s is over the limit of {MAX_CELLS:,}"
        raise InputError(Fault(path, "", f"{cause}; is a date wrong?"))
    grid = np.full((len(times), steps), np.nan)
    for trace, when, kw in zip(grid, times, values, strict=True):
        # Counted from its own first time, so that a trace half a step off the others does not fall between.
        slots = np.rint((when - when.min()) / step_s).astype(int) + round((when.min() - start) / step_s)
        slots, firsts = np.unique(slots, return_index=True)
        trace[slots] = kw[firsts]
    return grid[:, : np.flatnonzero(np.isfinite(grid).any(axis=0))[-1] + 1], step_s
