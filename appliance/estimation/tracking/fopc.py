"""First-order prediction-correction (Song, Dall'Anese, Simonetto and Zhu) on a Huber cost.

Equation numbers are that paper's.

With a prior covariance P and whitened readings `H x`, every gradient lies in the range of P Hᵀ. So the
state is carried as `P Hᵀ @ weights`, and a step costs nothing that grows with the feeder. The cost is

    ½ (weights − centre)ᵀ A (weights − centre) + Σ huber(readings − A weights),   A = H P Hᵀ.
"""

from typing import NamedTuple, Self

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.model.algebra import largest

TREND_MEMORY = 0.99  # each tick
MOST_PERSISTENCE = 0.8  # so that a long gap is bridged by no more than four ticks' change


class Cost(NamedTuple):
    covariance: Floats  # A
    descent: Floats  # takes a gradient to a step
    counted: Floats  # 1 for each reading in the sum, else 0
    huber: Floats | float
    least_huber: float
    newton: bool  # the step undoes the Hessian, so a second one is needed only if the outliers change

    @classmethod
    def preconditioned(
        cls, covariance: Floats, precision: Floats, counted: Floats, huber: Floats | float
    ) -> Self:
        """`precision` is the inverse of A + I among the counted readings. One step is then exact."""
        return cls(covariance, precision, counted, huber, float(np.min(huber)), newton=True)

    @classmethod
    def plain(cls, covariance: Floats, counted: Floats, huber: Floats | float) -> Self:
        """Steps of 1/L, with ν = 1. Up to 2/L would converge, but the PMUs' own direction would ring."""
        steepest = 1 + float(np.linalg.eigvalsh(covariance * np.outer(counted, counted)).max(initial=0))
        return cls(
            covariance, np.diag(counted) / steepest, counted, huber, float(np.min(huber)), newton=False
        )

    def hessian_bounds(self) -> tuple[float, float]:
        """(22): ν and L, each times the step size, while no residual passes Huber's threshold."""
        counted = np.ix_(self.counted > 0, self.counted > 0)
        hessian = self.covariance[counted] + np.eye(len(counted[0]))
        curvatures = np.linalg.eigvals(self.descent[counted] @ hessian).real
        return (float(curvatures.min()), float(curvatures.max())) if len(curvatures) else (1.0, 1.0)


def tracking_rate(bounds: tuple[float, float], predictions: int, corrections: int, gamma: float) -> float:
    """(25): τ₀. Below 1, the estimate is proven to track the optimum."""
    least, most = bounds
    contraction = max(abs(1 - least), abs(1 - most))  # (24)
    predicted = contraction**predictions
    return float(
        contraction**corrections * (predicted + (predicted + 1) * (1 - gamma + 2 * gamma * most / least))
    )


class Iterate(NamedTuple):
    weights: Floats
    fit: Floats  # A @ weights
    outliers: Floats | None  # how far each residual passes Huber's threshold, if any does

    @classmethod
    def at(cls, cost: Cost, weights: Floats) -> Self:
        return cls(weights, cost.covariance @ weights, None)


def correct(cost: Cost, readings: Floats, centre: Floats, start: Iterate, steps: int) -> Iterate:
    """Equation (19). The first step takes the outliers as they were, so a true jump is not clipped as one."""
    weights, fit, outliers = start
    for _ in range(steps):
        gradient = readings - fit if weights is centre else readings - fit + centre - weights
        weights = weights + cost.descent.dot(gradient if outliers is None else gradient - outliers)
        fit, before = cost.covariance.dot(weights), outliers
        residual, outliers = (readings - fit) * cost.counted, None
        if largest(residual) > cost.least_huber:
            outliers = residual - residual.clip(-cost.huber, cost.huber)
        if cost.newton and (
            before is outliers or largest(_or_zero(outliers, fit) - _or_zero(before, fit)) < 1e-3
        ):
            break
    return Iterate(weights, fit, outliers)


def predict(
    cost: Cost, readings: Floats, change: Floats, centre: Floats, last: Iterate, steps: int, gamma: float
) -> Iterate:
    """Equation (17): move toward the optimum for readings that are expected to change by `change`."""
    outliers = _or_zero(last.outliers, readings)
    inliers = outliers == 0
    pull = inliers * change
    if gamma:
        pull += gamma * (readings - last.fit - outliers + centre - last.weights)
    weights, fit = last.weights, last.fit
    for step in range(steps):
        gradient = pull - (weights - last.weights) - inliers * (fit - last.fit) if step else pull
        weights = weights + cost.descent.dot(gradient)
        fit = cost.covariance.dot(weights)
    return Iterate(weights, fit, last.outliers)


def _or_zero(outliers: Floats | None, like: Floats) -> Floats:
    return np.zeros(len(like)) if outliers is None else outliers


class Trend(NamedTuple):
    """Foresees the readings' next change, which (17) needs.

    Each repeats as much of its last change as it has been repeating of late: most of it where a PMU's filter
    or a motor's inertia smooths it, and none where it is noise.
    """

    change: Floats
    repeated: Floats  # fading sums of each change times the one before,
    squared: Floats  # and times itself

    @classmethod
    def none(cls, readings: int) -> Self:
        return cls(np.zeros(readings), np.zeros(readings), np.ones(readings))

    def after(self, change: Floats) -> "Trend":
        repeated = TREND_MEMORY * self.repeated + change * self.change
        return Trend(change, repeated, TREND_MEMORY * self.squared + change * change + 1e-12)

    def next_change(self) -> Floats:
        return np.minimum(np.maximum(self.repeated / self.squared, 0), MOST_PERSISTENCE) * self.change
