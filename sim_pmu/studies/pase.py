"""PASE: an ensemble filter on the loads, against WLS, with a few 1 % PMUs on the 33-bus feeder."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.grid.feeder import Feeder
from appliance.grid.network import Network
from appliance.grid.opendss_flow import OpenDssFlow
from appliance.grid.powerflow import FixedPoint, PowerFlow
from appliance.planning.accuracy import expected_accuracy
from appliance.planning.case import PAPER_DEVICE, PAPER_STEP_S, paper_case
from appliance.planning.placement import placement_order
from appliance.planning.spots import Spot
from appliance.site.loads import LoadModel
from sim_pmu.studies.estimators import PaperFilter, Track, least_squares, random_members, track
from sim_pmu.studies.feeders import BUS33, KW_A_HOME, model_of, refuse_feeders, rms_error, true_volts
from sim_pmu.studies.findings import MILLI_PU, Cell, Claim, Figure, Table, percent_saved
from sim_pmu.studies.homes import DAY_S, Homes, step_times
from sim_pmu.studies.setting import Readings, Setting, fitted_model, operating_point
from sim_pmu.studies.shipped import SHIPPED, published
from sim_pmu.studies.study import Experiment, Study, Trial

MEMBERS = 500
STEPS, SCORED_EVERY, SETTLING = 160, 4, 0.2  # that share of a run is not scored
OPENDSS_STEPS = 6


class Choice(NamedTuple):
    pmus: int = 4
    step_s: float = PAPER_STEP_S
    noise: float = PAPER_DEVICE.noise


class Sweep(NamedTuple):
    name: str
    choices: dict[float, Choice]


SWEEPS = [
    Sweep("PMUs", {count: Choice(pmus=count) for count in (1, 4, 10, 32)}),
    Sweep("Step, s, with 4 PMUs", {step_s: Choice(step_s=step_s) for step_s in (6, 60, 600)}),
    Sweep("PMU error, %, with 4 PMUs", {error: Choice(noise=error / 100) for error in (0.1, 1, 5)}),
]
CLAIMS: dict[tuple[str, float, str], Claim] = {
    ("PMUs", 4, "PASE"): Claim("PASE reaches 0.004 pu with 4 PMUs", at_most=4),
    ("PMUs", 10, "WLS"): Claim("WLS is still above 0.004 pu with 10", at_least=4),
    ("PMUs", 32, "Simulation"): Claim("A gain over 40 % at 6 s, even with 32 PMUs", at_least=40),
    (SWEEPS[1].name, 600, "Simulation"): Claim("A gain of about 15 % at 10 min (read as 10 to 20)", 10, 20),
}


class World(NamedTuple):
    feeder: Feeder
    model: LoadModel  # fitted to other homes than those behind the volts
    volts: Complexes
    seed: int


def sweeps(trial: Trial) -> list[Figure]:
    """Every choice meets the same loads, as far as its step allows."""
    world_at = cache(partial(_world, trial))

    @cache
    def errors_at(choice: Choice) -> dict[str, float]:
        return _errors(world_at(choice.step_s), choice)

    figures = []
    for name, choices in SWEEPS:
        for row, choice in choices.items():
            errors = errors_at(choice)
            gains = {
                "Simulation": percent_saved(errors["PASE"], errors["WLS"]),
                "Theory": percent_saved(errors["PASE in theory"], errors["WLS in theory"]),
            }
            for table, values in (
                (Table("ARMSEV", name, MILLI_PU), errors),
                (Table("Gain over WLS", name, "%"), gains),
            ):
                figures += [
                    (Cell(table, row, key, CLAIMS.get((name, row, key))), values[key]) for key in values
                ]
    return figures


def load_drop(trial: Trial) -> list[Figure]:
    """The load at bus 12 falls to a tenth halfway, which no forecast foretold."""
    table = Table("ARMSEV with 10 PMUs, as the load at bus 12 drops tenfold", "Quarter of the run", MILLI_PU)
    world, quarters = _world(trial, PAPER_STEP_S, dropping="12a"), ["1", "2", "3, dropped", "4, dropped"]
    return [
        (Cell(table, quarter, name), rms_error(world.feeder, part))
        for name, errors in _simulated(world, Choice(pmus=10), slice(None, None, SCORED_EVERY)).items()
        for quarter, part in zip(quarters, np.array_split(errors, len(quarters)), strict=True)
    ]


def power_flows(trial: Trial) -> list[Figure]:
    """The same filter, with the same members, on the appliance's power flow and on OpenDSS itself."""
    world, steps = _world(trial, PAPER_STEP_S), trial.size.steps(OPENDSS_STEPS)

    def run(flow: Callable[[Network], PowerFlow]) -> Track:
        setting, readings = _watch(world, Choice(), flow)
        return track(_pase(setting, trial.seed), readings[:steps])

    own, opendss = run(FixedPoint), run(OpenDssFlow)
    errors = Table("ARMSEV of the first steps", "Power flow", MILLI_PU)
    times = Table(f"CPU time of a step with {MEMBERS} members", "Power flow", "ms")
    return [
        (Cell(errors, "Built in", "PASE"), rms_error(world.feeder, own.volts - world.volts[:steps])),
        (Cell(errors, "OpenDSS", "PASE"), rms_error(world.feeder, opendss.volts - world.volts[:steps])),
        (Cell(times, "Built in", "PASE", Claim("Under 200 ms a step", at_most=200)), own.step_ms),
        (Cell(times, "OpenDSS", "PASE"), opendss.step_ms),
    ]


def _world(trial: Trial, step_s: float, dropping: str | None = None) -> World:
    feeder, rng = model_of(BUS33), np.random.default_rng(trial.seed)
    seconds = step_times(trial.size.steps(STEPS), step_s)
    history, power = (_loads(feeder, homes, seconds, rng) for homes in trial.homes.halves(rng))
    if dropping:
        power[len(power) // 2 :, feeder.load_index[dropping]] /= 10
    return World(
        feeder, fitted_model(feeder.nameplate, history, step_s), true_volts(feeder, power), trial.seed
    )


def _loads(feeder: Feeder, homes: Homes, seconds: Floats, rng: np.random.Generator) -> Complexes:
    """P and Q come from different homes, as in the paper. The one phase stands for all three."""
    p, q = (homes.summed(3 * feeder.nameplate.real / KW_A_HOME, seconds, rng, DAY_S) for _ in range(2))
    return np.asarray(p * feeder.nameplate.real + 1j * q * feeder.nameplate.imag)


@cache
def _spots() -> list[Spot]:
    feeder = model_of(BUS33)
    return placement_order(paper_case(feeder), PAPER_DEVICE, len(feeder.loads))


def _watch(
    world: World, choice: Choice, flow: Callable[[Network], PowerFlow] = FixedPoint
) -> tuple[Setting, list[Readings]]:
    point = operating_point(world.feeder, world.feeder.nameplate, world.model, flow)
    setting = Setting(point, choice.step_s, _spots()[: choice.pmus], choice.noise)
    exact, rng = setting.exact(world.volts), np.random.default_rng([world.seed, 1])
    sigma = choice.noise * abs(exact.view(complex)).repeat(2, axis=1)
    return setting, list(map(Readings, rng.normal(exact, sigma), sigma))


def _pase(setting: Setting, seed: int) -> PaperFilter:
    return PaperFilter(setting, random_members(MEMBERS, seed, differencing=True))


def _simulated(world: World, choice: Choice, scored: slice) -> dict[str, Complexes]:
    """Each estimator's errors at the scored steps. WLS need not solve the others."""
    setting, readings = _watch(world, choice)
    return {
        "WLS": track(partial(least_squares, setting), readings[scored]).volts - world.volts[scored],
        "PASE": (track(_pase(setting, world.seed), readings).volts - world.volts)[scored],
        SHIPPED: (published(setting, readings).volts - world.volts)[scored],
    }


def _errors(world: World, choice: Choice) -> dict[str, float]:
    simulated = _simulated(world, choice, slice(int(SETTLING * len(world.volts)), None, SCORED_EVERY))
    case, device = paper_case(world.feeder, world.model), PAPER_DEVICE._replace(noise=choice.noise)
    theory = expected_accuracy(case, device, _spots()[: choice.pmus], choice.step_s)
    return {name: rms_error(world.feeder, errors) for name, errors in simulated.items()} | {
        "WLS in theory": 1e3 * theory.wls.armsev,
        "PASE in theory": 1e3 * (theory.filter or theory.wls).armsev,
    }


def _experiments(feeders: Sequence[Path]) -> list[Experiment]:
    refuse_feeders(feeders)
    return [sweeps, load_drop, power_flows]


STUDY = Study("Carquex, Rosenberg and Bhattacharya: PASE", PAPER_STEP_S, _experiments)
