"""First-order prediction-correction (Song, Dall'Anese, Simonetto and Zhu) on a Huber cost.

With a prior covariance P and whitened readings `H x`, every gradient lies in the range of P Hᵀ. So the
state is carried as `P Hᵀ @ weights`, and a step costs nothing that grows with the feeder. The cost is

    ½ (weights − centre)ᵀ A (weights − centre) + Σ huber(readings − A weights),   A = H P Hᵀ.
"""

from typing import NamedTuple, Self

import numpy as np

from appliance.common.arrays import Floats


class Cost(NamedTuple):
    covariance: Floats  # A
    descent: Floats  # takes a gradient to a step
    counted: Floats  # 1 for each reading in the sum, else 0
    huber: Floats | float
    contraction: float  # ρ: the most of the error that one step leaves, while no reading is an outlier
    condition: float  # L / ν: the bounds of the Hessian, as the steps see it

    @classmethod
    def preconditioned(
        cls, covariance: Floats, precision: Floats, counted: Floats, huber: Floats | float
    ) -> Self:
        """`precision` is the inverse of A + I among the counted readings. One step is then exact."""
        return cls(covariance, precision, counted, huber, 0.0, 1.0)

    @classmethod
    def plain(cls, covariance: Floats, counted: Floats, huber: Floats | float) -> Self:
        """Steps of 1/L, with ν = 1. Up to 2/L would converge, but the PMUs' own direction would ring."""
        largest = 1 + float(np.linalg.eigvalsh(covariance * np.outer(counted, counted)).max(initial=0))
        return cls(covariance, np.diag(counted) / largest, counted, huber, 1 - 1 / largest, largest)

    def tracking_rate(self, predictions: int, corrections: int, gamma: float) -> float:
        """The paper's τ₀, of (25). Below 1, the estimate is proven to track the optimum."""
        predicted = self.contraction**predictions
        lost = predicted + (predicted + 1) * (1 - gamma + 2 * gamma * self.condition)
        return float(self.contraction**corrections * lost)


class Iterate(NamedTuple):
    weights: Floats
    fit: Floats  # A @ weights
    outliers: Floats  # how far each residual passes Huber's threshold

    @classmethod
    def at(cls, cost: Cost, weights: Floats) -> Self:
        return cls(weights, cost.covariance @ weights, np.zeros(len(weights)))


def correct(cost: Cost, readings: Floats, centre: Floats, start: Iterate, steps: int) -> Iterate:
    """Equation (19). The first step takes the outliers as they were, so a true jump is not clipped as one."""
    weights, fit, outliers = start
    for _ in range(steps):
        weights = weights + cost.descent.dot(readings - fit - outliers + centre - weights)
        fit, before = cost.covariance.dot(weights), outliers
        residual = (readings - fit) * cost.counted
        outliers = residual - np.minimum(np.maximum(residual, -cost.huber), cost.huber)
        if not cost.contraction and (moved := outliers - before).dot(moved) < 1e-6:
            break
    return Iterate(weights, fit, outliers)


def predict(
    cost: Cost, readings: Floats, change: Floats, centre: Floats, last: Iterate, steps: int, gamma: float
) -> Iterate:
    """Equation (17): move toward the optimum for readings that change again as they just did."""
    inliers = last.outliers == 0
    pull = inliers * change
    if gamma:
        pull += gamma * (readings - last.fit - last.outliers + centre - last.weights)
    weights, fit = last.weights, last.fit
    for step in range(steps):
        curvature = weights - last.weights + inliers * (fit - last.fit) if step else 0
        weights = weights + cost.descent.dot(pull - curvature)
        fit = cost.covariance.dot(weights)
    return Iterate(weights, fit, last.outliers)
