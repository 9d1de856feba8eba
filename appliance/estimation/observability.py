"""What a site's instruments will show, worked out before any of them has been heard."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from appliance.estimation.detection.slow_readings import check_sensors, on_sensors
from appliance.estimation.detection.switching import Effect
from appliance.estimation.kalman.cycle import Cycle, Problem
from appliance.estimation.kalman.slow_updates import SENSORS_A_CYCLE
from appliance.estimation.measurements.batch import Batch
from appliance.estimation.measurements.meters import Forecast, LoadReading
from appliance.estimation.measurements.phasors import PhasorMeans
from appliance.estimation.measurements.scada import SensorReading, sensor_measurement, sensor_values
from appliance.estimation.model.positions import PastNetwork
from appliance.estimation.tracking.frame_model import build_frame_model
from appliance.estimation.tracking.frame_step import Fit
from appliance.grid.feeder import Positions

METER_INTERVAL_S, METER_ERROR = 900.0, 0.01
STEPS_TRIED = 1, 2, 4, 8


class Observability:
    def __init__(
        self,
        problem: Problem,
        forecast: Forecast,
        time: float,
        positions: Positions,
        metered: Collection[int] = (),
    ) -> None:
        """`time` picks the forecast, and `metered` has the loads with a meter."""
        cycle, batch = Cycle(problem), Batch.empty(len(problem.channels), forecast, time, positions)
        self._analysis = cycle.initialise(batch, None)
        self.unread = self.read = build_frame_model(self._analysis, problem.method.fopc)

        # The same, once every meter and sensor has sent what the forecast says.
        table, demand = self._analysis.table, forecast(time)
        values = sensor_values(problem.sensors, table.point.network, table.volts)
        self._sensors = [
            SensorReading(sensor, time, value) for sensor, value in zip(problem.sensors, values, strict=True)
        ][:SENSORS_A_CYCLE]
        loads = [
            LoadReading(str(k), k, time, METER_INTERVAL_S, demand[k].real, demand[k].imag, sigma, sigma)
            for k in metered
            for sigma in [METER_ERROR * abs(demand[k])]
        ]
        if loads or self._sensors:
            self._analysis = cycle.initialise(batch._replace(loads=loads, sensors=self._sensors), None)
            self.read = build_frame_model(self._analysis, problem.method.fopc)

    def least_steps(self, name: str) -> int | None:
        """The smallest unreported move of a tap or capacitor that the test puts down to it."""
        if (effect := self.read.table.effects.get(name)) is None:
            return None
        lowest, highest, step = effect.element.travel
        inward = step if self.read.table.point.network.position(name) < (lowest + highest) / 2 else -step
        tried = STEPS_TRIED if effect.element.tap else (1,)
        return next((steps for steps in tried if name in self._found(effect, steps * inward)), None)

    def _found(self, effect: Effect, distance: float) -> Positions:
        model, table, everything = self.read, self.read.table, np.ones(len(effect.phasors), bool)
        fit, phasors = (
            Fit.to(model, everything, np.zeros(2 * len(everything))),
            model.expected + distance * effect.phasors,
        )
        if fit.compare(phasors, everything).surprising:
            return table.test(table.frame(fit.null(), phasors, everything), watched=True).moves
        if not self._sensors:
            return {}
        linear = self._analysis.linear
        sensors = sensor_measurement(self._sensors, PastNetwork(table.point, linear.state), linear)
        sensors = replace(sensors, values=sensors.values + distance * effect.sensors)
        means = PhasorMeans(0.0, phasors, 1.0 * everything)
        return check_sensors(
            self._analysis.prior, sensors, on_sensors([*range(len(sensors))]), table, means
        ).moves
