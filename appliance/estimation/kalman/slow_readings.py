"""Takes meters' and sensors' readings into a belief, and refuses those that no healthy feeder would give."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import sparse

from appliance.common.arrays import Floats
from appliance.estimation.detection.priors import sudden_change
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.kalman.projection_statistics import GATE_SIGMAS, SuccessiveInnovations, inconsistent
from appliance.estimation.measurements.meters import LoadReading, Moment, observe_loads
from appliance.estimation.measurements.scada import SENSOR_LIFE_S, SensorReading, predict_sensors
from appliance.estimation.methods import Method
from appliance.estimation.model.linearisation import Linearisation
from appliance.estimation.model.state_space import StateSpace
from appliance.grid.network import Network

LEAST_SHARE_DRAWN = 0.05  # a load that draws less of its demand is dead, and its meter says nothing of it
SENSOR_FLOOR = 0.1  # a sensor's error is relative to its reading, or to this much of its usual swing


class SlowReadings:
    def __init__(self, space: StateSpace, method: Method) -> None:
        self._space, self._recursive = space, method.recursive
        self._successive = SuccessiveInnovations() if method.projection else None
        self._sensors: dict[Hashable, SensorReading] = {}

    def take_loads(
        self, belief: Filter, readings: Sequence[LoadReading], now: Moment
    ) -> tuple[Filter, dict[str, bool]]:
        readings = [reading for reading in readings if now.drawn[reading.load].real > LEAST_SHARE_DRAWN]
        if not readings:
            return belief, {}
        parts = observe_loads(self._space, readings, now)
        normalised = [
            (part.values - part.rows @ belief.mean) / part.plausible_sigma * part.known for part in parts
        ]
        refused = ~(np.hypot(*normalised) <= GATE_SIGMAS)
        for number, part in enumerate(parts):
            taken = np.flatnonzero(part.known & ~refused)
            if len(taken):
                keys = [(readings[k].load, number) for k in taken]
                sigma = part.sigma[taken] * self._doubt(keys, normalised[number][taken])
                rows = sparse.diags_array(1 / sigma) @ part.rows[taken]
                belief = belief.update(rows, part.values[taken] / sigma - rows @ belief.mean)
        return belief, dict(zip((reading.name for reading in readings), refused.tolist(), strict=True))

    def queue(self, readings: Sequence[SensorReading], now: float) -> None:
        """A filter takes a reading once. The other methods take each sensor's latest, every time."""
        kept = () if self._recursive else self._sensors.values()
        fresh = (reading for reading in (*kept, *readings) if now - reading.time < SENSOR_LIFE_S)
        self._sensors = {reading.sensor: reading for reading in fresh}

    def take_sensors(
        self, belief: Filter, network: Network, linear: Linearisation, now: float
    ) -> tuple[Filter, dict[str, bool]]:
        if not self._sensors:
            return belief, {}
        sensors, times, values = zip(*self._sensors.values(), strict=True)
        predicted, rows = predict_sensors(sensors, network, linear)
        size = np.hypot(predicted, SENSOR_FLOOR * np.linalg.norm(rows, axis=1))
        instrument = size * [sensor.error for sensor in sensors]
        since = -np.expm1(-2 * abs(now - np.array(times))[:, None] / self._space.time_constant_s)
        sigma = np.sqrt(instrument**2 + (rows**2 * since).sum(axis=1) + 1e-12)
        innovation = (np.array(values) - predicted - rows @ (belief.mean - linear.point)) / sigma
        rows = rows / sigma[:, None]
        plausible = rows @ belief.times(rows.T) + sudden_change(self._space).seen_by(rows) + np.eye(len(rows))
        taken = ~inconsistent(plausible, innovation)
        if taken.any():
            keys = [key for key, kept in zip(self._sensors, taken, strict=True) if kept]
            doubt = self._doubt(keys, (innovation / np.sqrt(plausible.diagonal()))[taken])
            belief = belief.update(rows[taken] / doubt[:, None], innovation[taken] / doubt)
        refused = {sensor.name for sensor, kept in zip(sensors, taken, strict=True) if not kept}
        return belief, {sensor.name: sensor.name in refused for sensor in sensors}

    def _doubt(self, keys: Sequence[Hashable], normalised: Floats) -> Floats:
        """A multiplier for each reading's σ."""
        return (
            np.sqrt(self._successive.variance_factors(keys, normalised))
            if self._successive
            else np.ones(len(keys))
        )
