"""Readings without an angle, as SCADA gives them: a voltage or current magnitude, or a line's power."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.estimation.measurements.measurement import Measurement
from appliance.estimation.measurements.phasors import IDLE_CURRENT, nominal_reading
from appliance.estimation.model.linearisation import Linearisation
from appliance.estimation.model.positions import PastNetwork
from appliance.grid.feeder import Feeder
from appliance.grid.network import Network
from appliance.grid.probes import Probe, probe_matrix

SENSOR_LIFE_S = 3600.0  # an older reading says nothing of the present
SENSOR_FLOOR = 0.1  # a sensor's error is relative to its reading, or to this much of its usual swing


@dataclass(frozen=True, eq=False)
class Sensor:
    name: str
    quantity: Literal["magnitude", "p_kw", "q_kvar"]
    probes: tuple[Probe, ...]  # one for a magnitude; for a power, each conductor's voltage, then each current
    error: float  # relative standard deviation

    def value(self, phasors: Complexes) -> Floats:
        """From what its probes read, along the first axis."""
        if self.quantity == "magnitude":
            return np.asarray(abs(phasors[0]))
        volts, amps = np.split(phasors, 2)
        return np.asarray((self._part * (volts * amps.conj()).sum(axis=0)).real)

    def slopes(self, phasors: Complexes, rows: Complexes) -> Floats:
        if self.quantity == "magnitude":
            return np.asarray((rows[0] * np.exp(-1j * np.angle(phasors[0]))).real)
        (volts, amps), (volt_rows, amp_rows) = np.split(phasors, 2), np.split(rows, 2)
        return np.asarray((self._part * (amps.conj() @ volt_rows + volts @ amp_rows.conj())).real)

    def idle(self, feeder: Feeder) -> float:
        """What it may read with nothing there."""
        nominal = np.array([nominal_reading(feeder, probe) for probe in self.probes], complex)
        rated = self if self.quantity == "magnitude" else replace(self, quantity="p_kw")
        return IDLE_CURRENT * float(rated.value(nominal))

    @property
    def _part(self) -> complex:
        return 1e-3 if self.quantity == "p_kw" else -1e-3j


class SensorReading(NamedTuple):
    sensor: Sensor
    time: float
    value: float


def sensor_values(sensors: Sequence[Sensor], network: Network, volts: Complexes) -> Floats:
    """What each would read. `volts` may have a column for each of many cases."""
    phasors = probe_matrix(network, _probes(sensors)) @ volts
    return np.array(
        [sensor.value(own) for sensor, own in zip(sensors, _split(sensors, phasors), strict=True)]
    )


def sensor_rows(sensors: Sequence[Sensor], network: Network, linear: Linearisation) -> Floats:
    """Sensor × state."""
    probed = linear.read(network, _probes(sensors))
    parts = zip(sensors, _split(sensors, probed.values), _split(sensors, probed.rows), strict=True)
    return np.array([sensor.slopes(values, rows) for sensor, values, rows in parts])


def sensor_measurement(
    readings: Sequence[SensorReading], past: PastNetwork, linear: Linearisation
) -> Measurement:
    """`past` is solved at the linearisation's state."""
    sensors, times, values = zip(*readings, strict=True)
    time, instant = np.array(times), np.zeros(len(times))
    predicted = past.mean(time, instant, lambda network, volts: sensor_values(sensors, network, volts)).real
    rows = sensor_rows(sensors, network := past.solved(0)[0], linear)
    size = np.hypot(predicted, SENSOR_FLOOR * np.linalg.norm(rows, axis=1))
    sigma = np.maximum(
        size * [sensor.error for sensor in sensors], [sensor.idle(network.feeder) for sensor in sensors]
    )
    names = [sensor.name for sensor in sensors]
    return Measurement(names, time, instant, rows, values - predicted + rows @ linear.state, sigma)


def _probes(sensors: Sequence[Sensor]) -> list[Probe]:
    return [probe for sensor in sensors for probe in sensor.probes]


def _split(sensors: Sequence[Sensor], by_probe: Complexes) -> list[Complexes]:
    return np.split(by_probe, np.cumsum([len(sensor.probes) for sensor in sensors], dtype=int))[:-1]
