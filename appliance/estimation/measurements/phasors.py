"""The PMUs' channels: what each should read at a given state, and how far it may be off."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats, Indices
from appliance.estimation.detection.priors import sudden_change
from appliance.estimation.model.linearisation import Linearisation, OperatingPoint
from appliance.grid.feeder import GROUND, Feeder
from appliance.grid.probes import Probe, probe_matrix

VOLTAGE_FLOOR, CURRENT_FLOOR = 3e-5, 5e-4  # relative: what even a good model misses
IDLE_CURRENT = 1e-4  # of the conductor's rating: what a transformer reads with nothing flowing
DEAD_VOLTAGE = 0.05  # of nominal: what is induced in a de-energised line
UNRATED_AMPS = 400.0


@dataclass(frozen=True)
class Channels:
    names: list[str]  # "<idcode>/<name>"
    probes: list[Probe]
    pmu: Indices
    noise: Floats
    bias: Floats
    nominal: Floats  # the voltage, or the conductor's rating

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def is_voltage(self) -> Bools:
        return np.array([probe.element is None for probe in self.probes], bool)

    @cached_property
    def of_pmu(self) -> Bools:
        """PMU × channel."""
        return np.asarray(np.unique(self.pmu)[:, None] == self.pmu)


def nominal_reading(feeder: Feeder, probe: Probe) -> float:
    if probe.element:
        return probe.element.rated_amps or UNRATED_AMPS
    return float(feeder.base_v[probe.nodes[0]] * (np.sqrt(3) if len(probe.nodes) == 2 else 1))


class Expectation(NamedTuple):
    """The channels read `values + rows @ (state − point)`, turned by an angle that they all share."""

    point: Floats
    values: Complexes
    rows: Complexes
    noise: Floats  # σ of each part, new in every frame
    floor: Floats  # σ of each part that averaging does not shrink
    energised: Bools

    def at(self, state: Floats) -> Complexes:
        return self.values + self.rows @ (state - self.point)

    def sigma(self, frames: Floats | float = 1.0) -> Floats:
        return np.asarray(np.sqrt(self.noise**2 / frames + self.floor**2))


def expect(channels: Channels, conditions: OperatingPoint, linear: Linearisation) -> Expectation:
    space, network = conditions.space, conditions.network
    true = linear.probed(probe_matrix(network, channels.probes))
    gain = space.channel_gain(linear.point)
    rows = gain[:, None] * true.rows
    rows[np.arange(len(channels))[:, None], space.bias] = np.outer(channels.bias * true.values, [1, 1j])
    # Errors are relative to the reading, which may be far larger a moment from now.
    swing = ~channels.is_voltage * np.sqrt(abs(rows) ** 2 @ sudden_change(space).own)
    reach = np.hypot(abs(true.values), swing)
    floor = np.where(
        channels.is_voltage,
        VOLTAGE_FLOOR * channels.nominal,
        CURRENT_FLOOR * reach + IDLE_CURRENT * channels.nominal,
    )
    dead = np.array([not _is_live(probe, conditions) for probe in channels.probes], bool)
    floor[dead] = (np.where(channels.is_voltage, DEAD_VOLTAGE, 1) * channels.nominal)[dead]
    return Expectation(
        linear.point, gain * true.values, rows, channels.noise * reach, np.hypot(floor, true.scatter), ~dead
    )


def _is_live(probe: Probe, conditions: OperatingPoint) -> bool:
    network, nodes = conditions.network, probe.nodes[(probe.weights != 0) & (probe.nodes != GROUND)]
    return bool(network.live[nodes].all() and (not probe.element or network.position(probe.element.name)))


def angle_reference(channels: Channels, expected: Complexes, sigma: Floats) -> Complexes:
    """The expected phasors, each weighted by what it says of the common angle: currents say little."""
    return np.asarray(expected * np.where(channels.is_voltage, 1, 1e-6) / sigma**2)


def common_turn(phasors: Complexes, reference: Complexes) -> complex:
    """The unit factor that best lays the phasors onto the reference. A phasor that is absent is 0."""
    overlap = complex(phasors.conj().dot(reference))
    return overlap / abs(overlap) if overlap else 1


def as_real(rows: Complexes) -> Floats:
    """Each complex row as two real ones, in the order that `.view(float)` gives a vector."""
    return np.stack([rows.real, rows.imag], axis=1).reshape(2 * len(rows), rows.shape[1])
