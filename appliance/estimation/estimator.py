"""Joins the two rates: a frame step on every tick, and a cycle every few seconds beside it."""

import cmath
import math
from collections import deque
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats, Singles
from appliance.estimation.detection.screen import Screen
from appliance.estimation.findings import Finding, Moved, Noisy, Restarted
from appliance.estimation.kalman.cycle import UNSOLVABLE, Cycle, Evidence, Outcome, Problem
from appliance.estimation.measurements.frame_mean import Window, averaging_s
from appliance.estimation.measurements.mailbox import Mailbox
from appliance.estimation.measurements.meters import Forecast
from appliance.estimation.measurements.pmu_noise import FRAMES_KEPT
from appliance.estimation.model.outputs import Parts
from appliance.estimation.schedule import Schedule, Submit
from appliance.estimation.tracking.tracker import Tracker
from appliance.grid.feeder import Positions

INFORMED_S = 1.25  # a channel counts toward the estimate for this long after its last frame
REVIEW_S, SUSPECTS_REVIEW_S = 1.0, 0.25
MAX_REVIEWS = 4  # in one tick, each after applying the operations that the last one found
PINNED_S = 3.0  # after its report, undoing what the loads took on for a move is no new move
MISFIT_S, RESTART_PAUSE_S = 30.0, 600.0
MISFIT_SIGMA_PU = 0.01  # the least that is claimed while the estimate does not fit


class Estimate(NamedTuple):
    vm_pu: Singles
    va_deg: Singles
    vm_sigma_pu: Singles
    p_kw: Singles
    q_kvar: Singles
    dead: list[int]
    reference_deg: float | None


class Estimator:
    def __init__(self, problem: Problem, forecast: Forecast, submit: Submit) -> None:
        channels, method = problem.channels, problem.method
        self.problem, self.forecast = problem, forecast
        self.screen, self.mailbox = Screen(channels), Mailbox()
        self.positions: Positions = {}
        self.findings: deque[Finding] = deque()
        self._cycle, self._parts = Cycle(problem), itemgetter(*Parts.of(problem.space.feeder))
        self.schedule = Schedule(self._cycle.run, submit, method.cycle_s, method.lag_s)
        self._window, self._averaging_s = Window(len(channels)), averaging_s(channels.noise, method.cycle_s)
        self._recent: deque[Complexes] = deque(maxlen=FRAMES_KEPT)
        self._turn = 1 + 0j  # took the last frame to the model's angle; 0 if there was none
        self._known_noisy: set[int] = set()
        self._afresh = False
        # When each last happened, by the data's time.
        self._time = self._reviewed = self._restarted = self._any_heard = -np.inf
        self._heard = np.full(len(channels), -np.inf)
        self._reported: dict[str, float] = {}
        self._misfit_since: float | None = None
        self.resume({}, None)

    def resume(self, positions: Positions, biases: Floats | None) -> None:
        """Before the first step: start from what an earlier run had learned."""
        first = self._cycle.rehearse(self._evidence(0.0)._replace(positions=positions), biases)
        self.positions, self.biases = positions, first.biases
        self.tracker = Tracker(first.model, self.problem.method)

    def warnings(self) -> list[str]:
        tuning, everything = self.problem.method.tuning, np.ones(len(self._heard), bool)
        cost = self.tracker.model.given(everything).cost
        if (rate := cost.tracking_rate(tuning.predictions, tuning.corrections, tuning.gamma)) < 1:
            return []
        return [
            f"FOPC is not proven to track: condition (25) of Song et al. gives {rate:.3g}, not below 1. "
            "Take more corrections, a smaller gamma, a larger regulariser, or preconditioned steps"
        ]

    @property
    def fits(self) -> bool:
        return self._misfit_since is None and self.tracker.model.settled

    @property
    def pmu_age_s(self) -> float | None:
        return round(1e6 * (self._time - self._any_heard)) / 1e6 if self._any_heard > -math.inf else None

    @property
    def just_reported(self) -> list[str]:
        return [name for name, at in self._reported.items() if abs(self._time - at) < PINNED_S]

    def step(self, time: float, phasors: Complexes) -> None:
        if time < self._time:  # the clocks were set back
            self._shift_times(time - self._time)
        self._time = time
        try:
            if outcome := self.schedule.take(time):
                self._adopt(outcome)
        except UNSOLVABLE as error:
            self._announce_restart(f"the feeder cannot be solved as it stands ({error})")
        self._recent.append(phasors)
        present = np.isfinite(phasors)
        frame = self.tracker.compare(phasors, usable := present & self.screen.trusted)
        overdue = time - self._reviewed >= (SUSPECTS_REVIEW_S if self.screen.symptoms else REVIEW_S)
        doubted = frame.surprising or frame.like_a_move or overdue
        if doubted and self.tracker.model.settled and present.any():
            self._review(phasors, present)
            frame = self.tracker.compare(phasors, usable := present & self.screen.trusted)
        if self.tracker.model.settled:
            self._turn = frame.turn
            if frame.turn:
                self._any_heard = time
                np.putmask(self._heard, usable, time)
            informed: Bools = (self._heard > time - INFORMED_S) & self.screen.trusted
            self.tracker.correct(frame.readings, informed)
            if time >= self.schedule.next_start - self._averaging_s and self._misfit_since is None:
                self._window.add(time, self.tracker.phasors(frame.readings), usable, informed)

    def idle(self) -> None:
        """The work that no state waits for. Call it after each step."""
        self.tracker.predict()
        if self.schedule.is_due(self._time):
            self.schedule.start(self._time, self._evidence(self._time))

    def estimate(self) -> Estimate | None:
        """None if any number of it is not finite, which starts the filter afresh."""
        model, sigma = self.tracker.model, self.tracker.given.vm_sigma_pu
        outputs = self.tracker.outputs()
        if not math.isfinite(outputs.dot(outputs) + sigma.dot(sigma)):
            self._restart("it was no longer finite")
            return None
        vm, va, p, q, reference = self._parts(outputs)
        if not self.fits:
            vm, va, sigma = vm * model.live, va * model.live, np.maximum(sigma, np.float32(MISFIT_SIGMA_PU))
        against_utc = (float(reference[0]) - math.degrees(cmath.phase(self._turn)) + 180) % 360 - 180
        return Estimate(vm, va, sigma, p, q, model.dead, against_utc if self._turn else None)

    def report(self, element: str, position: float) -> None:
        """Put a tap, capacitor or switch where it now stands. It shows from the next step on."""
        self._reported[element] = self._time
        self._move({element: position})

    def _move(self, positions: Positions) -> None:
        self.positions = {**self.positions, **positions}
        self.tracker.model = self.tracker.model.at(self.positions)
        self._window = Window(len(self._heard))
        self.schedule.hurry()

    def _review(self, phasors: Complexes, present: Bools) -> None:
        self._reviewed = self._time
        pinned = self.just_reported
        for _ in range(MAX_REVIEWS):
            operations, fits = self.screen.review(self._time, self.tracker, phasors, present, pinned)
            if not operations:
                break
            model = self.tracker.model
            self.findings += [Moved(name, model.position(name), to) for name, to in operations.items()]
            self._move(operations)
            if not self.tracker.model.settled:
                break
        self._misfit_since = None if fits else self._misfit_since or self._time
        if self._misfit_since is not None and self._time - self._misfit_since >= MISFIT_S:
            self._restart(f"it has not fitted the measurements for {MISFIT_S:.0f} s")

    def _restart(self, cause: str) -> None:
        if self._announce_restart(cause):
            self._afresh = True
            self.schedule.hurry()

    def _announce_restart(self, cause: str) -> bool:
        """False within the pause after the last one."""
        if due := self._time - self._restarted >= RESTART_PAUSE_S:
            self._restarted = self._time
            self.findings.append(Restarted(cause))
        return due

    def _evidence(self, now: float) -> Evidence:
        time, phasors, frames = self._window.mean(now)
        loads, sensors = self.mailbox.empty()
        evidence = Evidence(
            time=time,
            positions=self.positions,
            forecast=self.forecast,
            phasors=phasors,
            frames=frames * self.screen.trusted,
            suspects=~self.screen.trusted,
            loads=loads,
            sensors=sensors,
            afresh=self._afresh,
            recent=[*self._recent],
        )
        self._window, self._afresh = Window(len(frames)), False
        return evidence

    def _adopt(self, outcome: Outcome) -> None:
        self.tracker.adopt(outcome.model.at(self.positions))
        self.biases = outcome.biases
        self.mailbox.judge(self._time, outcome.refused)
        self.findings += [Noisy(k, noise) for k, noise in outcome.noisy.items() if k not in self._known_noisy]
        self._known_noisy.update(outcome.noisy)
        if outcome.diverged:
            self._announce_restart(outcome.diverged)

    def _shift_times(self, seconds: float) -> None:
        self._heard += seconds
        self._any_heard += seconds
        self._reviewed = self._restarted = -np.inf
        self._misfit_since, self._window = None, Window(len(self._heard))
        self.schedule.shift(seconds)
