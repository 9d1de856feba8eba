"""The feeder's voltages as a linear function of the state, from a Jacobian or from an ensemble."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from appliance.arrays import Complexes, Floats
from appliance.estimation.beliefs.belief import Belief
from appliance.estimation.space import StateSpace
from appliance.grid.jacobian import Jacobian
from appliance.grid.network import Network
from appliance.grid.powerflow import PowerFlow


class Conditions(NamedTuple):
    """What turns a state into voltages."""

    space: StateSpace
    forecast: Complexes
    network: Network
    flow: PowerFlow

    def solve(self, states: Floats, near: Complexes | None = None) -> Complexes:
        return self.flow.solve(self.space.cases(self.forecast, states), near)


class Probed(NamedTuple):
    """Some phasors as `values + rows @ (state − point)`, give or take `scatter` in each part."""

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
class Linear:
    point: Floats
    volts: Complexes
    slopes: Jacobian | Regression
    coordinates: sparse.csr_array  # takes states to what the slopes are against
    members: Floats  # state × member, and
    member_volts: Complexes  # node × member: both as anomalies, and empty without an ensemble

    def response(self, changes: Floats) -> Complexes:
        """Node × case, for state × case."""
        return self.slopes.response(self.coordinates @ changes)

    def volts_at(self, state: Floats) -> Complexes:
        return self.volts + self.response((state - self.point)[:, None])[:, 0]

    def probed(self, probes: sparse.csr_array) -> Probed:
        rows = self.slopes.rows(probes) @ self.coordinates
        missed = probes @ self.member_volts - _complex_times_real(rows, self.members)
        return Probed(probes @ self.volts, rows, np.linalg.norm(missed, axis=1))


def by_jacobian(conditions: Conditions, belief: Belief) -> Linear:
    volts = conditions.solve(belief.mean[:, None])[:, 0]
    no_members = np.empty((len(belief.mean), 0)), np.empty((len(volts), 0), complex)
    return Linear(belief.mean, volts, *_jacobian(conditions, belief.mean, volts), *no_members)


def by_ensemble(conditions: Conditions, belief: Belief) -> Linear:
    """Send each member through the power flow, and regress their voltages on their states.

    Fewer members than drivers leave most slopes open. The Jacobian then gives those, and the members
    still give the expected voltages and the scatter about them.
    """
    root, to_drivers = belief.root(), conditions.space.to_drivers
    members = root - root.mean(axis=1, keepdims=True)
    enough = members.shape[1] > to_drivers.shape[0] + 1
    if not enough:  # in opposite pairs, so that their mean is the belief's
        members = np.hstack([root, -root]) / np.sqrt(2)
    stretch = np.sqrt(members.shape[1] - 1)
    centre = conditions.solve(belief.mean[:, None])[:, 0]
    solved = conditions.solve(belief.mean[:, None] + stretch * members, near=centre)
    volts = solved.mean(axis=1)
    anomalies = (solved - volts[:, None]) / stretch
    if not enough:
        return Linear(belief.mean, volts, *_jacobian(conditions, belief.mean, centre), members, anomalies)
    drivers = to_drivers @ members
    inverse = linalg.cho_solve(linalg.cho_factor(drivers @ drivers.T), drivers).T
    slopes = Regression(_complex_times_real(anomalies, inverse))
    return Linear(belief.mean, volts, slopes, to_drivers, members, anomalies)


def _jacobian(conditions: Conditions, state: Floats, volts: Complexes) -> tuple[Jacobian, sparse.csr_array]:
    demand = conditions.space.cases(conditions.forecast, state[:, None]).demand[:, 0]
    return Jacobian(conditions.network, demand, volts), conditions.space.to_inputs


def _complex_times_real(left: Complexes, right: Floats) -> Complexes:
    """Half the work of making both complex."""
    return np.asarray(
        np.ascontiguousarray(right.T @ np.ascontiguousarray(left.T).view(float)).view(complex).T
    )
