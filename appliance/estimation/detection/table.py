"""The one table of hypotheses about a frame of phasors, and the verdict that the test gives on it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.frame import Frame, Null
from appliance.estimation.detection.innovation import InverseCovariance
from appliance.estimation.detection.instruments import instrument_hypotheses
from appliance.estimation.detection.likelihood_ratio import (
    MOST_AT_ONCE,
    Cause,
    Explanation,
    Hypotheses,
    Hypothesis,
    explain,
    identify,
    subjects_above,
)
from appliance.estimation.detection.loads import load_hypotheses
from appliance.estimation.detection.network_response import NetworkResponse
from appliance.estimation.detection.switching import (
    Effect,
    frame_hypotheses,
    positions_found,
)
from appliance.estimation.measurements.phasors import Channels, PhasorModel, median_rotation
from appliance.estimation.model.algebra import as_real
from appliance.estimation.model.linearisation import OperatingPoint

COMMON_ANGLE_SIGMA = 0.02  # radians: what is left of the free angle once a frame has been rotated


class BadData(NamedTuple):
    channels: Bools
    rivals: Bools  # channels whose failure would explain the frame about as well


class Verdict(NamedTuple):
    frame: Frame
    explanation: Explanation
    moves: dict[str, float]
    bad: list[BadData]
    fits: bool  # false if over half of the channels would have to be bad: then none is named

    @property
    def set_aside(self) -> Bools:
        return np.asarray(np.any([~self.frame.present, *(each.channels for each in self.bad)], axis=0))

    @property
    def disturbed(self) -> bool:
        return self.has(Cause.UPSTREAM, Cause.SHORT_CIRCUIT)

    def on(self, frame: Frame) -> "Verdict":
        """The same hypotheses, fitted to another frame."""
        explanation = explain(frame.innovation, frame.precision, self.explanation.hypotheses)
        return self._replace(frame=frame, explanation=explanation)

    def has(self, *causes: Cause) -> bool:
        return any(hypothesis.cause in causes for hypothesis in self.explanation.hypotheses)


@dataclass(frozen=True)
class Table:
    """Built by each cycle. Rows that depend on the frame itself are added when one is tested."""

    point: OperatingPoint
    volts: Complexes
    model: PhasorModel
    effects: Mapping[str, Effect]
    response: NetworkResponse

    @property
    def channels(self) -> Channels:
        return self.model.channels

    @cached_property
    def sigma(self) -> Floats:
        return self.model.sigma()

    @cached_property
    def rows(self) -> Floats:
        """H, whitened."""
        return as_real(self.model.rows / self.sigma[:, None])

    @cached_property
    def turning(self) -> Floats:
        """What one σ of the common angle does to the whitened readings."""
        return np.asarray(1j * COMMON_ANGLE_SIGMA * self.model.values / self.sigma).view(float)

    @cached_property
    def forecast(self) -> Null:
        """That the loads are anywhere near their forecast. It catches what creeps in between frames."""
        space, channels = self.point.space, self.channels
        drops = (
            self.model.rows @ space.all_demand(self.point.forecast, self.model.state) * channels.is_voltage
        )
        together, alone = priors.DROP_ERRORS
        errors = drops / self.sigma * np.vstack([np.full(len(drops), together), alone * channels.of_pmu])
        free = np.vstack([np.vstack([errors, 1j * errors]).view(float), self.turning])
        covariance = priors.about_forecast(space).seen_by(self.rows) + free.T @ free + np.eye(len(self.rows))
        expected = self.model.at(np.zeros(space.size))
        return Null(expected, InverseCovariance.of(covariance), self.point.network.positions)

    def frame(self, null: Null, phasors: Complexes, present: Bools, by: Bools | None = None) -> Frame:
        """Rotated by the channels `by`, or else by all that are present."""
        among, expected = present if by is None else by, null.expected
        if (among & self.model.energised).any():
            among = among & self.model.energised
        else:  # all are dead, so only what a closing switch would bring can tell the angle
            expected = sum((each.phasors * each.cut_off for each in self.effects.values()), 0 * expected)
        rotation = median_rotation(self.channels, phasors, expected, among)
        return Frame(
            self.channels, null, np.where(present, phasors, 0) * rotation, rotation, self.sigma, present
        )

    def test(
        self,
        frame: Frame,
        watched: bool = False,
        fixed: Collection[str] = (),
        without: Collection[Cause] = (),
        most: int = MOST_AT_ONCE,
    ) -> Verdict:
        """`watched` if the channels have been read without a gap. `fixed` elements have not moved."""
        grid = [rows for rows in self._grid if rows.cause not in without]
        movable = [effect for name, effect in self.effects.items() if name not in fixed]
        instruments = [] if Cause.INSTRUMENT in without else instrument_hypotheses(frame, watched)
        table = [*grid, *frame_hypotheses(movable, frame, self._phases, watched), *instruments]
        found = identify(frame.innovation, frame.precision, table, most, narrow_first=True)
        bad = [_with_rivals(frame, found, each, instruments) for each in found.of(Cause.INSTRUMENT)]
        verdict = Verdict(frame, found, positions_found(found, frame.null.positions), bad, fits=True)

        dipped = (frame.changes_pu > priors.SAG_PU) & self.channels.is_voltage & ~verdict.set_aside
        if watched and dipped.any() and not (verdict.disturbed or verdict.moves or Cause.LOAD in without):
            # The loads' rows are linear, and would explain on paper what no load could do.
            return self.test(frame, watched, fixed, [*without, Cause.LOAD], most)
        if self.is_majority(~verdict.set_aside, frame.present):
            return verdict
        # Most channels never fail together. A fault that may be anywhere explains anything: that is no fit.
        found = identify(frame.innovation, frame.precision, grid, most)
        return Verdict(frame, found, {}, [], fits=found.fits and not found.of(Cause.SHORT_CIRCUIT))

    def test_against_forecast(self, phasors: Complexes, present: Bools) -> Verdict:
        """No short circuit lasts long enough to be in such a frame."""
        return self.test(self.frame(self.forecast, phasors, present), without=[Cause.SHORT_CIRCUIT])

    def is_majority(self, trusted: Bools, present: Bools) -> bool:
        """Dead channels read noise, which agrees with anything, so they have no say."""
        voters = present & self.model.energised
        return bool(2 * (trusted & voters).sum() >= voters.sum())

    @cached_property
    def loads(self) -> list[Hypotheses]:
        return load_hypotheses(self.point.space, self.model, self.rows)

    @cached_property
    def _grid(self) -> list[Hypotheses]:
        return [*self.loads, *self.response.hypotheses(self.volts, self.model.values, self.sigma)]

    @cached_property
    def _phases(self) -> Bools:
        return self.channels.on_phase(self.point.space.feeder)


def _with_rivals(
    frame: Frame, found: Explanation, chosen: Hypothesis, instruments: list[Hypotheses]
) -> BadData:
    others = explain(
        frame.innovation, frame.precision, [each for each in found.hypotheses if each is not chosen]
    )
    close = subjects_above(instruments, others, others.cost - found.cost - priors.UNDECIDED)
    rivals = [group for group in close if not (group & chosen.subject).any()]
    return BadData(chosen.subject, np.any([0 * frame.present, *rivals], axis=0))
