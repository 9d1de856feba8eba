"""The appliance's methods, a step at a time, and the two baselines that it lacks."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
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
    Measurement,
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

    def __init__(self, setting: Setting, method: Method, noise_scale: float = 1.0) -> None:
        """`noise_scale` is the Q to start from, over the load model's."""
        space = setting.point.space
        self._setting, self._method = setting, method
        self._noise = ProcessNoise(space, method.process_noise)
        self._noise.scale[space.fast] *= noise_scale
        self._successive = SuccessiveInnovations()
        self._posterior = method.start(np.zeros(space.size), space.prior())

    def __call__(self, readings: Readings) -> Complexes:
        point, step_s = self._setting.point, self._setting.step_s
        step = self._noise.step(step_s, measured=False)
        if self._method.differencing:
            prior = differenced(point.space, self._posterior, step, 0 * point.forecast)
        else:
            prior = self._posterior.predict(step)
        if self._method.linearise is by_jacobian:
            measurement = self._setting.by_slopes(by_jacobian(point, prior), readings)
        else:
            measurement = self._setting.by_samples(self._method.linearise, prior, readings)
        if self._method.projection:
            measurement = self._reweighted(prior, measurement)
        self._posterior = prior.update(*measurement.whitened(prior.mean))
        self._noise.learn(step_s, None, prior, self._posterior)
        return point.solve(self._posterior.mean[:, None])[:, 0]

    def _reweighted(self, prior: Filter, measurement: Measurement) -> Measurement:
        covariance, innovation = _innovation(prior, measurement)
        normalised = innovation / np.sqrt(covariance.diagonal())
        factors = self._successive.variance_factors(range(len(measurement)), normalised)
        return replace(measurement, sigma=measurement.sigma * np.sqrt(factors))


def least_squares(setting: Setting, readings: Readings, screened: bool = False) -> Complexes:
    """Nonlinear WLS by Gauss-Newton, with the forecast as pseudo-measurements.

    `screened` takes out the largest normalised residual, until none stands out.
    """
    point = setting.point
    estimate = prior = LowRankFilter.start(np.zeros(point.space.size), point.space.prior())
    for _ in range(MAX_ITERATIONS):
        linear = by_jacobian(point, estimate)
        measurement = setting.by_slopes(linear, readings)
        if screened:
            measurement = measurement.only(~largest_residuals(*_innovation(prior, measurement)))
        estimate = prior.update(*measurement.whitened(prior.mean))
        if abs(estimate.mean - linear.state).max() < CONVERGED_SIGMAS:
            break
    return point.solve(estimate.mean[:, None], near=linear.volts)[:, 0]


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


def by_sigma_points(point: OperatingPoint, prior: Gaussian, _: Floats | None = None) -> Linearisation:
    """The unscented transform, of 2n + 1 points. With it in place of a Jacobian, the EKF is the UKF."""
    root, reach = prior.root(), SIGMA_POINT_REACH
    centre = point.solve(prior.mean[:, None])[:, 0]
    points = prior.mean[:, None] + reach * np.hstack([root, -root])
    ahead, behind = np.hsplit(point.solve(points, near=centre) - centre[:, None], 2)
    slopes = linalg.solve_triangular(root, (ahead - behind).T / (2 * reach), lower=True, trans="T").T
    bend = (ahead + behind) / (2 * reach**2)
    coordinates = sparse.eye_array(len(root), format="csr")
    return Linearisation(
        prior.mean, centre + bend.sum(axis=1), Regression(slopes), coordinates, 2**0.5 * bend
    )


def _innovation(prior: Filter, measurement: Measurement) -> tuple[Floats, Floats]:
    """Its covariance S = H P Hᵀ + R, and itself. Both are whitened."""
    rows, innovation = measurement.whitened(prior.mean)
    return rows @ prior.times(np.asarray(rows).T) + np.eye(len(measurement)), innovation
