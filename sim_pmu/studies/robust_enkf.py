"""The robust EnKF against four other estimators, on meters of which a few go grossly wrong for a while."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from appliance.common.arrays import Complexes, Floats, Indices
from sim_pmu.studies.estimators import (
    PaperFilter,
    by_sigma_points,
    least_squares,
    method,
    random_members,
    track,
)
from sim_pmu.studies.feeders import checked_names
from sim_pmu.studies.findings import Cell, Claim, Figure, Table
from sim_pmu.studies.homes import step_times
from sim_pmu.studies.setting import Readings, Setting
from sim_pmu.studies.shipped import SHIPPED, published
from sim_pmu.studies.study import Experiment, Study, Trial
from sim_pmu.studies.substations import STEP_S, Day, twenty_nodes, with_wind_and_solar

MEMBERS = 600
STEPS, STEPS_ON_A_GIVEN_FEEDER, MIN_STEPS = 96, 16, 12
FIRST_BAD_STEP, BAD_STEPS = 40, 6  # of the day's 96. A shorter run lies around them.
ROBUST = {"process_noise": "innovations", "outliers": "projection"}
CLEAN, OURS, MICRO_PU = "None", "Robust EnKF", "×10⁻⁶ pu"
HARDLY_MOVED = 2.0  # times the error on clean data


def small_feeder(trial: Trial) -> list[Figure]:
    seconds = _seconds(trial, STEPS)
    day = twenty_nodes(trial.homes, seconds, np.random.default_rng(trial.seed))
    return _comparison("20 nodes", day, seconds, trial.seed, Claim("0.8 s a step on 20 nodes", at_most=800))


def given_feeder(name: str, path: Path, trial: Trial) -> list[Figure]:
    seconds = _seconds(trial, STEPS_ON_A_GIVEN_FEEDER)
    day = with_wind_and_solar(path, trial.homes, seconds, np.random.default_rng(trial.seed))
    return _comparison(
        name, day, seconds, trial.seed, Claim(f"11 s a step on 123 buses (ours: {name})", at_most=11_000)
    )


def process_noise(trial: Trial) -> list[Figure]:
    """Section IV-A. Its Q of 10⁻⁵ and 10⁻⁴ on voltages become the fitted Q and ten times that."""
    day = twenty_nodes(trial.homes, _seconds(trial, STEPS // 2), np.random.default_rng(trial.seed))
    table, figures = (
        Table("20 nodes: the robust EnKF's error by its Q", "Q, over the fitted one", MICRO_PU),
        [],
    )
    for name, adapt in ("Fixed", "fixed"), ("Adaptive", "innovations"):
        for noise_scale in (1, 10):
            estimate = _ensemble(day.setting, trial.seed, ROBUST | {"process_noise": adapt}, noise_scale)
            figures.append(
                (
                    Cell(table, noise_scale, name),
                    _mean_errors(day, track(estimate, day.readings).volts).mean(),
                )
            )
    return figures


def _comparison(feeder: str, day: Day, seconds: Floats, seed: int, speed: Claim) -> list[Figure]:
    bad = np.flatnonzero(seconds >= FIRST_BAD_STEP * STEP_S)[:BAD_STEPS]
    data = {CLEAN: day.readings} | {
        name: _spoiled(day.readings, bad, *error) for name, error in day.errors.items()
    }
    tracks = {
        (error, name): track(estimate, readings)
        for error, readings in data.items()
        for name, estimate in _estimators(day.setting, seed).items()
    }
    errors = {key: _mean_errors(day, found.volts) for key, found in tracks.items()}
    errors |= {
        (error, SHIPPED): _mean_errors(day, published(day.setting, readings).volts)
        for error, readings in data.items()
    }
    whole = Table(f"{feeder}: mean magnitude error", "Bad data", MICRO_PU)
    during = Table(f"{feeder}: the same, over the {BAD_STEPS} bad steps", "Bad data", MICRO_PU)
    times = Table(f"{feeder}: CPU time of a step", "Estimator", "ms")
    return [
        *((Cell(whole, *key), steps.mean()) for key, steps in errors.items()),
        *((Cell(during, *key), steps[bad].mean()) for key, steps in errors.items()),
        *_ratios(feeder, {key: steps[bad].mean() for key, steps in errors.items() if key in tracks}),
        *(
            (Cell(times, name, "Clean data", speed if name == OURS else None), found.step_ms)
            for (error, name), found in tracks.items()
            if error == CLEAN
        ),
    ]


def _ratios(feeder: str, errors: dict[tuple[str, str], float]) -> list[Figure]:
    table, figures = Table(f"{feeder}: the robust EnKF's error over those steps", "Bad data", "times"), []
    for error in dict.fromkeys(error for error, _ in errors):
        others = [value for (case, name), value in errors.items() if case == error and name != OURS]
        lowest = Claim(f"The lowest error of the five ({feeder}; bad data: {error})", at_most=1)
        figures.append(
            (Cell(table, error, "Over the best other's", lowest), errors[error, OURS] / min(others))
        )
        if error != CLEAN:
            steady = Claim(f"Hardly moved, read as under twofold ({feeder}; {error})", at_most=HARDLY_MOVED)
            figures.append(
                (Cell(table, error, "Over its own, clean", steady), errors[error, OURS] / errors[CLEAN, OURS])
            )
    return figures


def _estimators(setting: Setting, seed: int) -> dict[str, Callable[[Readings], Complexes]]:
    ekf = method(method="ekf", **ROBUST)
    return {
        "WLS + NR": partial(least_squares, setting, screened=True),
        "EnKF": _ensemble(setting, seed, {}),
        "Robust EKF": PaperFilter(setting, ekf),
        "Robust UKF": PaperFilter(setting, ekf._replace(linearise=by_sigma_points)),
        OURS: _ensemble(setting, seed, ROBUST),
    }


def _ensemble(setting: Setting, seed: int, keys: dict[str, str], noise_scale: float = 1.0) -> PaperFilter:
    members = max(MEMBERS, setting.point.space.size)  # fewer would leave some slopes open
    return PaperFilter(setting, random_members(members, seed, **keys), noise_scale)


def _seconds(trial: Trial, full: int) -> Floats:
    steps = max(trial.size.steps(full), MIN_STEPS)
    return step_times(steps, STEP_S) + STEP_S * (FIRST_BAD_STEP * (STEPS - steps) // STEPS)


def _spoiled(readings: list[Readings], steps: Indices, places: Indices, factor: float) -> list[Readings]:
    values = np.array([each.values for each in readings])
    values[np.ix_(steps, places)] *= factor
    return [each._replace(values=row) for each, row in zip(readings, values, strict=True)]


def _mean_errors(day: Day, volts: Complexes) -> Floats:
    """Equation (27), for each step."""
    return np.asarray(
        1e6 * np.mean(abs(abs(volts) - abs(day.volts)) / day.setting.point.space.feeder.base_v, axis=1)
    )


def _experiments(feeders: Sequence[Path]) -> list[Experiment]:
    return [
        small_feeder,
        process_noise,
        *(partial(given_feeder, *each) for each in checked_names(feeders).items()),
    ]


STUDY = Study("Huang et al.: a robust ensemble Kalman filter", STEP_S, _experiments)
