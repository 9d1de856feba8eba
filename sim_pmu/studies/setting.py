"""What every estimator in an experiment is told: the feeder, the loads' habits, and the instruments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Floats
from appliance.estimation import (
    Covariance,
    Gaussian,
    Linearisation,
    OperatingPoint,
    Sensor,
    StateSpace,
    Transition,
    as_real,
    sensor_rows,
    sensor_values,
)
from appliance.grid.feeder import Feeder
from appliance.grid.network import Network
from appliance.grid.powerflow import Cases, FixedPoint, PowerFlow
from appliance.grid.probes import Probe, probe_matrix
from appliance.site.binding import load_statistics
from appliance.site.loads import LoadModel

HELD = 1e-8  # of the source's usual variance: next to none, yet the covariance stays positive


class KnownSource(StateSpace):
    """The papers hold the source's voltage fixed. The appliance has to estimate it."""

    def prior(self) -> Covariance:
        return self._held(super().prior())

    def step(self, seconds: float) -> Transition:
        step = super().step(seconds)
        return step._replace(noise=self._held(step.noise))

    def _held(self, noise: Covariance) -> Covariance:
        noise.own[self.sources] *= HELD
        return noise


def fitted_model(forecast: Complexes, history: Complexes, step_s: float) -> LoadModel:
    """PASE's calibration: one variance for the forecast's error, and its correlation over one step."""
    drawing = forecast != 0
    errors = (history - forecast)[:, drawing] * forecast[drawing].conj() / abs(forecast[drawing]) ** 1.5
    along, across = np.mean(errors.real**2), np.mean(errors.imag**2)
    correlation = 1 - np.mean(abs(np.diff(errors, axis=0)) ** 2) / (2 * (along + across))
    return LoadModel.model_construct(
        fast_sigma=np.sqrt(along),
        across=max(np.sqrt(across / along), 0.01),
        fast_s=-step_s / np.log(np.clip(correlation, 1e-3, 1 - 1e-6)),
        slow_sigma=0,
        common_sigma=0,
        unbalance_sigma=0,
    )


def conditions_of(
    feeder: Feeder, forecast: Complexes, model: LoadModel, flow: Callable[[Network], PowerFlow] = FixedPoint
) -> OperatingPoint:
    network = Network(feeder, {})
    return OperatingPoint(
        KnownSource(feeder, forecast, load_statistics(model), np.empty(0)), forecast, network, flow(network)
    )


class Readings(NamedTuple):
    """The parts of each phasor, then each sensor, then each metered load's P and Q."""

    values: Floats
    sigma: Floats


class Expected(NamedTuple):
    """Readings are `values + rows @ (state − point)`, give or take `scatter`."""

    point: Floats
    values: Floats
    rows: Floats
    scatter: Floats

    def whitened(self, state: Floats, readings: Readings) -> tuple[Floats, Floats]:
        """The rows, and how far the readings are from those at `state`. Both over their σ."""
        sigma = np.hypot(readings.sigma, self.scatter)
        innovation = readings.values - self.values - self.rows @ (state - self.point)
        return self.rows / sigma[:, None], innovation / sigma


@dataclass(frozen=True)
class Setting:
    conditions: OperatingPoint
    step_s: float
    phasors: Sequence[Probe] = ()
    sensors: Sequence[Sensor] = ()
    metered: bool = False  # every load is

    def exact(self, volts: Complexes) -> Floats:
        """Case × reading: what the PMUs and the sensors would read, for case × node."""
        columns = np.ascontiguousarray(volts.T)
        sensed = [sensor.value(probes @ columns) for sensor, probes in self._sensor_probes]
        return np.ascontiguousarray(np.vstack([as_real(self._phasor_probes @ columns), *sensed]).T)

    def by_slopes(self, linear: Linearisation) -> Expected:
        probed = linear.probed(self._phasor_probes)
        values, rows = probed.values.view(float), as_real(probed.rows)
        if self.sensors:
            sensed = sensor_values(self.sensors, self.conditions.network, linear.volts)
            slopes = sensor_rows(self.sensors, self.conditions.network, linear)
            values, rows = np.append(values, sensed), np.vstack([rows, slopes])
        return self._with_meters(Expected(linear.state, values, rows, 0 * values))

    def by_samples(
        self, linearise: Callable[[OperatingPoint, Gaussian], Linearisation], belief: Gaussian
    ) -> Expected:
        """Each member goes all the way to its readings: a mean power is not that of the mean phasors."""
        near = self.conditions.solve(belief.mean[:, None])[:, 0]
        linear = linearise(self.conditions._replace(flow=_ToReadings(self, near)), belief)
        probed = linear.probed(sparse.eye_array(len(linear.volts), format="csr"))
        return self._with_meters(Expected(linear.state, probed.values.real, probed.rows.real, probed.scatter))

    def _with_meters(self, others: Expected) -> Expected:
        if not self.metered:
            return others
        power = self.conditions.forecast.view(float) + self._power_rows @ others.point
        values, scatter = np.append(others.values, power), np.append(others.scatter, 0 * power)
        return Expected(others.point, values, np.vstack([others.rows, self._power_rows]), scatter)

    @cached_property
    def _power_rows(self) -> Floats:
        space = self.conditions.space
        return as_real(space.power(np.eye(space.size)))

    @cached_property
    def _phasor_probes(self) -> sparse.csr_array:
        return probe_matrix(self.conditions.network, self.phasors)

    @cached_property
    def _sensor_probes(self) -> list[tuple[Sensor, sparse.csr_array]]:
        return [(sensor, probe_matrix(self.conditions.network, sensor.probes)) for sensor in self.sensors]


class _ToReadings(NamedTuple):
    """Stands in for a power flow, with a reading in the place of each node."""

    setting: Setting
    start: Complexes

    def solve(self, cases: Cases, near: Complexes | None = None) -> Complexes:
        return self.setting.exact(self.setting.conditions.flow.solve(cases, self.start).T).T.astype(complex)
