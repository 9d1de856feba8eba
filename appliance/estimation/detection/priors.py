"""What a healthy feeder may do. Bad data is tested against these wide priors, never the filter's own.

A gate on the filter's own covariance would lock out the very events that it should follow.
Each σ is relative: to the load's typical power, or to the source's voltage.
"""

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.kalman.filter import Covariance
from appliance.estimation.model.state_space import SOURCE_SIGMA, SOURCE_UNBALANCE_SIGMA, StateSpace

# Impedances are never quite as modelled: the share of the voltage drop that may be wrong, at all PMUs
# alike and at each one alone. A sudden change of load brings out only a part of it.
LASTING_DROP_ERRORS, SUDDEN_DROP_ERRORS = (0.15, 0.05), (0.05, 0.015)


def impedance_errors(drops: Complexes, of_pmu: Bools, sigmas: tuple[float, float]) -> Floats:
    """Their covariance in the readings, given each channel's whitened voltage drop."""
    patterns = drops * np.vstack([np.full(len(drops), sigmas[0]), sigmas[1] * of_pmu])
    directions = np.vstack([patterns, 1j * patterns]).view(float)
    return np.asarray(directions.T @ directions)


def sudden_change(space: StateSpace) -> Covariance:
    """From one tick to the next. Biases do not jump, which makes this test sharp."""
    variance = np.zeros(space.size)
    variance[space.fast] = 2 + (np.array([0.35, 0.1]) / space.relative_sigma[:, 2:]) ** 2
    variance[space.load_unbalance] = 1
    variance[space.source] = (0.05 / SOURCE_SIGMA) ** 2
    variance[space.source_unbalance] = (0.003 / SOURCE_UNBALANCE_SIGMA) ** 2
    return Covariance.independent(variance)


def calm_change(space: StateSpace) -> Covariance:
    """From one tick to the next, on the many ticks when no load jumps."""
    variance = sudden_change(space).own
    variance[space.fast] *= 0.1**2
    variance[space.load_unbalance] *= 0.1**2
    return Covariance.independent(variance)


def lasting_error(space: StateSpace) -> Covariance:
    """From the forecast, at any time. This test catches what creeps in too slowly for the other."""
    variance = np.full(space.size, 2.0**2)
    variance[space.fast] += (np.array([1.0, 0.5]) / space.relative_sigma[:, 2:]) ** 2
    variance[space.load_unbalance] = 5**2
    variance[space.source] = (0.06 / SOURCE_SIGMA) ** 2
    variance[space.source_unbalance] = (0.01 / SOURCE_UNBALANCE_SIGMA) ** 2
    return Covariance(variance, np.hstack([space.common(1.0), space.common(0.3, across=True)]))
