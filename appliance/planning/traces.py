"""Load traces from a table, on one grid of time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Floats
from drivers.errors import Fault, InputError
from drivers.text.powers.hints import Hints
from drivers.text.powers.intervals import usual_step
from drivers.text.powers.series import read_powers

MAX_CELLS = 20_000_000  # traces × steps, gaps included
MIN_STEPS, LEAST_STEP_S = 50, 0.1

_FLAGS = {
    "time": "--time-column",
    "load": "--load-column",
    "p": "--power-column",
    "counter": "--counter or --no-counter",
    "interval_s": "more rows",
}
NO_FLAGS = Hints(lambda hint: _FLAGS.get(hint, f"--{hint}"), wanted=("p",), relative=True)


class Traces(NamedTuple):
    kw: Floats  # trace × step; NaN in a gap
    step_s: float
    units: list[str]  # as they were read
    repeated: int  # values left out
    account: tuple[str, ...] = ()  # which columns were taken for what


def read_traces(path: Path, hints: Hints = NO_FLAGS) -> Traces:
    """Raises InputError."""
    powers = read_powers(path, hints)
    times, values = [series.times for series in powers.series], [series.kw for series in powers.series]
    grid, step_s = _on_grid(times, values, path)
    repeated = powers.repeated + sum(map(len, times)) - int(np.isfinite(grid).sum())
    return Traces(grid, step_s, sorted(powers.units), repeated, tuple(powers.account))


def _on_grid(times: list[Floats], values: list[Floats], path: Path) -> tuple[Floats, float]:
    intervals = np.concatenate([np.diff(np.unique(each)) for each in times])
    if max(map(len, times)) < MIN_STEPS or len(intervals) < MIN_STEPS - 1:
        raise InputError(Fault(path, "", f"a fit needs a trace with at least {MIN_STEPS} different times"))
    if (step_s := usual_step(intervals)) < LEAST_STEP_S:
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
