"""FOPC: how well a few gradient steps for each frame track the optimum, and the truth."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from appliance.common.arrays import Complexes
from sim_pmu.studies.feeders import BUNDLED, checked_names, rms_error
from sim_pmu.studies.findings import MILLI_PU, Cell, Claim, Figure, Table, percent_saved
from sim_pmu.studies.setting import Setting
from sim_pmu.studies.shipped import SHIPPED, published
from sim_pmu.studies.study import Experiment, Study, Trial
from sim_pmu.studies.tracking import STEP_S, WINDOW_STEPS, Problem, Run, Scheme, follow, prepared

PMUS, USUAL_PMUS = (1, 2, 3, 5), 3
TO_CONVERGENCE = 1000
STEPS_TAKEN = "Steps (P, C)"


SCHEMES = [
    *(Scheme(*steps) for steps in [(0, 5), (5, 5), (10, 5), (0, 6), (8, 3)]),
    Scheme(1, 3, "gain"),
]
RIVALS = {Scheme(5, 5): Scheme(0, 5), Scheme(10, 5): Scheme(0, 5), Scheme(8, 3): Scheme(0, 6)}
OPTIMUM = Scheme(0, TO_CONVERGENCE, "gain")


def comparisons(name: str, path: Path, trial: Trial) -> list[Figure]:
    truth, problems = prepared(path, trial, PMUS)
    setting, readings, _ = usual = problems[USUAL_PMUS]
    runs = {scheme: follow(usual, scheme) for scheme in SCHEMES}
    volts, power = published(setting, readings)
    shipped = Run(power[WINDOW_STEPS:], volts[WINDOW_STEPS:])
    return [
        *_load_errors(name, runs, follow(usual, OPTIMUM), shipped, truth),
        *_voltage_errors(name, setting, runs, shipped, truth),
        *_by_pmus(name, problems, truth),
        *_times(name, runs),
    ]


def _load_errors(
    name: str, runs: dict[Scheme, Run], optimum: Run, shipped: Run, truth: Run
) -> Iterator[Figure]:
    errors = Table(f"{name}: error of the loads", STEPS_TAKEN, "%")
    tracking = {scheme: _relative(run.power, optimum.power) for scheme, run in runs.items()}
    for scheme, run in runs.items():
        yield Cell(errors, str(scheme), "From the optimum"), tracking[scheme]
        yield Cell(errors, str(scheme), "From the truth"), _relative(run.power, truth.power)
    yield Cell(errors, SHIPPED, "From the truth"), _relative(shipped.power, truth.power)
    saved = Table(f"{name}: tracking error saved by prediction", STEPS_TAKEN, "%")
    for ahead, without in RIVALS.items():
        claim = Claim(f"{ahead} tracks the optimum better than {without} ({name})", at_least=0)
        cell = Cell(saved, f"{ahead} on {without}", "Saved", claim)
        yield cell, percent_saved(tracking[ahead], tracking[without])


def _voltage_errors(
    name: str, setting: Setting, runs: dict[Scheme, Run], shipped: Run, truth: Run
) -> Iterator[Figure]:
    table = Table(f"{name}: voltage error", STEPS_TAKEN, MILLI_PU)
    for scheme, run in runs.items():
        claim = Claim(f"Voltage error under 0.001 at {scheme} ({name})", at_most=1)
        cell = Cell(table, str(scheme), f"{USUAL_PMUS} PMUs", claim if scheme in RIVALS else None)
        yield cell, _rms(setting, run, truth)
    yield Cell(table, SHIPPED, f"{USUAL_PMUS} PMUs"), _rms(setting, shipped, truth)


def _by_pmus(name: str, problems: dict[int, Problem], truth: Run) -> Iterator[Figure]:
    table = Table(f"{name}: voltage error by PMUs", "PMUs", MILLI_PU)
    claim = Claim(f"{USUAL_PMUS} PMUs suffice, read as an optimum within 0.001 ({name})", at_most=1)
    for count, each in problems.items():
        yield Cell(table, count, "(5, 5)"), _rms(each.setting, follow(each, Scheme(5, 5)), truth)
        cell = Cell(table, count, "The optimum", claim if count == USUAL_PMUS else None)
        yield cell, _rms(each.setting, follow(each, OPTIMUM), truth)


def _times(name: str, runs: dict[Scheme, Run]) -> Iterator[Figure]:
    table = Table(f"{name}: CPU time of a step", STEPS_TAKEN, "ms")
    claims = {Scheme(8, 3): Claim(f"0.3 ms a step at (8, 3) on 37 buses (ours: {name})", at_most=0.3)}
    for scheme, run in runs.items():
        yield Cell(table, str(scheme), f"{USUAL_PMUS} PMUs", claims.get(scheme)), run.step_ms


def _relative(power: Complexes, reference: Complexes) -> float:
    return 100 * float(np.linalg.norm(power - reference) / np.linalg.norm(reference))


def _rms(setting: Setting, run: Run, truth: Run) -> float:
    return rms_error(setting.point.space.feeder, run.volts - truth.volts)


def _experiments(feeders: Sequence[Path]) -> list[Experiment]:
    return [partial(comparisons, *each) for each in checked_names(feeders or [BUNDLED / "bus33.dss"]).items()]


STUDY = Study("Song, Dall'Anese, Simonetto and Zhu: first-order prediction-correction", STEP_S, _experiments)
