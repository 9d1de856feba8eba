"""What the PMUs saw from one cycle to the next: did a section's load go, or come back, at some time?"""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.innovation import InverseCovariance
from appliance.estimation.detection.likelihood_ratio import Cause, Hypotheses, Hypothesis, explain, scores
from appliance.estimation.detection.outages.sections import Section
from appliance.estimation.detection.outages.witnesses import BACK_FED_PU, CLOCKS_S
from appliance.estimation.detection.table import Table
from appliance.estimation.measurements.phasors import median_rotation
from appliance.estimation.model.algebra import narrowed
from appliance.estimation.model.positions import Span
from appliance.grid.feeder import Positions
from appliance.grid.powerflow import NUMERICAL_FAILURES, FixedPoint
from appliance.grid.probes import probe_matrix

STEPS_KEPT, SECTIONS_KEPT = 720, 256
SIZE_ERROR, ANGLE_ERROR, CHANNEL_ERROR = 0.35, 0.2, 0.05  # of a section's effect
LEAST_RATIO = 1e-4
RESTLESS = {2.0: 2.0, 5.0: 6.0, 15.0: 12.0}  # the loads' σ over their model's, each with its penalty


class Step(NamedTuple):
    start: float
    end: float
    before: Complexes
    after: Complexes


class _Known(NamedTuple):
    """Of one section's outage. Its loads were worked out once, while they were still known."""

    effect: Complexes
    went: dict[float, float]  # the ratios, by each step's end
    came: dict[float, float]


class LoadSteps:
    def __init__(self) -> None:
        self.steps: deque[Step] = deque(maxlen=STEPS_KEPT)
        self.known: dict[tuple[bytes, float], _Known] = {}
        self._last: tuple[float, Complexes] | None = None

    def look(self, time: float, phasors: Complexes) -> None:
        if self._last and time > self._last[0]:
            self.steps.append(Step(self._last[0], time, self._last[1], phasors))
        self._last = time, phasors


class StepTest:
    """Its odds leave the channels `own` out, and are 1 where there are no PMUs."""

    def __init__(self, past: LoadSteps, table: Table, spans: Sequence[Span], cycle_s: float) -> None:
        self._past, self._table, self._spans, self._cycle_s = past, table, spans, cycle_s
        self.channels = table.channels

    def went(self, section: Section, own: Bools, earliest: float, latest: float, slack_s: float) -> float:
        """The odds that its load went between these times, give or take that much."""
        steps = [
            each
            for each in self._past.steps
            if earliest - slack_s < each.end and each.start < latest + slack_s
        ]
        if not steps and (section.legs, latest) not in self._past.known:
            return 1.0
        known = self._known(section, latest)
        for step in (step for step in steps if step.end not in known.went):
            known.went[step.end] = self._ratio(step, known.effect, own)
        odds = float(np.mean([*known.went.values()] or 1))
        return odds if max(known.went, default=-math.inf) >= latest + slack_s else max(odds, 1.0)

    def closed_since(self, section: Section, own: Bools, onset: float, since: float, now: float) -> float:
        """The odds that it has come back since it was last known to be dead. Old outages end more slowly."""

        def hazard(start: float, end: float) -> float:
            start, end = (max(time, since) - onset + priors.SHORT_OUTAGE_S for time in (start, end))
            return math.log(end / start) / 2

        odds = hazard(since, now)
        if steps := [step for step in self._past.steps if step.end > since + CLOCKS_S]:
            known = self._known(section, onset)
            came = {
                step.end: known.came.get(step.end) or self._ratio(step, -known.effect, own) for step in steps
            }
            self._past.known[section.legs, onset] = known._replace(came=came)
            odds += sum(
                hazard(each.start, each.end) * (max(came[each.end], priors.RETURN_UNSEEN) - 1)
                for each in steps
            )
        return max(odds, 0.0)

    def _known(self, section: Section, onset: float) -> _Known:
        """The last ones that were asked for are kept."""
        kept, key = self._past.known, (section.legs, onset)
        kept[key] = kept.pop(key) if key in kept else _Known(self._effect(section, onset), {}, {})
        if len(kept) > SECTIONS_KEPT:
            del kept[next(iter(kept))]
        return kept[key]

    def _effect(self, section: Section, onset: float) -> Complexes:
        """As the feeder stood before. Since then the step may have been put down to a load or a capacitor."""
        point, state = self._table.point, self._table.point.steady(self._table.model.state)
        then = next(
            span.positions for span in self._spans if span.start <= onset - 2 * self._cycle_s - CLOCKS_S
        )

        def read(positions: Positions) -> Complexes:
            network = point.network.at(positions)
            volts = point._replace(flow=FixedPoint(network)).solve(state[:, None])[:, 0]
            return np.asarray(probe_matrix(network, self.channels.probes) @ volts)

        with suppress(*NUMERICAL_FAILURES):
            return read({**then, section.name: 0.0}) - read({**then, section.name: 1.0})
        return 0 * self._table.model.values

    def _ratio(self, step: Step, effect: Complexes, own: Bools) -> float:
        """How much likelier the step is with this effect in it than without."""
        table, channels = self._table, self.channels
        low = channels.is_voltage & (
            np.minimum(abs(step.before), abs(step.after)) < BACK_FED_PU * channels.nominal
        )
        present = np.isfinite(step.before + step.after) & ~own & ~(channels.of_pmu @ low @ channels.of_pmu)
        if not present.any():
            return 1.0
        before, after = (
            np.where(present, phasors, 0) * median_rotation(channels, phasors, table.model.values, present)
            for phasors in (step.before, step.after)
        )
        change, precision = ((after - before) / table.sigma).view(float), self._inverse.among(present)
        shift = effect * present / table.sigma
        if shift.view(float) @ precision @ shift.view(float) > 100 * (1 + change @ precision @ change):
            return LEAST_RATIO
        # The effect may be off in size alone, on each phase, or also on each channel.
        errors = np.array([SIZE_ERROR, 1j * ANGLE_ERROR])[:, None, None] * shift
        by_phase = (errors * channels.on_phase(table.point.space.feeder)).reshape(-1, len(shift)).view(float)
        ways = (
            errors[:, 0].view(float),
            by_phase,
            np.vstack([by_phase, np.diag(CHANNEL_ERROR * abs(shift).repeat(2))]),
        )
        with_it = [
            self._log_likelihood(
                change, precision, Hypothesis(Cause.SWITCHING, None, shift.view(float), way, 1.0, 0.0)
            )
            for way in ways
        ]
        logarithm = logsumexp(with_it, b=1 / len(ways)) - self._log_likelihood(change, precision)
        return float(np.exp(np.clip(logarithm, math.log(LEAST_RATIO), math.log(priors.STEP_AT_MOST))))

    def _log_likelihood(self, change: Floats, precision: Floats, *hypotheses: Hypothesis) -> float:
        """Other loads may have jumped too, or anything else may have happened."""
        given = explain(change, precision, hypotheses)
        jumps = [
            scores(rows, given).ravel() for rows in (*self._table.loads, self._restless) if len(rows.subjects)
        ]
        left = abs((change - sum(each.shift for each in hypotheses)).view(complex)).repeat(2)
        unknown = Hypothesis(Cause.LOAD, None, 0.0, np.diag(left), 1.0, priors.SECTION_JUMPS)
        anything = given.cost - explain(change, precision, [*hypotheses, unknown]).cost
        return float(logsumexp(np.concatenate([[0, anything], *jumps]) / 2) - given.cost / 2)

    @cached_property
    def _restless(self) -> Hypotheses:
        directions = narrowed(
            self._table.rows * np.sqrt(self._table.point.space.step(self._cycle_s).noise.own)
        )
        return Hypotheses(Cause.LOAD, [None], directions[None], np.array([*RESTLESS.values()]), [*RESTLESS])

    @cached_property
    def _inverse(self) -> InverseCovariance:
        table, space = self._table, self._table.point.space
        usual = space.step(self._cycle_s).noise
        noise = usual._replace(own=usual.own + space.source_variance(0.01, 0.0015))
        covariance = noise.seen_by(table.rows) + np.outer(table.turning, table.turning)
        return InverseCovariance.of(covariance + 2 * np.eye(len(covariance)))
