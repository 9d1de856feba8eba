"""The feeder's voltages as a linear function of the state, from a Jacobian or from an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Floats, Indices
from appliance.estimation.model.algebra import inverse
from appliance.estimation.model.covariance import Gaussian
from appliance.estimation.model.state_space import StateSpace
from appliance.grid.jacobian import Jacobian
from appliance.grid.network import Network
from appliance.grid.powerflow import PowerFlow
from appliance.grid.probes import Probe, conductor_matrix, probe_matrix


class OperatingPoint(NamedTuple):
    """What turns a state into voltages."""

    space: StateSpace
    forecast: Complexes
    network: Network
    flow: PowerFlow
    reported: frozenset[str] = frozenset()  # the elements whose positions are known

    def demand(self, state: Floats) -> Complexes:
        return self.forecast + self.space.power(state[:, None])[:, 0]

    def tap_offsets(self, state: Floats) -> dict[str, float]:
        """How far each tap that has never been reported stands from its position."""
        parameters = self.space.parameters
        return {
            tap.name: self.network.position(tap.name) * float(np.expm1(logarithm))
            for tap, logarithm in zip(
                parameters.regulators, parameters.ratio.data * state[self.space.tap], strict=True
            )
            if tap.name not in self.reported
        }

    def solve(self, states: Floats, near: Complexes | None = None) -> Complexes:
        return self.flow.solve(self.space.cases(self.forecast, states), near)


class Probed(NamedTuple):
    """Some phasors as `values + rows @ (x − state)`, give or take `scatter` in each part."""

    values: Complexes
    rows: Complexes
    scatter: Floats


class Regression(NamedTuple):
    """Slopes written out, with the interface of a Jacobian."""

    slopes: Complexes  # node × driver

    def response(self, changes: Floats) -> Complexes:
        return _complex_times_real(self.slopes, changes)

    def rows(self, probes: sparse.csr_array) -> Complexes:
        return np.asarray(probes @ self.slopes)


class ModelSlopes(NamedTuple):
    """Against the model's own parameters. An error of admittance acts as a current: −(∂Y/∂θ) V."""

    states: Indices
    volts: Complexes  # node × parameter
    amps: sparse.csr_array  # conductor × parameter: what a current gains beyond what those voltages bring


@dataclass(frozen=True)
class Linearisation:
    state: Floats  # where it was taken
    volts: Complexes
    slopes: Jacobian | Regression
    coordinates: sparse.csr_array  # takes states to what the slopes are against
    curvature: Complexes  # node × member: a root of the covariance of what the slopes miss
    model: ModelSlopes | None = None

    def response(self, changes: Floats) -> Complexes:
        """Node × case, for state × case."""
        response = self.slopes.response(self.coordinates @ changes)
        if self.model:
            response += _complex_times_real(self.model.volts, changes[self.model.states])
        return response

    def volts_at(self, state: Floats) -> Complexes:
        return self.volts + self.response((state - self.state)[:, None])[:, 0]

    def probed(self, probes: sparse.csr_array) -> Probed:
        rows = self.slopes.rows(probes) @ self.coordinates
        if self.model:
            rows[:, self.model.states] = probes @ self.model.volts
        return Probed(probes @ self.volts, rows, np.linalg.norm(probes @ self.curvature, axis=1))

    def read(self, network: Network, probes: Sequence[Probe]) -> Probed:
        """What instruments read. A current also answers the parameters of its own element directly."""
        probed = self.probed(probe_matrix(network, probes))
        if self.model:
            probed.rows[:, self.model.states] += (
                conductor_matrix(network, probes) @ self.model.amps
            ).toarray()
        return probed


def by_jacobian(point: OperatingPoint, prior: Gaussian) -> Linearisation:
    volts = point.solve(prior.mean[:, None])[:, 0]
    jacobian, coordinates = _jacobian(point, prior.mean, volts)
    model = _model_slopes(point, jacobian, volts)
    return Linearisation(prior.mean, volts, jacobian, coordinates, np.empty((len(volts), 0), complex), model)


def by_ensemble(point: OperatingPoint, prior: Gaussian) -> Linearisation:
    """Send each member through the power flow, and regress their voltages on their states.

    Each goes with its mirror image, so that the power flow's curvature cannot pass for a slope.
    Fewer members than drivers leave most slopes open. The Jacobian then gives those, and the members
    still give the expected voltages and the scatter about them. All members share one network, so the slopes
    against its parameters are always the Jacobian's.
    """
    root, to_drivers = prior.root(), point.space.to_drivers
    # All members have the same taps, so none may have a source that makes up for one.
    if len(point.space.tap):
        taps = np.linalg.qr(root[point.space.tap].T)[0]
        root = root - root @ taps @ taps.T
    stretch, centre = np.sqrt(root.shape[1]), point.solve(prior.mean[:, None])[:, 0]
    members = point.solve(prior.mean[:, None] + stretch * root, near=centre)
    mirrored = point.solve(prior.mean[:, None] - stretch * root, near=2 * centre[:, None] - members)
    odd, even = (members - mirrored) / (2 * stretch), (members + mirrored) / 2
    volts = even.mean(axis=1)
    curvature = (even - volts[:, None]) / stretch
    few, model = root.shape[1] <= to_drivers.shape[0], None
    if few or len(point.space.of_model):
        jacobian, coordinates = _jacobian(point, prior.mean, centre)
        model = _model_slopes(point, jacobian, centre)
    if few:
        return Linearisation(prior.mean, volts, jacobian, coordinates, curvature, model)
    drivers = to_drivers @ root
    slopes = Regression(_complex_times_real(odd, drivers.T @ inverse(drivers @ drivers.T)))
    return Linearisation(prior.mean, volts, slopes, to_drivers, curvature, model)


def _jacobian(point: OperatingPoint, state: Floats, volts: Complexes) -> tuple[Jacobian, sparse.csr_array]:
    demand, source = point.space.cases(point.forecast, state[:, None])
    return Jacobian(point.network, demand[:, 0], volts), point.space.input_slopes(source[:, 0])


def _model_slopes(point: OperatingPoint, jacobian: Jacobian, volts: Complexes) -> ModelSlopes | None:
    network, space = point.network, point.space
    if not len(space.of_model):
        return None
    amps = network.error_slopes(volts) @ space.to_errors(point.reported)
    into_nodes = -(network.conductors @ amps).toarray() * network.live[:, None]
    return ModelSlopes(space.of_model, jacobian.response_to_amps(into_nodes), amps)


def _complex_times_real(left: Complexes, right: Floats) -> Complexes:
    """Half the work of making both complex."""
    return np.asarray(
        np.ascontiguousarray(right.T @ np.ascontiguousarray(left.T).view(float)).view(complex).T
    )
