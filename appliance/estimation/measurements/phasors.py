"""The PMUs' channels: what each should read at a given state, and how far it may be off."""

import statistics
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Bools, Complexes, Floats, Indices
from appliance.estimation.measurements.measurement import Measurement
from appliance.estimation.model.algebra import as_real
from appliance.estimation.model.linearisation import Linearisation, OperatingPoint
from appliance.grid.feeder import GROUND, Element, Feeder
from appliance.grid.network import Network
from appliance.grid.probes import Probe, probe_matrix
from appliance.grid.tree import Tree

VOLTAGE_FLOOR, CURRENT_FLOOR = 3e-5, 5e-4  # relative: what even a good model misses
IDLE_CURRENT = 1e-4  # of the conductor's rating: what a transformer reads with nothing flowing
DEAD_VOLTAGE, DEAD_CURRENT = 0.05, 0.01  # of nominal: what is induced in a de-energised line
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

    @cached_property
    def drifts(self) -> Complexes:
        """Channel × drift: what each does to a channel's gain. The voltages' ratios, then the clocks."""
        return np.hstack([np.eye(len(self))[:, self.is_voltage], 1j * self.of_pmu.T])

    @cached_property
    def nodes(self) -> list[Indices]:
        """Those that each channel reads."""
        return [probe.nodes[(probe.weights != 0) & (probe.nodes != GROUND)] for probe in self.probes]

    def on_phase(self, feeder: Feeder) -> Bools:
        """Phase × channel."""
        phases = [feeder.phase_of[nodes] for nodes in self.nodes]
        return np.array([[phase in own for own in phases] for phase in (1, 2, 3)], bool)

    def shares_behind(self, feeder: Feeder) -> dict[Element, float]:
        """For each element on the way to any voltage channel: the share of their buses that it feeds."""
        buses = sorted(
            {int(feeder.bus_of_node[probe.nodes[0]]) for probe in self.probes if not probe.element}
        )
        tree = Tree(feeder) if buses else None
        behind = Counter(element for bus in buses if tree for element in tree.toward_source(bus))
        return {element: count / len(buses) for element, count in behind.items()}

    def energised(self, network: Network) -> Bools:
        closed = [not probe.element or bool(network.position(probe.element.name)) for probe in self.probes]
        return np.array(
            [on and network.live[at].all() for on, at in zip(closed, self.nodes, strict=True)], bool
        )


def nominal_reading(feeder: Feeder, probe: Probe) -> float:
    if probe.element:
        return probe.element.rated_amps or UNRATED_AMPS
    return float(feeder.base_v[probe.nodes[0]] * (np.sqrt(3) if len(probe.nodes) == 2 else 1))


class PhasorMeans(NamedTuple):
    """The mean of some frames, each rotated to a common angle."""

    time: float  # of their middle, which is the time that the mean stands for
    phasors: Complexes
    frames: Floats  # behind each mean; 0 where there is none


class PhasorModel(NamedTuple):
    """The channels read `values + rows @ (x − state)`, rotated by an angle that they all share."""

    channels: Channels
    probes: sparse.csr_array
    state: Floats
    values: Complexes
    rows: Complexes
    noise: Floats  # σ of each part, new in every frame
    floor: Floats  # σ of each part that averaging does not shrink
    energised: Bools

    def at(self, state: Floats) -> Complexes:
        return self.values + self.rows @ (state - self.state)

    def sigma(self, frames: Floats | float = 1.0) -> Floats:
        return np.asarray(np.sqrt(self.noise**2 / frames + self.floor**2))

    def measurement(self, means: PhasorMeans) -> Measurement:
        """The real and imaginary part of each channel that has a frame."""
        heard, sigma = means.frames > 0, self.sigma(np.maximum(means.frames, 1))
        phasors = means.phasors * heard
        phasors = phasors * rotation(phasors, angle_weights(self.channels, self.values, sigma))
        rows, count = as_real(self.rows), 2 * len(sigma)
        return Measurement(
            names=[name for name in self.channels.names for _ in range(2)],
            time=np.full(count, means.time),
            interval_s=np.zeros(count),
            rows=rows,
            values=(phasors - self.values).view(float) + rows @ self.state,
            sigma=sigma.repeat(2),
            free=(1j * self.values).view(float),
        ).only(heard.repeat(2))


def phasor_model(channels: Channels, point: OperatingPoint, linear: Linearisation) -> PhasorModel:
    space = point.space
    true, probes = linear.read(point.network, channels.probes), probe_matrix(point.network, channels.probes)
    gain = space.channel_gain(linear.state)
    rows = gain[:, None] * true.rows
    usual = (
        true.values
        if linear.steady is None
        else np.where(channels.is_voltage, true.values, probes @ linear.steady)
    )
    rows[np.arange(len(channels))[:, None], space.bias] = np.outer(channels.bias * usual, [1, 1j])
    if len(space.drift):
        rows[:, space.drift] = space.drift_gains * true.values[:, None]
    # Errors are relative to the reading, which may be far larger a moment from now.
    swing = ~channels.is_voltage * np.sqrt(abs(rows) ** 2 @ space.load_jumps())
    reach = np.hypot(abs(true.values), swing)
    floor = np.where(
        channels.is_voltage,
        VOLTAGE_FLOOR * channels.nominal,
        CURRENT_FLOOR * reach + IDLE_CURRENT * channels.nominal,
    )
    energised = channels.energised(point.network)
    induced = np.where(channels.is_voltage, DEAD_VOLTAGE, DEAD_CURRENT) * channels.nominal
    floor = np.hypot(np.where(energised, floor, induced), true.scatter)
    return PhasorModel(
        channels, probes, linear.state, gain * true.values, rows, channels.noise * reach, floor, energised
    )


def angle_weights(channels: Channels, expected: Complexes, sigma: Floats) -> Complexes:
    """The expected phasors, each weighted by what it says of the common angle: currents say little."""
    return np.asarray(expected * np.where(channels.is_voltage, 1, 1e-6) / sigma**2)


def rotation(phasors: Complexes, reference: Complexes) -> complex:
    """The unit factor that best lays the phasors onto the reference. A phasor that is absent is 0."""
    overlap = complex(phasors.conj().dot(reference))
    return overlap / abs(overlap) if overlap else 1


def median_rotation(channels: Channels, phasors: Complexes, expected: Complexes, among: Bools) -> complex:
    """The same by the median of the voltages' angles, which a few bad channels cannot drag along."""
    among = among & (phasors != 0) & (expected != 0)
    voltages = among & channels.is_voltage
    live = voltages & (abs(phasors) > DEAD_VOLTAGE * channels.nominal)
    gaps = np.angle(
        (expected * phasors.conj())[live if live.any() else voltages if voltages.any() else among]
    )
    if not len(gaps):
        return 1
    mean = np.angle(np.exp(1j * gaps).sum())
    return complex(np.exp(1j * (mean + statistics.median_low((gaps - mean + np.pi) % (2 * np.pi) - np.pi))))
