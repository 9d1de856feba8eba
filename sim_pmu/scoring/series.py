"""A row of numbers for each state that was due, and the figures that they add up to."""

import math
from array import array
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Floats
from sim_pmu.scenario.limits import Figure

Series = dict[str, Floats]  # a column for each field of Row


class Row(NamedTuple):
    """Errors are RMS over the nodes or the loads. They are NaN where the state never came."""

    elapsed: float
    scored: bool
    came: bool = False
    error: float = math.nan
    forecast_error: float = math.nan
    magnitude_error: float = math.nan
    sigma: float = math.nan
    undecided: float = math.nan  # the share of the nodes, which the errors above leave out
    load_error: float = math.nan
    load: float = math.nan
    silently_wrong: bool = False
    faulty: int = 0
    faulty_named: int = 0
    sound: int = 0
    sound_named: int = 0
    latency_ms: float = math.nan


class Table:
    """Rows of floats, packed: a day at ten states a second takes about 100 MB."""

    def __init__(self, width: int) -> None:
        self._width, self._values = width, array("d")

    def append(self, row: tuple[float, ...]) -> None:
        self._values.extend(row)

    def columns(self) -> Floats:
        """Sorted by the first."""
        rows = np.array(self._values).reshape(-1, self._width)
        return rows[np.argsort(rows[:, 0])].T


def between(series: Series, begin: float, end: float) -> Series:
    inside = (series["elapsed"] >= begin) & (series["elapsed"] < end)
    return {name: column[inside] for name, column in series.items()}


def figures_of(series: Series) -> dict[Figure, float]:
    """Those that the rows can give."""
    due, came = series["scored"] > 0, series["came"] > 0
    if not due.any():
        return {}
    figures = {Figure.PUBLISHED: float(came[due].mean())}
    if not (due & came).any():
        return figures
    rows = {name: column[due & came] for name, column in series.items()}
    # The ends count too, so that falling silent for good is a gap.
    times = np.concatenate([series["elapsed"][:1], series["elapsed"][came], series["elapsed"][-1:]])
    figures |= {
        Figure.VOLTAGE_RMSE: rms(rows["error"]),
        Figure.VOLTAGE_WORST: float(np.percentile(rows["error"], 99)),
        Figure.FORECAST_RMSE: rms(rows["forecast_error"]),
        Figure.UNDECIDED: float(rows["undecided"].mean()),
        Figure.SILENTLY_WRONG: float(rows["silently_wrong"].mean()),
        Figure.LONGEST_GAP_S: float(np.diff(times).max()),
    }
    ratios = {
        Figure.OVER_FORECAST: (rms(rows["error"]), rms(rows["forecast_error"])),
        Figure.ERROR_OVER_SIGMA: (rms(rows["magnitude_error"]), rms(rows["sigma"])),
        Figure.LOAD_ERROR: (rms(rows["load_error"]), rms(rows["load"])),
        Figure.FAULTS_NAMED: (rows["faulty_named"].sum(), rows["faulty"].sum()),
        Figure.FALSE_ALARMS: (rows["sound_named"].sum(), rows["sound"].sum()),
    }
    figures |= {figure: float(over / under) for figure, (over, under) in ratios.items() if under}
    if (latency := rows["latency_ms"][np.isfinite(rows["latency_ms"])]).size:
        p50, p99 = np.percentile(latency, [50, 99]).tolist()
        figures |= {Figure.LATENCY_P50_MS: p50, Figure.LATENCY_P99_MS: p99}
    return figures


def rms(values: np.typing.ArrayLike) -> float:
    squares = np.abs(values) ** 2
    return math.sqrt(squares.mean()) if squares.size else 0.0
