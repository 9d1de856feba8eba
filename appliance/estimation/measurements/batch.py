"""All that has arrived since the last cycle."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np

from appliance.common.arrays import Bools, Complexes
from appliance.estimation.measurements.meters import Forecast, LoadReading
from appliance.estimation.measurements.phasors import PhasorMeans
from appliance.estimation.measurements.rounds import VoltageReading
from appliance.estimation.measurements.scada import SensorReading
from appliance.estimation.model.positions import Origin, Span
from appliance.grid.feeder import Positions


class Batch(NamedTuple):
    means: PhasorMeans
    spans: Sequence[Span]  # the present positions first
    forecast: Forecast
    suspects: Bools
    frame: Complexes  # one of those behind the means, with NaN for the channels that are not to be tested
    loads: Sequence[LoadReading] = ()
    voltages: Sequence[VoltageReading] = ()
    sensors: Sequence[SensorReading] = ()
    recent: Sequence[Complexes] = ()  # the last ticks as they came
    reset: bool = False
    moved_at: float = math.inf  # the earliest time of the moves that are new in the spans
    origins: Mapping[str, Origin] = MappingProxyType({})  # of the present positions
    reported: frozenset[str] = frozenset()  # the elements whose positions have ever been

    @classmethod
    def empty(cls, channels: int, forecast: Forecast, time: float, positions: Positions) -> Self:
        means = PhasorMeans(time, np.zeros(channels, complex), np.zeros(channels))
        return cls(
            means, [Span(-np.inf, np.inf, positions)], forecast, means.frames > 0, means.phasors + np.nan
        )
