"""What the filter has learned of the states that last: the instruments' biases and the model's parameters."""

from typing import NamedTuple, Self

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.model.covariance import Gaussian, marginal
from appliance.estimation.model.state_space import StateSpace

LEAST_VARIANCE = 1e-9


class Knowledge(NamedTuple):
    """Of `space.lasting`, each in units of its prior σ."""

    time: float | None
    mean: Floats
    covariance: Floats

    @classmethod
    def none(cls, space: StateSpace) -> Self:
        return cls(None, np.zeros(len(space.lasting)), np.eye(len(space.lasting)))

    @classmethod
    def of(cls, space: StateSpace, time: float, estimate: Gaussian) -> Self:
        return cls(time, estimate.mean[space.lasting], marginal(estimate, space.lasting))

    def as_readings(self, space: StateSpace) -> Floats:
        """A whitened H that takes the prior's covariance to this one."""
        variances, axes = np.linalg.eigh(self.covariance)
        learned = variances < 1 - 1e-3
        rows = np.zeros((learned.sum(), space.size))
        rows[:, space.lasting] = (
            axes[:, learned] * np.sqrt(1 / np.maximum(variances[learned], LEAST_VARIANCE) - 1)
        ).T
        return rows
