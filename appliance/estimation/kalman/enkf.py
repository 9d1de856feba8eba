"""Ensemble Kalman filters: the state's distribution is a set of members, `mean + √(N − 1) × anomalies`.

Equation numbers are those of PASE (Carquex, Rosenberg and Bhattacharya).
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.measurements.measurement import Rows
from appliance.estimation.model.algebra import lower_root
from appliance.estimation.model.covariance import Covariance, Transition


@dataclass(frozen=True)
class _Members:
    mean: Floats
    anomalies: Floats  # state × member

    def times(self, matrix: Floats) -> Floats:
        return self.anomalies @ (self.anomalies.T @ matrix)

    def root(self) -> Floats:
        return self.anomalies

    def _compared(self, rows: Rows) -> tuple[Floats, Floats]:
        """The members' readings about their mean, and the lower root of cov(H X) + R."""
        readings = rows @ self.anomalies
        return readings, lower_root(readings @ readings.T + np.eye(len(readings)))


@dataclass(frozen=True)
class SquareRootEnkf(_Members):
    """One member more than there are states, laid out so that their mean and covariance are exact.

    Random members will not do for micro-PMUs: each precise reading spends a share of their spread on
    chance correlations, until the filter trusts only itself. The sampling is Pham's (2001).
    """

    @classmethod
    def start(cls, mean: Floats, prior: Covariance) -> Self:
        return cls(mean, _laid_out(prior.dense()))

    def predict(self, step: Transition) -> Self:
        moved = step.decay[:, None] * self.anomalies
        return type(self)(
            step.decay * self.mean + step.shift, _laid_out(moved @ moved.T + step.noise.dense())
        )

    def update(self, rows: Rows, innovation: Floats) -> Self:
        """The square-root analysis of Andrews (1968): no member needs noise of its own."""
        readings, root = self._compared(rows)
        # (14) K = cov(X, H X) [cov(H X) + R]⁻¹, in two halves; (13) then moves the mean alone
        half_gain = self.anomalies @ np.linalg.solve(root, readings).T
        mean = self.mean + half_gain @ np.linalg.solve(root, innovation)
        shrinkage = half_gain @ np.linalg.solve(root + np.eye(len(root)), readings)
        return type(self)(mean, self.anomalies - shrinkage)


@dataclass(frozen=True)
class StochasticEnkf(_Members):
    """PASE's own filter: Laplace steps, and perturbed observations."""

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
        readings, root = self._compared(rows)
        # (14) K = cov(X, H X) [cov(H X) + R]⁻¹
        gain = self.anomalies @ np.linalg.solve(root @ root.T, readings).T
        # (13) X ← X + K (Z − H X), each member with its own perturbed readings
        perturbations = _as_anomalies(self.random.normal(size=readings.shape))
        anomalies = self.anomalies + gain @ (perturbations - readings)
        return replace(self, mean=self.mean + gain @ innovation, anomalies=anomalies)


def _as_anomalies(draws: Floats) -> Floats:
    return np.asarray((draws - draws.mean(axis=1, keepdims=True)) / np.sqrt(draws.shape[1] - 1))


def _laid_out(covariance: Floats) -> Floats:
    return lower_root(covariance) @ _basis(len(covariance))


@cache
def _basis(states: int) -> Floats:
    """Orthonormal rows that each sum to zero. Drawn at random, so that no member lies far out."""
    draws = _as_anomalies(np.random.default_rng(0).normal(size=(states, states + 1)))
    return np.asarray(np.linalg.qr(draws.T)[0].T)
