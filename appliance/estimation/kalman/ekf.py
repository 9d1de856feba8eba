"""The Kalman filter with its covariance written out, updated in Joseph's form."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.kalman.filter import Covariance, Rows, Transition
from appliance.estimation.model.algebra import inverse, lower_root


@dataclass(frozen=True)
class KalmanFilter:
    mean: Floats
    covariance: Floats

    @classmethod
    def start(cls, mean: Floats, prior: Covariance) -> Self:
        return cls(mean, prior.dense())

    def predict(self, step: Transition) -> Self:
        covariance = self.covariance * np.outer(step.decay, step.decay) + step.noise.dense()
        return type(self)(step.decay * self.mean + step.shift, covariance)

    def update(self, rows: Rows, innovation: Floats) -> Self:
        seen = rows @ self.covariance
        gain = seen.T @ inverse(rows @ seen.T + np.eye(len(innovation)))
        # (I − K H) P (I − K H)ᵀ + K R Kᵀ, which stays positive whatever the rounding in K.
        half = self.covariance - gain @ seen
        covariance = half - (rows @ half.T).T @ gain.T + gain @ gain.T
        return type(self)(self.mean + gain @ innovation, (covariance + covariance.T) / 2)

    def times(self, matrix: Floats) -> Floats:
        return self.covariance @ matrix

    def root(self) -> Floats:
        return lower_root(self.covariance)
