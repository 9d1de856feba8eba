"""FOPC's problem as its paper sets it: a few micro-PMUs, and every load metered in 10-minute means."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from appliance.common.arrays import Complexes, Floats
from appliance.estimation import (
    VOLTAGE_FLOOR,
    Cost,
    Iterate,
    Linearisation,
    LowRankFilter,
    by_jacobian,
    correct,
    predict,
)
from appliance.planning.case import Device, paper_case
from appliance.planning.placement import placement_order
from sim_pmu.studies.feeders import KW_A_HOME, model_of, true_volts
from sim_pmu.studies.homes import DAY_S, Homes, step_times
from sim_pmu.studies.setting import Readings, Setting, fitted_model, operating_point
from sim_pmu.studies.study import Trial

STEP_S, WINDOW_STEPS, WINDOWS = 6.0, 100, 10  # the first window is not scored
PMU_NOISE, GAMMA, POWER_FACTOR = 1e-5, 0.9, 0.95
METER_ERROR = 1e-3  # as a site file would state it: the means are exact
HUBER_SIGMAS = 1.0  # the paper's δ is a load's usual distance from its meter's mean

# The gradient over the Hessian's upper bound; the appliance's default, along the gain.
Descent = Literal["1/L", "gain"]


class Scheme(NamedTuple):
    predictions: int
    corrections: int
    descent: Descent = "1/L"

    def __str__(self) -> str:
        return f"({self.predictions}, {self.corrections})" + (
            "" if self.descent == "1/L" else f", {self.descent}"
        )


class Window(NamedTuple):
    """Ten minutes on one linear model. A state is `to_state @ weights`."""

    linear: Linearisation
    to_state: Floats
    costs: dict[Descent, Cost]
    innovations: Floats  # step × reading, whitened


class Run(NamedTuple):
    """The scored steps, by load and by node."""

    power: Complexes
    volts: Complexes
    step_ms: float = 0.0


class Problem(NamedTuple):
    """With one number of PMUs."""

    setting: Setting
    readings: list[Readings]
    windows: list[Window]


def prepared(path: Path, trial: Trial, pmus: Sequence[int]) -> tuple[Run, dict[int, Problem]]:
    """The truth, and the problem for each number of PMUs."""
    feeder, rng = model_of(path), np.random.default_rng(trial.seed)
    forecast = feeder.nameplate.real * (1 + 1j * np.tan(np.arccos(POWER_FACTOR)))
    seconds = step_times(WINDOW_STEPS * max(trial.size.steps(WINDOWS), 2), STEP_S)
    history, power = (_loads(forecast, homes, seconds, rng) for homes in trial.homes.halves(rng))
    model, volts = fitted_model(forecast, history, STEP_S), true_volts(feeder, power)
    meter_sigma = np.maximum((history - _window_means(history)).view(float).std(axis=0), 1e-3)
    meters = Readings(_window_means(power).view(float), meter_sigma)
    spots = placement_order(paper_case(feeder, model), Device(PMU_NOISE, 0, currents=False), max(pmus))
    point, problems = operating_point(feeder, forecast, model), {}
    for count in pmus:
        nominal = np.repeat([value for spot in spots[:count] for value in spot.nominal], 2)
        setting = Setting(
            point, STEP_S, spots[:count], PMU_NOISE, (), [METER_ERROR] * len(forecast), WINDOW_STEPS
        )
        phasors = rng.normal(setting.exact(volts), PMU_NOISE * nominal)
        sigma = np.append(np.hypot(PMU_NOISE, VOLTAGE_FLOOR) * nominal, meters.sigma)
        values = np.hstack([phasors, meters.values])
        windows = [_window(setting, each, sigma) for each in values.reshape(-1, WINDOW_STEPS, len(sigma))]
        problems[count] = Problem(setting, [Readings(each, sigma) for each in values], windows)
    return Run(power[WINDOW_STEPS:], volts[WINDOW_STEPS:]), problems


def _loads(forecast: Complexes, homes: Homes, seconds: Floats, rng: np.random.Generator) -> Complexes:
    return forecast * homes.summed(forecast.real / KW_A_HOME, seconds, rng, DAY_S)


def _window_means(power: Complexes) -> Complexes:
    return np.asarray(
        power.reshape(-1, WINDOW_STEPS, power.shape[1]).mean(axis=1).repeat(WINDOW_STEPS, axis=0)
    )


def _window(setting: Setting, values: Floats, sigma: Floats) -> Window:
    """Linearised where the window's first readings put the loads, as a cycle of the appliance would do."""
    space, first = setting.point.space, Readings(values[0], sigma)
    prior = LowRankFilter.start(np.zeros(space.size), space.prior())
    near = prior.update(*setting.by_slopes(by_jacobian(setting.point, prior), first).whitened(prior.mean))
    linear = by_jacobian(setting.point, near)
    measurement = setting.by_slopes(linear, first)
    rows, innovation = map(np.asarray, measurement.whitened(prior.mean))
    to_state, counted = prior.times(rows.T), np.ones(len(rows))
    covariance, huber = (
        rows @ to_state,
        np.where(np.arange(len(rows)) < 2 * len(setting.phasors), np.inf, HUBER_SIGMAS),
    )
    costs: dict[Descent, Cost] = {
        "1/L": Cost.plain(covariance, counted, huber),
        "gain": Cost.preconditioned(covariance, linalg.inv(covariance + np.diag(counted)), counted, huber),
    }
    return Window(linear, to_state, costs, innovation + measurement.whiten(values - values[0]))


def follow(problem: Problem, scheme: Scheme) -> Run:
    """Algorithm 1, from the forecast. No change is foreseen across a change of the linear model."""
    setting, _, windows = problem
    centre = weights = np.zeros(windows[0].innovations.shape[1])
    power, volts, seconds = [], [], 0.0
    for linear, to_state, costs, innovations in windows:
        cost, path, started = costs[scheme.descent], [], time.thread_time()
        iterate = Iterate.at(cost, weights)
        for now, change in zip(
            innovations, np.diff(innovations, axis=0, prepend=innovations[:1]), strict=True
        ):
            iterate = correct(cost, now, centre, iterate, scheme.corrections)
            path.append(weights := iterate.weights)
            if scheme.predictions:
                iterate = predict(cost, now, change, centre, iterate, scheme.predictions, GAMMA)
        seconds += time.thread_time() - started
        states = to_state @ np.transpose(path)
        power.append(setting.point.forecast + setting.point.space.power(states).T)
        volts.append(linear.volts + linear.response(states - linear.state[:, None]).T)
    return Run(np.vstack(power[1:]), np.vstack(volts[1:]), 1e3 * seconds / (len(windows) * WINDOW_STEPS))
