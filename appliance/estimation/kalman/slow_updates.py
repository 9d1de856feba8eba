"""Takes meters' and sensors' readings into a filter, but for those that the test refuses."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.slow_readings import check_sensors, jumps_within_fuse, normalised_meters
from appliance.estimation.detection.table import Table
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.kalman.methods import Method
from appliance.estimation.kalman.projection_statistics import SuccessiveInnovations
from appliance.estimation.measurements.measurement import Measurement
from appliance.estimation.measurements.phasors import PhasorMeans
from appliance.estimation.measurements.scada import SENSOR_LIFE_S, Sensor, SensorReading, sensor_measurement
from appliance.estimation.model.covariance import Covariance, Transition
from appliance.estimation.model.linearisation import Linearisation
from appliance.estimation.model.positions import PastNetwork, Span
from appliance.estimation.model.state_space import StateSpace


class Sensed(NamedTuple):
    accepted: list[Measurement]  # none, or one
    refused: dict[str, bool]
    moves: dict[str, float]


class SlowUpdates:
    def __init__(
        self, space: StateSpace, sensors: Sequence[Sensor], method: Method, noise_scale: Floats
    ) -> None:
        self._space, self._recursive, self._noise_scale = space, method.recursive, noise_scale
        self._numbers = {sensor: number for number, sensor in enumerate(sensors)}
        self._successive = SuccessiveInnovations() if method.projection else None
        self._readings: dict[Sensor, SensorReading] = {}

    def take_meters(
        self, kalman: Filter, parts: Sequence[Measurement], now: float
    ) -> tuple[Filter, dict[str, bool]]:
        normalised, refused = (
            [normalised_meters(self._space, part, kalman.mean) for part in parts],
            dict[str, bool](),
        )
        for part, sizes in zip(parts, normalised, strict=True):
            jumped, variance = jumps_within_fuse(self._space, part, kalman.mean, sizes)
            if jumped.any():
                kalman, sizes[jumped] = kalman.predict(Transition.adding(Covariance.independent(variance))), 1
            for name, size in zip(part.names, sizes.tolist(), strict=True):
                refused[name] = refused.get(name, False) or not size**2 < priors.BAD_READING
        for number, (part, sizes) in enumerate(zip(parts, normalised, strict=True)):
            taken = np.array([not refused[name] for name in part.names])
            aged = part.only(taken).referred_to(now, self._space, self._noise_scale)
            weighed = self._weighed(aged, [(name, number) for name in aged.names], sizes[taken])
            kalman = updated(kalman, weighed)
        return kalman, refused

    def queue(self, readings: Sequence[SensorReading], now: float) -> None:
        """A recursive filter takes a reading once. The others take each sensor's latest, every time."""
        kept = () if self._recursive else self._readings.values()
        fresh = (reading for reading in (*kept, *readings) if now - reading.time < SENSOR_LIFE_S)
        self._readings = {reading.sensor: reading for reading in fresh}

    def test_sensors(
        self, kalman: Filter, linear: Linearisation, table: Table, means: PhasorMeans, spans: Sequence[Span]
    ) -> Sensed:
        if not self._readings:
            return Sensed([], {}, {})
        past = PastNetwork(table.point, linear.state, spans)
        sensors = sensor_measurement([*self._readings.values()], past, linear)
        sensors = sensors.referred_to(means.time, self._space, self._noise_scale)
        numbers = [self._numbers[sensor] for sensor in self._readings]
        verdict = check_sensors(kalman, sensors, numbers, table, means)
        if verdict.moves:  # the readings are taken in once the model has moved
            return Sensed([], {}, verdict.moves)
        taken, bad = ~verdict.bad, set(sensors.only(verdict.bad).names)
        accepted = self._weighed(
            sensors.only(taken), np.array(numbers)[taken].tolist(), verdict.normalised[taken]
        )
        return Sensed(accepted, {name: name in bad for name in sensors.names}, {})

    def _weighed(
        self, readings: Measurement, keys: Sequence[Hashable], normalised: Floats
    ) -> list[Measurement]:
        if not len(readings):
            return []
        if self._successive:
            factors = self._successive.variance_factors(keys, normalised)
            readings = replace(readings, sigma=readings.sigma * np.sqrt(factors))
        return [readings]


def updated(kalman: Filter, measurements: Sequence[Measurement]) -> Filter:
    for measurement in measurements:
        kalman = kalman.update(*measurement.whitened(kalman.mean))
    return kalman
