"""The appliance's methods, a step at a time, and the two baselines that it lacks."""

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import linalg, sparse

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation import (
    Filter,
    Gaussian,
    Linearisation,
    LowRankFilter,
    Method,
    OperatingPoint,
    ProcessNoise,
    Regression,
    StochasticEnkf,
    SuccessiveInnovations,
    by_jacobian,
    choose_method,
    differenced,
)
from appliance.site.binding import estimator_settings
from appliance.site.estimator import Estimator
from sim_pmu.studies.setting import Readings, Setting

MAX_ITERATIONS, CONVERGED_SIGMAS = 10, 0.02
BAD_SIGMAS = 4.0
SIGMA_POINT_REACH = 3**0.5  # matches a Gaussian's fourth moment

T = TypeVar("T")


class Track(NamedTuple):
    volts: Complexes  # step × node
    step_ms: float  # of CPU


def track(estimate: Callable[[T], Complexes], steps: Iterable[T]) -> Track:
    started = time.thread_time()
    volts = np.array([estimate(readings) for readings in steps])
    return Track(volts, 1e3 * (time.thread_time() - started) / len(volts))


def method(**keys: object) -> Method:
    """As these keys of a site file's `estimator` section would set it, but with a fixed Q unless told."""
    return choose_method(
        estimator_settings(Estimator.model_validate({"process_noise": "fixed"} | keys)), states=0
    )


def random_members(members: int, seed: int, **keys: object) -> Method:
    """The appliance's `perturbed_members`, with a seed."""
    start = partial(StochasticEnkf.start, members=members, seed=seed)
    return method(method="enkf", **keys)._replace(start=start)


class PaperFilter:
    """The appliance's cycle as the papers have it: one update a step, and no reading refused."""

    def __init__(self, setting: Setting, method: Method, pace: float = 1.0) -> None:
        """`pace` is the Q to start from, over the load model's."""
        space = setting.conditions.space
        self._setting, self._method = setting, method
        self._noise = ProcessNoise(space, method.process_noise)
        self._noise.scale[space.fast] *= pace
        self._successive = SuccessiveInnovations()
        self.belief = method.start(np.zeros(space.size), space.prior())

    def __call__(self, readings: Readings) -> Complexes:
        conditions, step_s = self._setting.conditions, self._setting.step_s
        step = self._noise.step(step_s, measured=False)
        if self._method.differencing:
            prior = differenced(conditions.space, self.belief, step, 0 * conditions.forecast)
        else:
            prior = self.belief.predict(step)
        if self._method.linearise is by_jacobian:
            expected = self._setting.by_slopes(by_jacobian(conditions, prior))
        else:
            expected = self._setting.by_samples(self._method.linearise, prior)
        rows, innovation = expected.whitened(prior.mean, readings)
        trust = self._trust(prior, rows, innovation)
        self.belief = prior.update(trust[:, None] * rows, trust * innovation)
        self._noise.learn(step_s, None, prior, self.belief)
        return conditions.solve(self.belief.mean[:, None])[:, 0]

    def _trust(self, prior: Filter, rows: Floats, innovation: Floats) -> Floats:
        """Each reading's σ over the one that it is given."""
        if not self._method.projection:
            return np.ones(len(rows))
        normalised = innovation / np.sqrt(_innovation_covariance(prior, rows).diagonal())
        return np.asarray(self._successive.variance_factors(range(len(rows)), normalised) ** -0.5)


def least_squares(setting: Setting, readings: Readings, screened: bool = False) -> Complexes:
    """Nonlinear WLS by Gauss-Newton, with the forecast as pseudo-measurements.

    `screened` takes out the largest normalised residual, until none stands out.
    """
    conditions = setting.conditions
    estimate = prior = LowRankFilter.start(np.zeros(conditions.space.size), conditions.space.prior())
    for _ in range(MAX_ITERATIONS):
        linear = by_jacobian(conditions, estimate)
        rows, innovation = setting.by_slopes(linear).whitened(prior.mean, readings)
        if screened:
            taken = ~largest_residuals(_innovation_covariance(prior, rows), innovation)
            rows, innovation = rows[taken], innovation[taken]
        estimate = prior.update(rows, innovation)
        if abs(estimate.mean - linear.state).max() < CONVERGED_SIGMAS:
            break
    return conditions.solve(estimate.mean[:, None], near=linear.volts)[:, 0]


def largest_residuals(covariance: Floats, innovation: Floats) -> Bools:
    """The textbook's test: take out the largest normalised residual, until the rest agree."""
    precision, refused = np.linalg.inv(covariance), np.zeros(len(innovation), bool)
    while not refused.all():
        normalised = abs(precision @ innovation) / np.sqrt(np.where(refused, np.inf, precision.diagonal()))
        if normalised[worst := normalised.argmax()] <= BAD_SIGMAS:
            break
        refused[worst] = True
        precision = precision - np.outer(precision[worst], precision[worst]) / precision[worst, worst]
    return refused


def by_sigma_points(conditions: OperatingPoint, belief: Gaussian) -> Linearisation:
    """The unscented transform, of 2n + 1 points. With it in place of a Jacobian, the EKF is the UKF."""
    root, reach = belief.root(), SIGMA_POINT_REACH
    centre = conditions.solve(belief.mean[:, None])[:, 0]
    points = belief.mean[:, None] + reach * np.hstack([root, -root])
    ahead, behind = np.hsplit(conditions.solve(points, near=centre) - centre[:, None], 2)
    slopes = linalg.solve_triangular(root, (ahead - behind).T / (2 * reach), lower=True, trans="T").T
    bend = (ahead + behind) / (2 * reach**2)
    coordinates = sparse.eye_array(len(root), format="csr")
    return Linearisation(
        belief.mean, centre + bend.sum(axis=1), Regression(slopes), coordinates, 2**0.5 * bend
    )


def _innovation_covariance(prior: Filter, rows: Floats) -> Floats:
    return np.asarray(rows @ prior.times(rows.T) + np.eye(len(rows)))
