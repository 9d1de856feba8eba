"""The feeder's voltages as a linear function of the state, from a Jacobian or from an ensemble."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Floats, Indices
from appliance.estimation.model.algebra import inverse, whitener
from appliance.estimation.model.covariance import Gaussian
from appliance.estimation.model.state_space import StateSpace
from appliance.grid.jacobian import Jacobian
from appliance.grid.network import Network
from appliance.grid.powerflow import PowerFlow
from appliance.grid.probes import Probe, conductor_matrix, probe_matrix

FEW_MEMBERS = 16


class OperatingPoint(NamedTuple):
    """What turns a state into voltages."""

    space: StateSpace
    forecast: Complexes
    network: Network
    flow: PowerFlow
    reported: frozenset[str] = frozenset()  # the elements whose positions are known
    mean_state: Floats | None = None  # over the last minutes

    def demand(self, state: Floats) -> Complexes:
        return self.forecast + self.space.power(state[:, None])[:, 0]

    def steady(self, state: Floats) -> Floats:
        """That state, with the loads of the last minutes."""
        steady = state.copy()
        if self.mean_state is not None:
            steady[self.space.of_demand] = self.mean_state[self.space.of_demand]
        return steady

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
        return self.flow.solve(self.space.cases(self.forecast, states, self.network.live_legs), near)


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
    at: "Callable[[Complexes], ModelSlopes] | None"  # the same under other loads


@dataclass(frozen=True)
class Linearisation:
    state: Floats  # where it was taken
    volts: Complexes
    slopes: Jacobian | Regression
    coordinates: sparse.csr_array  # takes states to what the slopes are against
    curvature: Complexes  # node × member: a root of the covariance of what the slopes miss
    model: ModelSlopes | None = None
    steady: Complexes | None = None  # the volts with the loads of the last minutes

    def response(self, changes: Floats) -> Complexes:
        """Node × case, for state × case."""
        response = self.slopes.response(self.coordinates @ changes)
        if self.model:
            response += _complex_times_real(self.model.volts, changes[self.model.states])
        return response

    def volts_at(self, state: Floats) -> Complexes:
        return self.volts + self.response((state - self.state)[:, None])[:, 0]

    def probed(self, probes: sparse.csr_array, loaded: Complexes | None = None) -> Probed:
        """`loaded` are the volts at which to take the slopes against impedances, if the loads are known."""
        rows = self.slopes.rows(probes) @ self.coordinates
        if self.model:
            model = self.model.at(loaded) if loaded is not None and self.model.at else self.model
            rows[:, model.states] = probes @ model.volts
        return Probed(probes @ self.volts, rows, np.linalg.norm(probes @ self.curvature, axis=1))

    def read(self, network: Network, probes: Sequence[Probe]) -> Probed:
        """What instruments read. A current also answers the parameters of its own element directly."""
        probed = self.probed(probe_matrix(network, probes))
        if self.model:
            probed.rows[:, self.model.states] += (
                conductor_matrix(network, probes) @ self.model.amps
            ).toarray()
        return probed


def by_jacobian(point: OperatingPoint, prior: Gaussian, at: Floats | None = None) -> Linearisation:
    """`at` is where to take it, if not at the prior's mean."""
    state = prior.mean if at is None else at
    volts = point.solve(state[:, None])[:, 0]
    jacobian, coordinates = _jacobian(point, state, volts)
    model = _model_slopes(point, jacobian, state, volts, steady := _steady_volts(point, state, volts))
    return Linearisation(
        state, volts, jacobian, coordinates, np.empty((len(volts), 0), complex), model, steady
    )


def by_ensemble(
    point: OperatingPoint, prior: Gaussian, at: Floats | None = None, most: int | None = None
) -> Linearisation:
    """Send each member through the power flow, and regress their voltages on their states.

    Each goes with its mirror image, so that the power flow's curvature cannot pass for a slope.
    Fewer members than drivers leave most slopes open. The Jacobian then gives those, and the members
    still give the expected voltages and the scatter about them. All members share one network, so the slopes
    against its parameters are always the Jacobian's.
    """
    state, root, to_drivers = prior.mean if at is None else at, prior.root(), point.space.to_drivers
    root = root[:, :most] * np.sqrt(root.shape[1] / root[:, :most].shape[1])
    # All members have the same taps, so none may have a source that makes up for one.
    if len(point.space.tap):
        taps = np.linalg.qr(root[point.space.tap].T)[0]
        root = root - root @ taps @ taps.T
    root = root * ~np.isin(np.arange(len(root)), point.space.source_impedance)[:, None]
    if root.shape[0] == root.shape[1]:  # no sample, but an exact root
        root = _laid_out(root, to_drivers)
    stretch, centre = np.sqrt(root.shape[1]), point.solve(state[:, None])[:, 0]
    members = point.solve(state[:, None] + stretch * root, near=centre)
    mirrored = point.solve(state[:, None] - stretch * root, near=2 * centre[:, None] - members)
    odd, even = (members - mirrored) / (2 * stretch), (members + mirrored) / 2
    volts = even.mean(axis=1)
    curvature = (even - volts[:, None]) / stretch
    few, model, steady = root.shape[1] <= to_drivers.shape[0], None, _steady_volts(point, state, centre)
    if few or len(point.space.of_model):
        jacobian, coordinates = _jacobian(point, state, centre)
        model = _model_slopes(point, jacobian, state, centre, steady)
    if few:
        return Linearisation(state, volts, jacobian, coordinates, curvature, model, steady)
    drivers = to_drivers @ root
    slopes = Regression(_complex_times_real(odd, drivers.T @ inverse(drivers @ drivers.T)))
    return Linearisation(state, volts, slopes, to_drivers, curvature, model, steady)


def by_few_members(point: OperatingPoint, prior: Gaussian, at: Floats | None = None) -> Linearisation:
    """For a large feeder, where each member's power flow is dear."""
    return by_ensemble(point, prior, at, FEW_MEMBERS)


def _laid_out(root: Floats, to_drivers: sparse.csr_array) -> Floats:
    """One member more than there are drivers, with exactly their covariance, as by Pham (2001)."""
    drivers = to_drivers @ root
    covariance = drivers @ drivers.T
    whitened = whitener(covariance + 1e-14 * np.diag(covariance.diagonal() + 1e-9)) @ drivers
    return np.asarray(root @ (whitened.T @ _basis(len(drivers))))


@cache
def _basis(size: int) -> Floats:
    """Orthonormal rows that each sum to zero. Drawn at random, so that no member lies far out."""
    draws = np.random.default_rng(0).normal(size=(size, size + 1))
    return np.asarray(np.linalg.qr((draws - draws.mean(axis=1, keepdims=True)).T)[0].T)


def _jacobian(point: OperatingPoint, state: Floats, volts: Complexes) -> tuple[Jacobian, sparse.csr_array]:
    demand, source = point.space.cases(point.forecast, state[:, None], point.network.live_legs)
    return Jacobian(point.network, demand[:, 0], volts), point.space.input_slopes(
        state, source[:, 0], point.network.live_legs
    )


def _steady_volts(point: OperatingPoint, state: Floats, volts: Complexes) -> Complexes:
    """With the loads of the last minutes. The slopes against impedances and currents' biases are taken there.

    The loads of the moment were inferred from the very readings that those slopes are to explain. Taken at
    them, the slopes would find information where there is none, and what they teach would creep.
    """
    return volts if point.mean_state is None else point.solve(point.steady(state)[:, None], volts)[:, 0]


def _model_slopes(
    point: OperatingPoint, jacobian: Jacobian, state: Floats, volts: Complexes, steady: Complexes
) -> ModelSlopes | None:
    network, space = point.network, point.space
    if not len(space.of_model):
        return None

    case = space.cases(point.forecast, state[:, None], network.live_legs)
    by_source = network.source_amps @ space.source_slopes(case, network.live_legs)
    states, no_amps = (
        np.append(space.of_model, space.source_impedance),
        sparse.csr_array((network.conductors.shape[1], by_source.shape[1])),
    )

    def at(loaded: Complexes) -> ModelSlopes:
        amps = network.error_slopes(loaded, volts) @ space.to_errors(point.reported)
        into_nodes = -(network.conductors @ amps).toarray() * network.live[:, None]
        return ModelSlopes(
            states,
            jacobian.response_to_amps(np.hstack([into_nodes, by_source])),
            sparse.hstack([amps, no_amps], format="csr"),
            None,
        )

    return at(steady)._replace(at=at)


def _complex_times_real(left: Complexes, right: Floats) -> Complexes:
    """Half the work of making both complex."""
    return np.asarray(
        np.ascontiguousarray(right.T @ np.ascontiguousarray(left.T).view(float)).view(complex).T
    )
