"""Readings without an angle, as SCADA gives them: a voltage or current magnitude, or a line's power."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.estimation.model.linearisation import Linearisation
from appliance.grid.network import Network
from appliance.grid.probes import Probe, probe_matrix

SENSOR_LIFE_S = 3600.0  # an older reading says nothing of the present


@dataclass(frozen=True, eq=False)
class Sensor:
    name: str
    quantity: Literal["magnitude", "p_kw", "q_kvar"]
    probes: tuple[Probe, ...]  # one for a magnitude; for a power, each conductor's voltage, then each current
    error: float  # relative standard deviation


class SensorReading(NamedTuple):
    sensor: Sensor
    time: float
    value: float


def predict_sensors(
    sensors: Sequence[Sensor], network: Network, linear: Linearisation
) -> tuple[Floats, Floats]:
    """What each reads at the linear model's point, and its slopes: sensor × state."""
    probed = linear.probed(probe_matrix(network, [probe for sensor in sensors for probe in sensor.probes]))
    cuts = np.cumsum([len(sensor.probes) for sensor in sensors])[:-1]
    parts = zip(sensors, np.split(probed.values, cuts), np.split(probed.rows, cuts), strict=True)
    values, rows = zip(*(_predict(*part) for part in parts), strict=True)
    return np.array(values), np.array(rows)


def _predict(sensor: Sensor, phasors: Complexes, rows: Complexes) -> tuple[float, Floats]:
    if sensor.quantity == "magnitude":
        return abs(phasors[0]), (rows[0] * np.exp(-1j * np.angle(phasors[0]))).real
    (volts, amps), (volt_rows, amp_rows) = np.split(phasors, 2), np.split(rows, 2)
    part = 1e-3 if sensor.quantity == "p_kw" else -1e-3j
    return float((part * volts @ amps.conj()).real), (
        part * (amps.conj() @ volt_rows + volts @ amp_rows.conj())
    ).real
