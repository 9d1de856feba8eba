"""The Kalman filter with its covariance written out, updated in Joseph's form."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from appliance.arrays import Floats
from appliance.estimation.beliefs.algebra import inverse, lower_root
from appliance.estimation.beliefs.belief import Noise, Rows, Step


@dataclass(frozen=True)
class Gaussian:
    mean: Floats
    covariance: Floats

    @classmethod
    def start(cls, mean: Floats, prior: Noise) -> Self:
        return cls(mean, prior.dense())

    def advanced(self, step: Step) -> Self:
        covariance = self.covariance * np.outer(step.decay, step.decay) + step.noise.dense()
        return type(self)(step.decay * self.mean + step.shift, covariance)

    def updated(self, rows: Rows, innovation: Floats) -> Self:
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
