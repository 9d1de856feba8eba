"""The feeder's voltages as a linear function of the state, from a Jacobian or from an ensemble."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Floats
from appliance.estimation.model.algebra import inverse
from appliance.estimation.model.covariance import Gaussian
from appliance.estimation.model.state_space import StateSpace
from appliance.grid.jacobian import Jacobian
from appliance.grid.network import Network
from appliance.grid.powerflow import PowerFlow


class OperatingPoint(NamedTuple):
    """What turns a state into voltages."""

    space: StateSpace
    forecast: Complexes
    network: Network
    flow: PowerFlow

    def demand(self, state: Floats) -> Complexes:
        return self.forecast + self.space.power(state[:, None])[:, 0]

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


@dataclass(frozen=True)
class Linearisation:
    state: Floats  # where it was taken
    volts: Complexes
    slopes: Jacobian | Regression
    coordinates: sparse.csr_array  # takes states to what the slopes are against
    curvature: Complexes  # node × member: a root of the covariance of what the slopes miss

    def response(self, changes: Floats) -> Complexes:
        """Node × case, for state × case."""
        return self.slopes.response(self.coordinates @ changes)

    def volts_at(self, state: Floats) -> Complexes:
        return self.volts + self.response((state - self.state)[:, None])[:, 0]

    def probed(self, probes: sparse.csr_array) -> Probed:
        rows = self.slopes.rows(probes) @ self.coordinates
        return Probed(probes @ self.volts, rows, np.linalg.norm(probes @ self.curvature, axis=1))


def by_jacobian(point: OperatingPoint, prior: Gaussian) -> Linearisation:
    volts = point.solve(prior.mean[:, None])[:, 0]
    return Linearisation(
        prior.mean, volts, *_jacobian(point, prior.mean, volts), np.empty((len(volts), 0), complex)
    )


def by_ensemble(point: OperatingPoint, prior: Gaussian) -> Linearisation:
    """Send each member through the power flow, and regress their voltages on their states.

    Each goes with its mirror image, so that the power flow's curvature cannot pass for a slope.
    Fewer members than drivers leave most slopes open. The Jacobian then gives those, and the members
    still give the expected voltages and the scatter about them.
    """
    root, to_drivers = prior.root(), point.space.to_drivers
    stretch, centre = np.sqrt(root.shape[1]), point.solve(prior.mean[:, None])[:, 0]
    members = point.solve(prior.mean[:, None] + stretch * root, near=centre)
    mirrored = point.solve(prior.mean[:, None] - stretch * root, near=2 * centre[:, None] - members)
    odd, even = (members - mirrored) / (2 * stretch), (members + mirrored) / 2
    volts = even.mean(axis=1)
    curvature = (even - volts[:, None]) / stretch
    if root.shape[1] <= to_drivers.shape[0]:
        return Linearisation(prior.mean, volts, *_jacobian(point, prior.mean, centre), curvature)
    drivers = to_drivers @ root
    slopes = Regression(_complex_times_real(odd, drivers.T @ inverse(drivers @ drivers.T)))
    return Linearisation(prior.mean, volts, slopes, to_drivers, curvature)


def _jacobian(point: OperatingPoint, state: Floats, volts: Complexes) -> tuple[Jacobian, sparse.csr_array]:
    demand = point.space.cases(point.forecast, state[:, None]).demand[:, 0]
    return Jacobian(point.network, demand, volts), point.space.to_inputs


def _complex_times_real(left: Complexes, right: Floats) -> Complexes:
    """Half the work of making both complex."""
    return np.asarray(
        np.ascontiguousarray(right.T @ np.ascontiguousarray(left.T).view(float)).view(complex).T
    )
