"""Takes each tick through the frame step, or through the test if it is surprising."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from appliance.common.arrays import Bools, Complexes
from appliance.estimation.detection.disturbances import DisturbanceRecord
from appliance.estimation.detection.priors import outlasts_windows
from appliance.estimation.detection.suspects import Suspects, diagnose
from appliance.estimation.detection.table import Verdict
from appliance.estimation.measurements.frame_mean import FrameMean
from appliance.estimation.measurements.pmu_noise import ENOUGH_FRAMES, FRAMES_KEPT
from appliance.estimation.model.algebra import largest
from appliance.estimation.tracking.change import Change
from appliance.estimation.tracking.frame_model import FrameModel
from appliance.estimation.tracking.frame_step import Fit, FrameStep
from appliance.estimation.tracking.transient import Transient, follow
from appliance.grid.feeder import Positions

ACTIVE_S = 1.25  # a channel counts toward the estimate for this long after its last frame
RANGE_CHECK_S, RETEST_S = 1.0, 0.25
QUIET_KEPT_S = 0.045  # between the quiet fits that are kept
CREEP_PU = 0.03  # within one window: a sag that a long window has spread over many unsurprising frames
SLIGHT = 0.02  # an error that a noisy PMU could show


class Tracker:
    def __init__(self, model: FrameModel, step: FrameStep) -> None:
        channels, self._step = model.table.channels, step
        self.fit = Fit.prior(model)  # of the last quiet frame
        self.transient: Transient | None = None  # the estimate, while there is a change
        self.rotation = 1 + 0j  # took the last frame to the model's angle; 0 if there was none
        self.fits = True
        self.suspects = Suspects(channels)
        self.ended: deque[DisturbanceRecord] = deque()
        self._disturbance: DisturbanceRecord | None = None
        self.recent: deque[Complexes] = deque(maxlen=FRAMES_KEPT)  # ticks as they came
        self.needs_cycle = False  # at once, to learn a lasting change or a PMU's true noise
        self.noise_measured = False  # until then, no one is named for a slight error
        self.any_heard = self._checked = -math.inf
        self._heard = np.full(len(channels), -np.inf)
        self._mean = FrameMean(len(channels))
        self._change: Change | None = None
        self._crept = False
        self._quiet: deque[tuple[float, Fit]] = deque()  # the last window's fits, and the one before them

    def step(
        self, time: float, phasors: Complexes, fixed: Collection[str], averaging: bool
    ) -> tuple[float, Positions] | None:
        """Returns any moves that are now confirmed, and their time. `fixed` elements have not moved."""
        if not self.fit.model.topology_valid:
            return None
        self.recent.append(phasors)
        present = np.isfinite(phasors)
        innovation = self.fit.compare(phasors, usable := present & self.suspects.trusted)
        doubted = innovation.surprising or self._change or self._crept
        if doubted or time - self._checked >= (RETEST_S if self.suspects.sudden else RANGE_CHECK_S):
            self._check(time, phasors, present)
            innovation = self.fit.compare(phasors, usable := present & self.suspects.trusted)
        if doubted and usable.any():
            before = self._quiet[0][1] if self._quiet else self.fit
            change = self._change or self._open_change(time, usable)
            verdict = change.explain(time, before, phasors, usable, fixed)
            self._record(time, phasors, usable, verdict)
            if not change.is_over(time):
                return self._follow(time, phasors, before, change, verdict)
            self._close_change()
        elif self.transient:
            self.transient = self.transient.unheard()
            if time - self.any_heard > ACTIVE_S:  # the PMUs fell silent in the middle of it
                self._close_change()
            return None
        elif self._disturbance:
            self._record(time, phasors, usable, None)

        self.rotation, active = innovation.rotation, self._hear(time, usable, bool(innovation.rotation))
        self.fit = self._step.correct(self.fit, innovation.readings, usable, active)
        self._crept = False
        if not self._quiet or time - self._quiet[-1][0] >= QUIET_KEPT_S:
            self._keep_quiet(time)
        if averaging and self.fits:
            self._mean.add(time, phasors, self.fit.model.phasors(innovation.readings), usable, active)
        return None

    def predict(self) -> None:
        if not self._change:
            self.fit = self._step.predict(self.fit)

    def adopt(self, model: FrameModel, learned: float, reset: bool) -> None:
        """A new cycle's model. `learned` is the time of the frames that it took in."""
        if reset or (self._change and self._change.lasting and learned >= self._change.began):
            self._close_change()
            self.fit = Fit.prior(model)
        else:
            self.fit = self.fit.on(model)
        self._quiet.clear()
        if self._change:
            self._change.verdict = None

    def move(self, positions: Positions, reported: Collection[str], followed: bool) -> None:
        """`followed` if the frames have long shown it. A shift would count it twice: wait for a cycle."""
        model = self.fit.model.at(positions, reported)
        if followed and model.topology_valid:
            model = replace(self.fit.model, positions=positions, topology_valid=False)
        self.fit = self.fit._replace(model=model)
        self._forget_frames()

    def shift_times(self, seconds: float) -> None:
        self._heard += seconds
        self.any_heard, self._checked = self.any_heard + seconds, -math.inf
        self._disturbance = None
        self._forget_frames()

    def take_mean(self) -> FrameMean:
        mean, self._mean = self._mean, FrameMean(len(self._heard))
        return mean

    def _keep_quiet(self, time: float) -> None:
        quiet, fit = self._quiet, self.fit
        quiet.append((time, fit))
        while len(quiet) > 1 and outlasts_windows(time - quiet[1][0]):
            quiet.popleft()
        if len(quiet) > 2:
            self._crept = largest((fit.readings - quiet[0][1].readings) * fit.model.per_unit) > CREEP_PU
        elif outlasts_windows(time - quiet[0][0]):  # frames are further apart than any window
            quiet.popleft()

    def _hear(self, time: float, usable: Bools, any_usable: bool = True) -> Bools:
        """The active channels."""
        if any_usable:
            self.any_heard = time
            np.putmask(self._heard, usable, time)
        return (self._heard > time - ACTIVE_S) & self.suspects.trusted

    def _check(self, time: float, phasors: Complexes, present: Bools) -> None:
        table, null = self.fit.model.table, self.fit.null()
        failing = self.suspects.check_ranges(time, table, null, phasors)
        if not self._change and time - self._checked >= RETEST_S and present.any():
            self._checked = time
            self.suspects.retest(table, null, phasors, failing)
            self.fits = table.is_majority(self.suspects.trusted, present)

    def _record(self, time: float, phasors: Complexes, usable: Bools, verdict: Verdict | None) -> None:
        table = self.fit.model.table
        if (
            not self._disturbance
            and verdict
            and (verdict.disturbed or verdict.moves.keys() & table.point.space.feeder.source_volts)
        ):
            self._disturbance = DisturbanceRecord(time, table, verdict)
        if self._disturbance and not self._disturbance.add(time, table, phasors, usable, verdict):
            self.ended.append(self._disturbance)
            self._disturbance = None

    def _open_change(self, time: float, usable: Bools) -> Change:
        return Change(time, self.any_heard, watched=bool((self._heard[usable] > time - ACTIVE_S).all()))

    def _follow(
        self, time: float, phasors: Complexes, before: Fit, change: Change, verdict: Verdict
    ) -> tuple[float, Positions] | None:
        if not self._change:
            self._forget_frames()
        table, usable = before.model.table, verdict.frame.present
        self.fit, self._change, self.fits, active = before, change, verdict.fits, self._hear(time, usable)
        self.transient = follow(before, verdict, self._step, active)
        self.rotation = self.transient.rotation

        was_lasting, rewiring = (
            change.lasting,
            [name for name in verdict.moves if table.effects[name].element.rewires],
        )
        conclusion = change.conclude(time, verdict, rewiring, self._disturbance is not None)
        self.needs_cycle = change.lasting != was_lasting
        if change.lasting:
            self._mean.add(time, phasors, verdict.frame.phasors, usable, ~verdict.set_aside)
        if not conclusion:
            return None
        found = [diagnose(table, before.null(), phasors, ~verdict.set_aside, bad) for bad in conclusion.bad]
        if not self.noise_measured and any(abs(each.diagnosis.ratio - 1) < SLIGHT for each in found):
            self.needs_cycle |= len(self.recent) >= ENOUGH_FRAMES
            return None
        self.suspects.add(found)
        self._checked = time
        if conclusion.moves and conclusion.moves == verdict.moves and self.transient.fit.model.topology_valid:
            self.fit = self.transient.fit  # what the loads did meanwhile must not pass for a further move
        self._close_change()
        return change.began, conclusion.moves

    def _close_change(self) -> None:
        if self._change:
            self._forget_frames()

    def _forget_frames(self) -> None:
        """Those so far are of another feeder than those to come."""
        self._change, self.transient, self.fits = None, None, True
        self._quiet.clear()
        self.take_mean()
