"""The Kalman filter with its covariance written out. With the power flow's Jacobian as H, it is the EKF.

Equation numbers are those of Macii, Fontanelli and Barchi.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.measurements.measurement import Rows
from appliance.estimation.model.algebra import inverse, lower_root
from appliance.estimation.model.covariance import Covariance, Transition


@dataclass(frozen=True)
class KalmanFilter:
    mean: Floats
    covariance: Floats

    @classmethod
    def start(cls, mean: Floats, prior: Covariance) -> Self:
        return cls(mean, prior.dense())

    def predict(self, step: Transition) -> Self:
        # (13) x ← F x + u, and (14) P ← F P Fᵀ + Q
        covariance = self.covariance * np.outer(step.decay, step.decay) + step.noise.dense()
        return type(self)(step.decay * self.mean + step.shift, covariance)

    def update(self, rows: Rows, innovation: Floats) -> Self:
        # (15) K = P Hᵀ (H P Hᵀ + R)⁻¹
        seen = rows @ self.covariance
        gain = seen.T @ inverse(rows @ seen.T + np.eye(len(innovation)))
        # (17) P ← (I − K H) P (I − K H)ᵀ + K R Kᵀ: Joseph's form stays positive whatever the rounding in K
        half = self.covariance - gain @ seen
        covariance = half - (rows @ half.T).T @ gain.T + gain @ gain.T
        # (16) x ← x + K (z − h(x))
        return type(self)(self.mean + gain @ innovation, (covariance + covariance.T) / 2)

    def times(self, matrix: Floats) -> Floats:
        return self.covariance @ matrix

    def root(self) -> Floats:
        return lower_root(self.covariance)
