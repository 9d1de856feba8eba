"""A study is a list of experiments. Each is run once a seed, and every such run is a job of its own."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from appliance.cli.progress import progress
from appliance.grid.powerflow import NoSolutionError
from drivers.errors import Fault, InputError
from sim_pmu.studies.findings import Figure, Findings, gathered
from sim_pmu.studies.homes import Homes


class Size(NamedTuple):
    seeds: int
    length: float  # of each run, over the full one's

    def steps(self, full: int) -> int:
        return max(1, round(full * self.length))


FULL, QUICK = Size(5, 1.0), Size(2, 0.3)


class Trial(NamedTuple):
    homes: Homes
    size: Size
    seed: int


Experiment = Callable[[Trial], list[Figure]]  # must pickle


class Study(NamedTuple):
    paper: str
    step_s: float  # its shortest
    experiments: Callable[[Sequence[Path]], list[Experiment]]  # given the user's feeders; raises InputError


def run_experiments(
    experiments: Sequence[Experiment], homes: Homes, size: Size, executor: Executor
) -> Findings:
    trials = [Trial(homes, size, seed) for seed in range(size.seeds)]
    jobs = [executor.submit(_run, experiment, trial) for experiment in experiments for trial in trials]
    figures: list[Figure] = []
    with progress("Experiments", len(jobs)) as advance:
        for job in jobs:
            figures += job.result()
            advance(1)
    return gathered(figures)


def _run(experiment: Experiment, trial: Trial) -> list[Figure]:
    with threadpool_limits(1):  # step times count this thread alone, on a cluster too
        try:
            return experiment(trial)
        except NoSolutionError:
            cause = "an estimator's power flow has no solution: the loads swing too far for this feeder"
            raise InputError(Fault("", f"seed {trial.seed}", cause)) from None
