"""What the cycle asks of a Kalman filter. Each is immutable, and exact on a linear problem."""

from typing import Protocol, Self

from appliance.common.arrays import Floats
from appliance.estimation.measurements.measurement import Rows
from appliance.estimation.model.covariance import Gaussian, Transition


class Filter(Gaussian, Protocol):
    def predict(self, step: Transition) -> Self: ...

    def update(self, rows: Rows, innovation: Floats) -> Self:
        """With H and z − H x, both whitened so that R = I. No two sparse rows touch one load."""
