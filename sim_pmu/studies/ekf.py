"""The EKF with prior injections, against WLS: voltage states on the 33-bus feeder, in steps of 15 minutes."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes
from appliance.estimation import Sensor
from appliance.grid.feeder import Feeder
from appliance.grid.probes import voltage_probe
from appliance.planning.case import Device, paper_case
from appliance.planning.placement import placement_order
from appliance.planning.spots import Spot
from sim_pmu.studies.aggregation import aggregated
from sim_pmu.studies.estimators import Track, track
from sim_pmu.studies.feeders import BUS33, model_of, refuse_feeders, true_volts
from sim_pmu.studies.findings import Cell, Claim, Figure, Table, percent_saved
from sim_pmu.studies.homes import step_times
from sim_pmu.studies.setting import Readings, Setting, fitted_model, flow_sensors, operating_point
from sim_pmu.studies.shipped import SHIPPED, published
from sim_pmu.studies.study import Experiment, Study, Trial
from sim_pmu.studies.voltage_states import Changes, VoltageFilter, VoltageModel, snapshot

STEP_S, STEPS, SETTLING = 900.0, 192, 0.05  # that share of a run is not scored
SWINGS, TVES = (20, 40, 60), (0.1, 1.0)  # in %; each is three standard deviations
PMUS = (0, 1, 3, 9)
METERED = {1: 0, 2: 1 / 3, 3: 2 / 3, 4: 1}  # by scenario: the meters' weight in a load reading's variance
METER_ERROR, LINE_ERRORS, SOURCE_SIGMA = 0.0115, (0.004, 0.014), 0.05 / 3  # sections 6.2 and 6.3
HEAD, LATERALS = ("Line.1_2",), ("Line.2_19", "Line.3_23", "Line.6_26")


class Choice(NamedTuple):
    swing: int = 60
    pmus: int = 3
    tve: float = 1.0
    scenario: int = 1
    source_sigma: float = SOURCE_SIGMA
    lines: tuple[str, ...] = HEAD
    injections: bool = True


VARIANTS = {
    "As the paper": Choice(),
    "No prior injections": Choice(injections=False),
    "Laterals metered": Choice(lines=HEAD + LATERALS),
    "TVE 0.1 %": Choice(tve=0.1),
    "All loads metered": Choice(scenario=4),
    "Steady source": Choice(source_sigma=0),
    "Steady, 20 % swing": Choice(swing=20, source_sigma=0),
}


class Errors(NamedTuple):
    """99th percentiles over all buses and steps."""

    magnitude: float  # %
    angle: float  # crad
    vector: float  # %
    step_ms: float


ErrorsAt = Callable[[Choice], dict[str, Errors]]  # by estimator


def comparisons(trial: Trial) -> list[Figure]:
    """One job, since its tables share their loads and many of their runs."""
    loads_at = cache(partial(_loads, trial))
    errors_at = cache(lambda choice: _errors(loads_at(choice.swing), choice, trial.seed))
    shipped_at = cache(lambda choice: _shipped(loads_at(choice.swing), choice, trial.seed))
    return [
        *_savings(errors_at),
        *_sweeps(errors_at),
        *_variants(errors_at, shipped_at),
        *_times(errors_at(Choice())),
    ]


def _savings(errors_at: ErrorsAt) -> Iterator[Figure]:
    table = Table("What the EKF saves on WLS, averaged over 0 to 9 PMUs", "Swing, %", "%")
    for swing in SWINGS:
        runs = [errors_at(Choice(swing, count)) for count in PMUS]
        claim = Claim(f"Magnitude error at least 60 % under WLS's, at a swing of {swing} %", at_least=60)
        saved = np.mean([[*map(percent_saved, run["EKF"], run["WLS"])] for run in runs], axis=0)
        yield Cell(table, swing, "Magnitude", claim), Errors(*saved).magnitude
        yield Cell(table, swing, "Angle"), Errors(*saved).angle


def _sweeps(errors_at: ErrorsAt) -> Iterator[Figure]:
    by_swing = Table("Magnitude error by swing, at a TVE of 1 %", "PMUs", "%")
    by_tve = Table("Magnitude error by TVE, at a swing of 60 %", "PMUs", "%")
    by_meters = Table("Vector error by TVE, with 3 PMUs", "Meter scenario", "%")
    for swing, count in product(SWINGS, PMUS):
        for name, errors in errors_at(Choice(swing, count)).items():
            yield Cell(by_swing, count, f"{name}, {swing} %"), errors.magnitude
    for tve, count in product(TVES, PMUS):
        for name, errors in errors_at(Choice(pmus=count, tve=tve)).items():
            yield Cell(by_tve, count, f"{name}, {tve:g} %"), errors.magnitude
    for tve, scenario in product(TVES, METERED):
        for name, errors in errors_at(Choice(tve=tve, scenario=scenario)).items():
            yield Cell(by_meters, scenario, f"{name}, {tve:g} %"), errors.vector


def _variants(errors_at: ErrorsAt, shipped_at: Callable[[Choice], Errors]) -> Iterator[Figure]:
    table = Table("Magnitude error with 3 PMUs", "Variant", "%")
    for variant, choice in VARIANTS.items():
        shipped = shipped_at(choice._replace(injections=True))  # it has no such setting
        for name, errors in (errors_at(choice) | {SHIPPED: shipped}).items():
            yield Cell(table, variant, name), errors.magnitude


def _times(errors: dict[str, Errors]) -> Iterator[Figure]:
    table = Table("CPU time of a step", "Estimator", "ms")
    claim = Claim("20 to 30 ms a step, and seconds more for the QP (ours: both together)", at_most=30)
    yield Cell(table, "WLS", "3 PMUs"), errors["WLS"].step_ms
    yield Cell(table, "EKF", "3 PMUs", claim), errors["EKF"].step_ms


@cache
def _feeder() -> Feeder:
    return model_of(BUS33)


@cache
def _spots() -> list[Spot]:
    return placement_order(paper_case(_feeder()), Device(noise=0.01 / 3, bias=0), max(PMUS), by="worst")


def _loads(trial: Trial, swing: int) -> Complexes:
    rng, homes = np.random.default_rng([trial.seed, swing]), trial.homes.averaged(STEP_S)
    seconds, nameplate = step_times(trial.size.steps(STEPS), STEP_S), _feeder().nameplate
    return np.column_stack([load * aggregated(homes, seconds, swing / 300, rng) for load in nameplate])


def _watch(power: Complexes, choice: Choice, seed: int) -> tuple[Complexes, VoltageModel, list[Readings]]:
    feeder, rng = _feeder(), np.random.default_rng(seed)
    volts = true_volts(feeder, power, rng.normal(1, choice.source_sigma, len(power)))
    model = VoltageModel(feeder, choice.lines, _spots()[: choice.pmus])
    return volts, model, [_read(model, each, choice, rng) for each in volts]


def _errors(power: Complexes, choice: Choice, seed: int) -> dict[str, Errors]:
    volts, model, readings = _watch(power, choice, seed)
    changes = Changes(np.diff(power, axis=0).view(float).var(axis=0), 2 * choice.source_sigma**2)
    return {
        "WLS": _scored(track(partial(snapshot, model), readings), volts),
        "EKF": _scored(track(VoltageFilter(model, changes, choice.injections), readings), volts),
    }


def _shipped(power: Complexes, choice: Choice, seed: int) -> Errors:
    """With no load metered or all: between the two, a load's reading is no meter's."""
    (volts, model, readings), feeder, noise = _watch(power, choice, seed), _feeder(), choice.tve / 300
    source = Sensor(feeder.nodes[0], "magnitude", (voltage_probe(feeder, feeder.nodes[0]),), noise)
    sensors = [*flow_sensors(feeder, choice.lines, LINE_ERRORS), source]
    meters = [METER_ERROR] * len(feeder.loads) if METERED[choice.scenario] else []
    point = operating_point(feeder, feeder.nameplate, fitted_model(feeder.nameplate, power, STEP_S))
    setting = Setting(point, STEP_S, _spots()[: choice.pmus], noise, sensors, meters)
    # Into a setting's order, with the source's magnitude in volts.
    table = np.array(readings)
    table[..., model.source] *= feeder.base_v[0]
    order = np.r_[model.source + 1 : table.shape[-1], model.lines, model.source, : 2 * len(meters)]
    found = published(setting, [Readings(*each) for each in table[..., order]])
    return _scored(Track(found.volts, np.nan), volts)


def _read(model: VoltageModel, volts: Complexes, choice: Choice, rng: np.random.Generator) -> Readings:
    """A load's reading errs partly as its meters do, and partly as the forecast does: the nameplate."""
    exact, forecast = model.predicted(model.state(volts))[0], _feeder().nameplate.view(float)
    metered, unmetered = np.sqrt([METERED[choice.scenario], 1 - METERED[choice.scenario]])
    powers, source, phasors = np.split(exact, [model.source, model.source + 1])
    relative = np.append(np.full(len(forecast), metered * METER_ERROR), LINE_ERRORS * len(choice.lines))
    sizes = np.append(source, abs(phasors.view(complex)).repeat(2))
    sigma = np.append(relative * abs(powers), choice.tve / 300 * sizes)
    values = rng.normal(exact, sigma)
    values[model.loads] += unmetered * (forecast - exact[model.loads])
    sigma[model.loads] = np.hypot(sigma[model.loads], unmetered * choice.swing / 300 * forecast)
    return Readings(values, sigma)


def _scored(found: Track, volts: Complexes) -> Errors:
    ratio = (found.volts / volts)[int(SETTLING * len(volts)) :]
    magnitude, angle, vector = (
        100 * float(np.percentile(abs(error), 99)) for error in (abs(ratio) - 1, np.angle(ratio), ratio - 1)
    )
    return Errors(magnitude, angle, vector, found.step_ms)


def _experiments(feeders: Sequence[Path]) -> list[Experiment]:
    refuse_feeders(feeders)
    return [comparisons]


STUDY = Study("Macii, Fontanelli and Barchi: an EKF with prior injections", STEP_S, _experiments)
