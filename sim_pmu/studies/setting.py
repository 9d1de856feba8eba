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
    Measurement,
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
from appliance.grid.probes import Probe, power_probes, probe_matrix
from appliance.planning.spots import Spot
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


def operating_point(
    feeder: Feeder, forecast: Complexes, model: LoadModel, flow: Callable[[Network], PowerFlow] = FixedPoint
) -> OperatingPoint:
    network = Network(feeder, {})
    return OperatingPoint(
        KnownSource(feeder, forecast, load_statistics(model), np.empty(0)), forecast, network, flow(network)
    )


def flow_sensors(feeder: Feeder, places: Sequence[str], errors: tuple[float, float]) -> list[Sensor]:
    """P and Q at each place."""
    sensors = []
    for place in places:
        probes = power_probes(feeder, place)
        sensors += [Sensor(place, "p_kw", probes, errors[0]), Sensor(place, "q_kvar", probes, errors[1])]
    return sensors


def twice(names: Sequence[str]) -> list[str]:
    """A phasor and a power each make two real readings."""
    return [name for name in names for _ in range(2)]


class Readings(NamedTuple):
    """The parts of each phasor, then each sensor, then each metered load's P and Q."""

    values: Floats
    sigma: Floats

    def linearised(self, names: Sequence[str], state: Floats, predicted: Floats, rows: Floats) -> Measurement:
        """As z = H x + v about a state. The papers take every reading as of its own step's instant."""
        now = np.zeros(len(names))
        return Measurement(names, now, now, rows, self.values - predicted + rows @ state, self.sigma)


@dataclass(frozen=True)
class Setting:
    point: OperatingPoint
    step_s: float
    spots: Sequence[Spot] = ()
    pmu_noise: float = 0.0
    sensors: Sequence[Sensor] = ()  # each named by its place
    meter_errors: Sequence[float] = ()  # relative; one for each load, or none
    meter_steps: int = 1  # that a meter's reading is the mean of

    @cached_property
    def phasors(self) -> list[Probe]:
        return [probe for spot in self.spots for probe in spot.probes.values()]

    def exact(self, volts: Complexes) -> Floats:
        """Case × reading: what the PMUs and the sensors would read, for case × node."""
        columns = np.ascontiguousarray(volts.T)
        sensed = [sensor.value(probes @ columns) for sensor, probes in self._sensor_probes]
        return np.ascontiguousarray(np.vstack([as_real(self._phasor_probes @ columns), *sensed]).T)

    def by_slopes(self, linear: Linearisation, readings: Readings) -> Measurement:
        probed = linear.probed(self._phasor_probes)
        predicted, rows = probed.values.view(float), as_real(probed.rows)
        if self.sensors:
            sensed = sensor_values(self.sensors, self.point.network, linear.volts)
            slopes = sensor_rows(self.sensors, self.point.network, linear)
            predicted, rows = np.append(predicted, sensed), np.vstack([rows, slopes])
        return self._with_meters(readings, linear.state, predicted, rows)

    def by_samples(
        self,
        linearise: Callable[[OperatingPoint, Gaussian, None], Linearisation],
        prior: Gaussian,
        readings: Readings,
    ) -> Measurement:
        """Each member goes all the way to its readings: a mean power is not that of the mean phasors."""
        near = self.point.solve(prior.mean[:, None])[:, 0]
        linear = linearise(self.point._replace(flow=_ToReadings(self, near)), prior, None)
        predicted, rows, scatter = linear.probed(sparse.eye_array(len(linear.volts), format="csr"))
        sigma = np.hypot(readings.sigma, np.pad(scatter, (0, 2 * len(self.meter_errors))))
        return self._with_meters(readings._replace(sigma=sigma), linear.state, predicted.real, rows.real)

    def _with_meters(self, readings: Readings, state: Floats, predicted: Floats, rows: Floats) -> Measurement:
        if self.meter_errors:
            predicted = np.append(predicted, self.point.demand(state).view(float))
            rows = np.vstack([rows, self._power_rows])
        return readings.linearised(self._names, state, predicted, rows)

    @cached_property
    def _names(self) -> list[str]:
        metered = self.point.space.feeder.loads if self.meter_errors else []
        channels = [place for spot in self.spots for place in spot.probes]
        return [*twice(channels), *(sensor.name for sensor in self.sensors), *twice(metered)]

    @cached_property
    def _power_rows(self) -> Floats:
        space = self.point.space
        return as_real(space.power(np.eye(space.size)))

    @cached_property
    def _phasor_probes(self) -> sparse.csr_array:
        return probe_matrix(self.point.network, self.phasors)

    @cached_property
    def _sensor_probes(self) -> list[tuple[Sensor, sparse.csr_array]]:
        return [(sensor, probe_matrix(self.point.network, sensor.probes)) for sensor in self.sensors]


class _ToReadings(NamedTuple):
    """Stands in for a power flow, with a reading in the place of each node."""

    setting: Setting
    start: Complexes

    def solve(self, cases: Cases, near: Complexes | None = None) -> Complexes:
        return self.setting.exact(self.setting.point.flow.solve(cases, self.start).T).T.astype(complex)
