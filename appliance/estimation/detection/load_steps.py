"""What the PMUs saw from one cycle to the next: did a section's load go, or come back, at some time?"""

from collections import deque
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from appliance.common.arrays import Bools, Complexes
from appliance.estimation.detection import priors
from appliance.estimation.detection.innovation import InverseCovariance
from appliance.estimation.detection.likelihood_ratio import Cause, Hypotheses, Hypothesis, explain, scores
from appliance.estimation.detection.table import Table
from appliance.estimation.detection.witnesses import BACK_FED_PU
from appliance.estimation.measurements.phasors import median_rotation
from appliance.estimation.model.algebra import narrowed

STEPS_KEPT = 720
SIZE_ERROR, ANGLE_ERROR = 0.35, 0.2  # of each phase's share of a section's load
CHANNEL_ERROR = 0.05  # of its effect on each channel
LEAST_RATIO = 1e-4
RESTLESS = {2.0: 2.0, 5.0: 6.0, 15.0: 12.0}  # the loads' σ over their model's, each with its penalty


class Step(NamedTuple):
    start: float
    end: float
    before: Complexes
    after: Complexes


class LoadSteps:
    def __init__(self) -> None:
        self.steps: deque[Step] = deque(maxlen=STEPS_KEPT)
        self._last: tuple[float, Complexes] | None = None

    def look(self, time: float, phasors: Complexes) -> None:
        if self._last and time > self._last[0]:
            self.steps.append(Step(self._last[0], time, self._last[1], phasors))
        self._last = time, phasors


class StepTest:
    def __init__(self, table: Table, cycle_s: float) -> None:
        self._table, self._cycle_s = table, cycle_s

    def ratio(self, step: Step, effect: Complexes, left_out: Bools) -> float:
        """How much likelier the step is with this effect in it than without. 1 if neither explains it."""
        table, channels = self._table, self._table.channels
        low = channels.is_voltage & (
            np.minimum(abs(step.before), abs(step.after)) < BACK_FED_PU * channels.nominal
        )
        present = (
            np.isfinite(step.before + step.after) & ~left_out & ~(channels.of_pmu @ low @ channels.of_pmu)
        )
        if not present.any():
            return 1.0
        before, after = (
            np.where(present, phasors, 0) * median_rotation(channels, phasors, table.model.values, present)
            for phasors in (step.before, step.after)
        )
        change, shift = ((after - before) / table.sigma).view(float), effect * present / table.sigma
        precision, by_phase = (
            self._inverse.among(present),
            channels.on_phase(table.point.space.feeder) * shift,
        )
        errors = np.vstack([SIZE_ERROR * by_phase, 1j * ANGLE_ERROR * by_phase]).view(float)
        # The effect may be off in size alone, on each phase, or also on each channel.
        alike = np.array([SIZE_ERROR * shift, 1j * ANGLE_ERROR * shift]).view(float)
        ways = [alike, errors, np.vstack([errors, np.diag(CHANNEL_ERROR * abs(shift).repeat(2))])]

        def likelihood(*hypotheses: Hypothesis) -> float:
            """Its logarithm. Other loads may have jumped too, or anything else may have happened."""
            given = explain(change, precision, hypotheses)
            jumps = [
                scores(rows, given).ravel() for rows in (*table.loads, self._restless) if len(rows.subjects)
            ]
            left = abs((change - sum(each.shift for each in hypotheses)).view(complex)).repeat(2)
            unknown = Hypothesis(Cause.LOAD, None, 0.0, np.diag(left), 1.0, priors.SECTION_JUMPS)
            anything = given.cost - explain(change, precision, [*hypotheses, unknown]).cost
            return float(logsumexp(np.concatenate([[0, anything], *jumps]) / 2) - given.cost / 2)

        with_it = [
            likelihood(Hypothesis(Cause.SWITCHING, None, shift.view(float), way, 1.0, 0.0)) for way in ways
        ]
        return float(
            np.exp(
                np.clip(
                    logsumexp(with_it, b=1 / len(ways)) - likelihood(),
                    *np.log([LEAST_RATIO, priors.STEP_AT_MOST]),
                )
            )
        )

    @cached_property
    def _restless(self) -> Hypotheses:
        noise = self._table.point.space.step(self._cycle_s).noise
        directions = narrowed(self._table.rows * np.sqrt(noise.own))[None]
        return Hypotheses(Cause.LOAD, [None], directions, np.array([*RESTLESS.values()]), [*RESTLESS])

    @cached_property
    def _inverse(self) -> InverseCovariance:
        table, space = self._table, self._table.point.space
        usual = space.step(self._cycle_s).noise
        noise = usual._replace(own=usual.own + space.source_variance(0.01, 0.0015))
        covariance = noise.seen_by(table.rows) + np.outer(table.turning, table.turning)
        return InverseCovariance.of(covariance + 2 * np.eye(len(covariance)))
