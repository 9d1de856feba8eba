"""Holds still the one bias that PMUs cannot see: the part that all their voltages share.

It passes for the source's level. But the linear model turns a little with every step of load or source,
and a filter takes that for information, always to the same side. Left alone, the level would creep.
"""

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.measurements.phasors import Channels
from appliance.estimation.model.covariance import Gaussian, variance_along
from appliance.estimation.model.state_space import StateSpace

DOUBTED = 1.01  # a bias with more variance than this, over its prior's, is free to have moved alone


def level_correction(
    space: StateSpace, channels: Channels, start: Floats, before: Gaussian, after: Gaussian
) -> Floats:
    """The shift of state that undoes what the shared bias has done since `start`, and moves no reading."""
    voltages = np.flatnonzero(channels.is_voltage & (channels.bias > 0))
    picks = np.zeros((space.size, len(voltages)))
    picks[space.bias[voltages, 0], np.arange(len(voltages))] = 1
    steady = variance_along(picks.T, before) < DOUBTED
    if not steady.any():
        return np.zeros(space.size)
    shared = picks @ (steady / channels.bias[voltages])
    along = after.times(shared[:, None])[:, 0]
    return np.asarray(along * (shared @ (start - after.mean)) / (shared @ along))
