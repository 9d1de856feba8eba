"""Leave each instrument out in turn, and judge the estimate by what it read."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.calibration.held_out import HeldOut, Instrument
from appliance.calibration.learning import Recordings
from appliance.common.arrays import Floats
from appliance.grid.feeder import Kind, Positions
from appliance.grid.loading import load_feeder
from appliance.grid.tree import Tree
from appliance.site.loading import load_site

MOST_PMUS, FOLDS, MOST_IN_A_FOLD = 8, 3, 50
TEACHING = 1 / 3  # of the recordings: the start, which is fitted but not scored
MOST_SIGMAS, MOST_SIGMAS_OF_ONE = 2.0, 4.0  # of all instruments together, and of any one
MARGIN = 1.2  # a smaller ratio of two errors is no difference


class Outcome(NamedTuple):
    sums: dict[Instrument, Floats]
    records: Positions


@dataclass(frozen=True)
class Trial:
    """One replay. It can be sent to another process."""

    site: Path
    recordings: Recordings
    left_out: Sequence[Instrument]
    since: float
    exact: bool  # the model's impedances are taken as they are

    def run(self) -> Outcome:
        logging.disable(logging.WARNING)  # the first replay has said it all
        try:
            site = load_site(self.site)
            if self.exact:
                doubt = site.value.model_error.model_copy(update={"impedance": 0.0})
                site = replace(site, value=site.value.model_copy(update={"model_error": doubt}))
            pipeline = HeldOut(site, load_feeder(site.value.feeder), self.left_out, self.since)
            pipeline.play(self.recordings)
        finally:
            logging.disable(logging.NOTSET)
        return Outcome(dict(pipeline.sums), pipeline.learned.records)


@dataclass(frozen=True)
class Figures:
    error_pu: float  # rms, of the voltage's magnitude
    error_over_sigma: float


@dataclass(frozen=True)
class Check:
    instrument: str
    ours: Figures
    exact: Figures
    unchecked: list[str]  # taps and phases at its place that were not found without it
    regulators: list[str]  # between it and the source


@dataclass(frozen=True)
class Score:
    checks: list[Check]  # the worst first
    overall: Check | None
    instruments: int  # that read a voltage
    passed: bool | None  # None if nothing could be checked
    verdict: str


def trials(site: Path, recordings: Recordings, fitted: HeldOut) -> list[Trial]:
    """In pairs: as the site has it, then with the model taken as exact."""
    heard = fitted.heard
    pmus = _evenly([each for each in heard if each.kind == "PMU"], MOST_PMUS)
    others = _evenly([each for each in heard if each.kind != "PMU"], FOLDS * MOST_IN_A_FOLD)
    folds = [*([pmu] for pmu in pmus), *(others[k::FOLDS] for k in range(min(FOLDS, len(others))))]
    since = fitted.first + TEACHING * (fitted.last - fitted.first)
    return [Trial(site, recordings, fold, since, exact) for fold in folds for exact in (False, True)]


def _evenly(instruments: list[Instrument], most: int) -> list[Instrument]:
    return [
        instruments[k] for k in np.linspace(0, len(instruments) - 1, min(most, len(instruments)), dtype=int)
    ]


def score(fitted: HeldOut, outcomes: Sequence[Outcome]) -> Score:
    """`outcomes` are those of `trials`, in their order."""
    checks = sorted(_checks(fitted, outcomes), key=lambda check: -check.ours.error_over_sigma)
    counted = [check for check in checks if not check.unchecked]
    overall, passed = None, None
    verdict = "No verdict: no instrument's voltage could be compared with an estimate made without it."
    if counted:
        ours, exact = _together([each.ours for each in counted]), _together([each.exact for each in counted])
        overall = Check("all that count", ours, exact, [], [])
        passed, verdict = _verdict(overall, counted[0])
    if unchecked := sorted({name for check in checks for name in check.unchecked}):
        verdict += f" No second instrument confirms the finding on {', '.join(unchecked)}: check it on site."
    return Score(checks, overall, len(fitted.heard), passed, verdict)


def _checks(fitted: HeldOut, outcomes: Sequence[Outcome]) -> Iterator[Check]:
    learned = fitted.learned
    tree = Tree(feeder := learned.problem.space.feeder)
    for ours, exact in zip(outcomes[::2], outcomes[1::2], strict=True):
        lost = {name for name, at in learned.records.items() if abs(ours.records.get(name, 0) - at) > 1e-4}
        for each in sorted(ours.sums.keys() & exact.sums.keys()):
            bus = feeder.bus_of_node[fitted.probes_of(each)[0].nodes[0]]
            path = [*tree.toward_source(bus)]
            regulators = [element.name for element in path if element.kind is Kind.REGULATOR]
            rests_on = {element.name for element in path}
            rests_on |= {name for name in lost if each == ("meter", feeder.load_named(name))}
            figures = (_figures(outcome.sums[each]) for outcome in (ours, exact))
            yield Check(
                fitted.name_of(each), next(figures), next(figures), sorted(lost & rests_on), regulators
            )


def _figures(sums: Floats) -> Figures:
    return Figures(math.sqrt(sums[1] / sums[0]), math.sqrt(sums[2] / sums[0]))


def _together(figures: Sequence[Figures]) -> Figures:
    """Each instrument counts once, however often it reads."""
    return _figures(np.sum([[1, each.error_pu**2, each.error_over_sigma**2] for each in figures], axis=0))


def _verdict(overall: Check, worst: Check) -> tuple[bool, str]:
    ours, exact = overall.ours, overall.exact
    errors = f"{ours.error_pu:.2g} pu, against {exact.error_pu:.2g} pu with the model taken as exact"
    if ours.error_over_sigma > MOST_SIGMAS or worst.ours.error_over_sigma > MOST_SIGMAS_OF_ONE:
        unseen = f", or {worst.regulators[0]} moved unseen" if worst.regulators else ""
        return False, (
            f"Do not trust this calibration: without {worst.instrument}, the estimate there is "
            f"{worst.ours.error_over_sigma:.1f} σ off. Either that instrument is wrong{unseen}, "
            "or the model is wrong in a way that was not learned."
        )
    if ours.error_pu > MARGIN * exact.error_pu:
        return False, f"Do not use the impedances: learning made the error larger, {errors}."
    if MARGIN * ours.error_pu < exact.error_pu:
        return True, f"Learning helped, and σ covers the error: {errors}."
    return True, f"σ covers the error, but these data do not show that learning helped: {errors}."
