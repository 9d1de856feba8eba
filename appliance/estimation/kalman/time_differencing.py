"""PASE's way with forecasts (equations 7 to 11): loads walk at random, and a forecast is a reading of them.

The forecast's error is correlated in time, with ψ = the step's decay. Differencing two forecasts leaves a
white error, and one reading: `change of forecast = (1 − ψ) × deviation + walk + error`.
"""

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.model.covariance import Transition
from appliance.estimation.model.state_space import StateSpace


def differenced(space: StateSpace, kalman: Filter, step: Transition, forecast_change: Complexes) -> Filter:
    """Predict, with the fast states walking at the variance that `step` gives them."""
    relative = forecast_change / (space.kva * space.direction)
    changes = np.stack([relative.real, relative.imag], axis=1) / space.relative_sigma[:, 2:]
    decay, variance, shift = step.decay.copy(), step.noise.own.copy(), np.zeros(space.size)
    for states, change in zip(space.fast.T, changes.T, strict=True):
        correlation = step.decay[states]
        walk, error = 2 * variance[states] / (1 + correlation), 1 - correlation**2
        sigma = np.sqrt(walk + error + 1e-12)
        rows = sparse.csr_array(
            ((1 - correlation) / sigma, (np.arange(len(states)), states)), (len(states), space.size)
        )
        kalman = kalman.update(rows, change / sigma - rows @ kalman.mean)
        explained = walk / sigma**2  # the share of that reading which the walk accounts for
        decay[states] = 1 - explained * (1 - correlation)
        variance[states], shift[states] = walk * (1 - explained), (explained - 1) * change
    return kalman.predict(Transition(decay, step.noise._replace(own=variance), step.shift + shift))
