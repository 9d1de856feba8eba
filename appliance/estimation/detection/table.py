"""The one table of hypotheses about a frame of phasors, and the verdict that the test gives on it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.innovation import InverseCovariance
from appliance.estimation.detection.instruments import Frame, failure_groups, instrument_hypotheses
from appliance.estimation.detection.likelihood_ratio import (
    MOST_AT_ONCE,
    Cause,
    Explanation,
    Hypotheses,
    explain,
    identify,
    subjects_above,
)
from appliance.estimation.detection.loads import load_hypotheses
from appliance.estimation.detection.network_response import NetworkResponse
from appliance.estimation.detection.switching import Effect, on_frame, positions_found, switching_hypotheses
from appliance.estimation.measurements.phasors import Channels, PhasorModel, median_rotation
from appliance.estimation.model.algebra import as_real
from appliance.estimation.model.linearisation import Linearisation, OperatingPoint
from appliance.grid.feeder import Positions

COMMON_ANGLE_SIGMA = 0.02  # radians: what is left of the free angle once a frame has been rotated


class Null(NamedTuple):
    """The null hypothesis: what the channels read if nothing has happened."""

    expected: Complexes
    inverse: InverseCovariance
    positions: Positions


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

    def has(self, *causes: Cause) -> bool:
        return any(hypothesis.cause in causes for hypothesis in self.explanation.hypotheses)


@dataclass(frozen=True)
class Table:
    """Built by each cycle. Rows that depend on the frame itself are added when one is tested."""

    point: OperatingPoint
    linear: Linearisation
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

    def rotation(self, null: Null, phasors: Complexes, among: Bools) -> complex:
        if (energised := among & self.model.energised).any():
            return median_rotation(self.channels, phasors, null.expected, energised)
        # All are dead, so only what a closing switch would bring can tell the angle.
        revived = sum(
            (effect.phasors * effect.cut_off for effect in self.effects.values()), 0 * null.expected
        )
        return median_rotation(self.channels, phasors, revived, among)

    def frame(self, null: Null, phasors: Complexes, present: Bools) -> Frame:
        rotated = np.where(present, phasors, 0) * self.rotation(null, phasors, present)
        return Frame(self.channels, rotated, null.expected, self.sigma, present)

    def test(
        self,
        null: Null,
        frame: Frame,
        watched: bool = False,
        fixed: Collection[str] = (),
        without: Collection[Cause] = (),
        most: int = MOST_AT_ONCE,
    ) -> Verdict:
        """`watched` if the channels have been read without a gap. `fixed` elements have not moved."""
        bad_data = [] if Cause.INSTRUMENT in without else self._instruments(frame, watched)
        table = [*self._grid, *self._switching(null, frame, watched, fixed), *bad_data]
        innovation, precision = (
            frame.whiten(frame.phasors - frame.expected),
            null.inverse.among(frame.present),
        )
        explanation = identify(
            innovation, precision, [rows for rows in table if rows.cause not in without], most
        )

        bad = []
        for hypothesis in explanation.of(Cause.INSTRUMENT):
            others = explain(
                innovation, precision, [h for h in explanation.hypotheses if h is not hypothesis]
            )
            close = subjects_above(bad_data, others, others.cost - explanation.cost - priors.UNDECIDED)
            rivals = [group for group in close if not (group & hypothesis.subject).any()]
            bad.append(BadData(hypothesis.subject, np.any([0 * frame.present, *rivals], axis=0)))
        verdict = Verdict(frame, explanation, positions_found(explanation, null.positions), bad, fits=True)
        dips = abs(abs(frame.phasors) - abs(frame.expected)) > priors.SAG_PU * self.channels.nominal
        dips &= self.channels.is_voltage & ~verdict.set_aside
        if watched and dips.any() and not (verdict.disturbed or verdict.moves or Cause.LOAD in without):
            # The loads' rows are linear, and would explain on paper what no load could do.
            return self.test(null, frame, watched, fixed, [*without, Cause.LOAD], most)
        if self.is_majority(~verdict.set_aside, frame.present):
            return verdict
        # The estimate then follows what the grid alone could explain.
        grid = [rows for rows in self._grid if rows.cause not in without]
        verdict = Verdict(frame, identify(innovation, precision, grid, most), {}, [], fits=False)
        # A short circuit that may be anywhere can explain nearly anything, so that is no proof.
        return verdict._replace(fits=verdict.explanation.fits and not verdict.has(Cause.SHORT_CIRCUIT))

    def test_against_forecast(self, phasors: Complexes, present: Bools) -> Verdict:
        """No short circuit lasts long enough to be in such a frame."""
        return self.test(
            self.forecast, self.frame(self.forecast, phasors, present), without=[Cause.SHORT_CIRCUIT]
        )

    def retest(self, null: Null, frame: Frame, verdict: Verdict) -> Verdict:
        """The same verdict on another frame."""
        innovation, precision = (
            frame.whiten(frame.phasors - frame.expected),
            null.inverse.among(frame.present),
        )
        return verdict._replace(
            frame=frame, explanation=explain(innovation, precision, verdict.explanation.hypotheses)
        )

    def is_still_bad(self, null: Null, frame: Frame, group: Bools) -> bool:
        """The frame has that group, and no other bad channel."""
        given = explain(frame.whiten(frame.phasors - frame.expected), null.inverse.among(frame.present))
        table = instrument_hypotheses(frame, group[None], np.array([priors.STILL_BAD]))
        return bool(subjects_above(table, given, 0))

    def is_majority(self, trusted: Bools, present: Bools) -> bool:
        """Dead channels read noise, which agrees with anything, so they have no say."""
        voters = present & self.model.energised
        return bool(2 * (trusted & voters).sum() >= voters.sum())

    @cached_property
    def _grid(self) -> list[Hypotheses]:
        return [
            *load_hypotheses(self.point.space, self.model, self.rows),
            *self.response.hypotheses(self.linear.volts, self.model.values, self.sigma),
        ]

    @cached_property
    def _phases(self) -> Bools:
        return self.channels.on_phase(self.point.space.feeder)

    def _switching(self, null: Null, frame: Frame, watched: bool, fixed: Collection[str]) -> list[Hypotheses]:
        position = self.point.space.feeder.position
        possible = [
            found
            for name, effect in self.effects.items()
            if name not in fixed and (found := on_frame(effect, frame, position(name, null.positions) > 0))
        ]
        parts = self._phases.repeat(2, axis=1).astype(float)
        taps, others = switching_hypotheses(
            possible, null.positions, lambda e: frame.whiten(e.phasors), parts, watched
        )
        # What is cut off is exact, and the rest may be off in angle too.
        exact = [self.effects[element.name].cut_off & (distance < 0) for element, distance in others.subjects]
        errors = others.directions.view(complex) * ~np.reshape(
            exact, (len(exact), 1, len(self.sigma))
        ).astype(bool)
        return [taps, others._replace(directions=np.hstack([errors, 1j * errors]).view(float))]

    def _instruments(self, frame: Frame, watched: bool) -> list[Hypotheses]:
        # A PMU's voltages in secondary volts or kilovolts are far likelier at first hearing than later.
        groups = self.channels.of_pmu & self.channels.is_voltage & frame.present & (not watched)
        groups = groups[groups.any(axis=1)]
        directions = frame.whiten((groups * frame.expected)[:, None])
        wrong_units = Hypotheses(Cause.INSTRUMENT, [*groups], directions, priors.WRONG_UNIT)
        return [*instrument_hypotheses(frame, *failure_groups(frame, watched)), wrong_units]
