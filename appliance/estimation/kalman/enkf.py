"""Ensemble Kalman filters: the state's distribution is a set of members, `mean + √(N − 1) × anomalies`.

Equation numbers are those of PASE (Carquex, Rosenberg and Bhattacharya).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.measurements.measurement import Rows
from appliance.estimation.model.algebra import lower_root
from appliance.estimation.model.covariance import Covariance, Transition


class SquareRootEnkf:
    """Its members have exactly its mean and covariance. They are laid out only when they are needed.

    Random members will not do for micro-PMUs: each precise reading spends a share of their spread on
    chance correlations, until the filter trusts only itself.
    """

    def __init__(
        self, mean: Floats, covariance: Floats | None = None, anomalies: Floats | None = None
    ) -> None:
        """With one of the two."""
        self.mean, self._covariance, self._anomalies = mean, covariance, anomalies

    @classmethod
    def start(cls, mean: Floats, prior: Covariance) -> Self:
        return cls(mean, prior.dense())

    def predict(self, step: Transition) -> Self:
        covariance = self.root() @ self.root().T if self._covariance is None else self._covariance
        return type(self)(
            step.decay * self.mean + step.shift,
            covariance * np.outer(step.decay, step.decay) + step.noise.dense(),
        )

    def update(self, rows: Rows, innovation: Floats) -> Self:
        """The square-root analysis of Andrews (1968): no member needs noise of its own."""
        anomalies = self.root()
        readings, root = _compared(anomalies, rows)
        # (14) K = cov(X, H X) [cov(H X) + R]⁻¹, in two halves; (13) then moves the mean alone
        half_gain = anomalies @ np.linalg.solve(root, readings).T
        mean = self.mean + half_gain @ np.linalg.solve(root, innovation)
        shrinkage = half_gain @ np.linalg.solve(root + np.eye(len(root)), readings)
        return type(self)(mean, anomalies=anomalies - shrinkage)

    def times(self, matrix: Floats) -> Floats:
        return (
            self.root() @ (self.root().T @ matrix) if self._covariance is None else self._covariance @ matrix
        )

    def root(self) -> Floats:
        if self._anomalies is None:
            assert self._covariance is not None
            self._anomalies = lower_root(self._covariance)
        return self._anomalies


@dataclass(frozen=True)
class StochasticEnkf:
    """PASE's own filter: Laplace steps, and perturbed observations."""

    mean: Floats
    anomalies: Floats  # state × member
    random: np.random.Generator

    @classmethod
    def start(cls, mean: Floats, prior: Covariance, members: int, seed: int = 0) -> Self:
        unspread = cls(mean, np.zeros((len(mean), members)), np.random.default_rng(seed))
        return unspread.predict(Transition.adding(prior))

    def predict(self, step: Transition) -> Self:
        states, members = self.anomalies.shape
        draws = _as_anomalies(
            self.random.laplace(0, 0.5**0.5, (states + step.noise.shared.shape[1], members))
        )
        noise = np.sqrt(step.noise.own)[:, None] * draws[:states] + step.noise.shared @ draws[states:]
        anomalies = step.decay[:, None] * self.anomalies + noise
        return replace(self, mean=step.decay * self.mean + step.shift, anomalies=anomalies)

    def update(self, rows: Rows, innovation: Floats) -> Self:
        readings, root = _compared(self.anomalies, rows)
        # (14) K = cov(X, H X) [cov(H X) + R]⁻¹
        gain = self.anomalies @ np.linalg.solve(root @ root.T, readings).T
        # (13) X ← X + K (Z − H X), each member with its own perturbed readings
        perturbations = _as_anomalies(self.random.normal(size=readings.shape))
        anomalies = self.anomalies + gain @ (perturbations - readings)
        return replace(self, mean=self.mean + gain @ innovation, anomalies=anomalies)

    def times(self, matrix: Floats) -> Floats:
        return self.anomalies @ (self.anomalies.T @ matrix)

    def root(self) -> Floats:
        return self.anomalies


def _compared(anomalies: Floats, rows: Rows) -> tuple[Floats, Floats]:
    """The members' readings about their mean, and the lower root of cov(H X) + R."""
    readings = rows @ anomalies
    return readings, lower_root(readings @ readings.T + np.eye(len(readings)))


def _as_anomalies(draws: Floats) -> Floats:
    return np.asarray((draws - draws.mean(axis=1, keepdims=True)) / np.sqrt(draws.shape[1] - 1))
