"""Joins the two rates: a frame step on every tick, and a cycle every few seconds beside it."""

import cmath
import math
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Singles
from appliance.estimation.detection.disturbances import Disturbance
from appliance.estimation.findings import Finding, Moved, Noisy, Position, Rephased, Restarted, Standing
from appliance.estimation.kalman.cycle import Cycle, Learned, Problem
from appliance.estimation.measurements.batch import Batch
from appliance.estimation.measurements.frame_mean import averaging_s
from appliance.estimation.measurements.mailbox import Mailbox
from appliance.estimation.measurements.meters import Forecast
from appliance.estimation.measurements.pmu_noise import ENOUGH_FRAMES
from appliance.estimation.measurements.rounds import VoltageReading
from appliance.estimation.model.knowledge import Knowledge
from appliance.estimation.model.outputs import Parts
from appliance.estimation.model.positions import Move, Origin, Timeline
from appliance.estimation.schedule import Schedule, Submit
from appliance.estimation.standing import MOVABLE, outages, positions_of
from appliance.estimation.tracking.fopc import tracking_rate
from appliance.estimation.tracking.frame_model import MOST_SIGMA_PU, FrameModel, build_frame_model
from appliance.estimation.tracking.frame_step import Fit, FopcStep, FrameStep
from appliance.estimation.tracking.tracker import Tracker
from appliance.estimation.tracking.wls import WlsStep
from appliance.grid.feeder import Element, Positions
from appliance.grid.powerflow import NUMERICAL_FAILURES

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


class _Result(NamedTuple):
    batch: Batch
    learned: Learned
    model: FrameModel


class Estimator:
    def __init__(self, problem: Problem, forecast: Forecast, submit: Submit) -> None:
        method = problem.method
        self.problem, self.forecast, self._submit = problem, forecast, submit
        self.mailbox, self._findings = Mailbox(), list[Finding]()
        self.schedule = Schedule[_Result](submit, method.cycle_s, method.lag_s)
        self._cycle, self._parts = Cycle(problem), itemgetter(*Parts.of(problem.space.feeder))
        self._step: FrameStep = FopcStep(method.fopc, method.recursive) if method.fopc else WlsStep()
        self._averaging_s = averaging_s(problem.channels.noise, method.cycle_s)
        self._locating = deque[Future[Disturbance | None]]()
        self._known_noisy: set[int] = set()
        self._reset, self._forecast_fits = False, True
        self.time = self._restarted = -math.inf
        self._misfit_since: float | None = None
        self._movable = [each for each in problem.space.feeder.elements.values() if each.kind in MOVABLE]
        self._moved_at = math.inf
        self._standing: list[Position] = []
        self.resume({}, {}, Knowledge.none(problem.space))

    def resume(self, positions: Positions, origins: Mapping[str, Origin], known: Knowledge) -> None:
        """Before the first step: start from what an earlier run had learned."""
        first = self._cycle.initialise(
            Batch.empty(len(self.problem.channels), self.forecast, 0.0, positions), known
        )
        self.timeline, self.knowledge = Timeline(self.problem.space.feeder, positions, origins), known
        self._tracker = Tracker(build_frame_model(first, self.problem.method.fopc), self._step)
        self.suspects = self._tracker.suspects

    def tracking_rate(self) -> float | None:
        """τ₀ of FOPC's condition (25), with every channel active. None for a method without FOPC."""
        if (fopc := self.problem.method.fopc) is None:
            return None
        cost = self.fit.model.given(np.ones(len(self.problem.channels), bool)).cost
        return tracking_rate(cost.hessian_bounds(), fopc.predictions, fopc.corrections, fopc.gamma)

    @property
    def fit(self) -> Fit:
        """The estimate of the steady state, which leaves any disturbance out."""
        return transient.fit if (transient := self._tracker.transient) else self._tracker.fit

    @property
    def disturbed(self) -> bool:
        return (transient := self._tracker.transient) is not None and transient.volts is not None

    @property
    def fits(self) -> bool:
        return self._misfit_since is None and self.fit.model.topology_valid

    @property
    def pmu_age_s(self) -> float | None:
        heard = self._tracker.any_heard
        return round(1e6 * (self.time - heard)) / 1e6 if heard > -math.inf else None

    def step(self, time: float, phasors: Complexes) -> None:
        if time < self.time:  # the clocks were set back
            self._shift_times(time - self.time)
        self.time, tracker = time, self._tracker
        try:
            if result := self.schedule.take(time):
                self._adopt(*result)
        except NUMERICAL_FAILURES as error:
            self._announce_restart(f"the feeder cannot be solved as it stands ({error})")
        averaging = time >= self.schedule.next_start - self._averaging_s
        if found := tracker.step(time, phasors, self.timeline.just_reported(time), averaging):
            self._found(*found)
        if tracker.needs_cycle:
            tracker.needs_cycle = False
            self.schedule.hurry()
        if tracker.fits and self._forecast_fits:
            self._misfit_since = None
        elif self._misfit_since is None:
            self._misfit_since = time
        elif time - self._misfit_since >= MISFIT_S:
            self._restart(f"it has not fitted the measurements for {MISFIT_S:.0f} s")

    def idle(self) -> None:
        """The work that no state waits for. Call it after each step."""
        self._tracker.predict()
        while self._tracker.ended:
            self._locating.append(self._submit(self._tracker.ended.popleft().describe))
        if self.schedule.is_due(self.time):
            self.schedule.start(self.time, partial(self._run_cycle, self._batch()))

    def findings(self, wait: bool = False) -> list[Finding]:
        while self._locating and (wait or self._locating[0].done()):
            if found := self._locating.popleft().result():
                self._findings.append(found)
        findings, self._findings = self._findings, []
        return findings

    def estimate(self) -> Estimate | None:
        """None if any number of it is not finite, which resets the filter."""
        fit, transient, rotation = self.fit, self._tracker.transient, self._tracker.rotation
        outputs = transient.outputs() if transient else self._step.outputs(fit)
        # What the estimate has not followed of some voltage may be true of any node.
        sigma, doubt = fit.posterior.vm_sigma_pu, max(fit.unfollowed_pu(), self.suspects.doubt_pu)
        jump = fit.load_jump() if self.problem.method.recursive else 0.0  # the others allow for any load
        if transient or doubt or jump:
            variance = (
                sigma**2 + doubt**2 + jump**2 * fit.model.misplaced + (transient.variance if transient else 0)
            )
            sigma = np.minimum(np.sqrt(variance), MOST_SIGMA_PU).astype(np.float32)
        if not math.isfinite(outputs.dot(outputs) + sigma.dot(sigma)):
            self._restart("it was no longer finite")
            return None
        vm, va, p, q, reference = self._parts(outputs)
        if not self.fits:
            vm, va = vm * fit.model.live, va * fit.model.live
            sigma = np.maximum(sigma, np.float32(MISFIT_SIGMA_PU))
        against_utc = (float(reference[0]) - math.degrees(cmath.phase(rotation)) + 180) % 360 - 180
        return Estimate(vm, va, sigma, p, q, fit.model.dead, against_utc if rotation else None)

    def report(self, time: float, element: Element, position: float) -> bool:
        """Where a tap, capacitor or switch has stood since that time. False if it was known to."""
        name = element.name
        moved = not math.isclose(self.timeline.position(name), position, abs_tol=element.travel[2] / 20)
        if moved or name in self.fit.model.tap_offsets:
            self._move([Move(time, name, position, Origin.REPORTED)])
        else:
            self.timeline.origins = {**self.timeline.origins, name: Origin.REPORTED}
            self._tell_positions()
        return moved

    def put_voltage(self, reading: VoltageReading) -> None:
        if self.mailbox.put_voltage(reading):
            self.schedule.hurry()

    def _found(
        self, time: float, moves: Positions, followed: bool = False, since: float | None = None
    ) -> None:
        """`since` is how far back the readings are to meet the new positions, if further than `time`."""
        for name, position in moves.items():
            step = self.problem.space.feeder.elements[name].travel[2]
            offset = step * round(self.fit.model.tap_offsets.get(name, 0.0) / step)
            self._findings.append(Moved(time, name, self.timeline.position(name) + offset, position + offset))
        self._move(
            [Move(since or time, name, position, Origin.FOUND) for name, position in moves.items()], followed
        )

    def _move(self, moves: Sequence[Move], followed: bool = False) -> None:
        if not moves:
            return
        before = self.timeline.now
        for move in moves:
            self.timeline.move(move, self.time)
            # A last gasp has its time, but a return may show only a cycle later.
            unsure_s = self.problem.method.cycle_s * (move.origin is Origin.OUTAGE and bool(move.position))
            self._moved_at = min(self._moved_at, move.time - unsure_s)
        self._findings += outages(moves, before, self.timeline.now, self.fit.model)
        self._tracker.move(self.timeline.now, self.timeline.reported, followed)
        self.schedule.hurry()
        self._tell_positions()

    def _tell_positions(self) -> None:
        if (standing := positions_of(self._movable, self.timeline, self.fit.model)) != self._standing:
            self._standing = standing
            self._findings.append(Standing(standing))

    def _batch(self) -> Batch:
        mean, trusted = self._tracker.take_mean(), self.suspects.trusted
        loads, voltages, sensors = self.mailbox.empty()
        means, frame = mean.mean(self.time), mean.fullest.copy()
        for suspect in self.suspects.sudden:
            frame[suspect.channels] = np.nan
        (reset, moved_at), self._reset, self._moved_at = (self._reset, self._moved_at), False, math.inf
        return Batch(
            means=means._replace(frames=means.frames * trusted),
            spans=self.timeline.spans(),
            forecast=self.forecast,
            suspects=~trusted,
            frame=frame,
            loads=loads,
            voltages=voltages,
            sensors=sensors,
            origins=self.timeline.origins,
            recent=[*self._tracker.recent],
            reset=reset,
            moved_at=moved_at,
            reported=self.timeline.reported,
        )

    def _run_cycle(self, batch: Batch) -> _Result:
        """On the executor's thread."""
        analysis = self._cycle.run(batch)
        model = build_frame_model(analysis, self.problem.method.fopc)
        # The likeliest sets of channels are worked out here, where no frame waits for it.
        for active in (batch.means.frames > 0, ~batch.suspects, np.zeros_like(batch.suspects)):
            model.given(active).trigger(active)
        return _Result(batch, analysis.learned, model)

    def _adopt(self, batch: Batch, learned: Learned, model: FrameModel) -> None:
        frames_of = batch.means.time if batch.means.frames.any() else -math.inf
        self._tracker.adopt(model.at(self.timeline.now, self.timeline.reported), frames_of, batch.reset)
        self._tracker.noise_measured |= len(batch.recent) >= ENOUGH_FRAMES
        self.knowledge = learned.knowledge
        self._findings += learned.missing
        self._tell_positions()
        self.mailbox.judge(self.time, learned.refused)
        self._findings += [
            Noisy(k, noise) for k, noise in learned.noisy.items() if k not in self._known_noisy
        ]
        self._known_noisy.update(learned.noisy)
        if learned.diverged:
            self._announce_restart(learned.diverged)
        if model.positions != self.timeline.now:  # its verdicts are of a network that is no more
            return
        if learned.drifted is not None:
            self.suspects.set_drifted(learned.drifted)
            self._forecast_fits = learned.fits
        fixed, feeder = self.timeline.just_reported(self.time), self.problem.space.feeder
        if wiring := [move for move in learned.wiring if move.name not in fixed]:
            self._findings += [
                Rephased(name, round(feeder.position(name, {})), round(phase))
                for _, name, phase, _ in wiring
                if not feeder.part_of(name)
            ]
            self._move(wiring, followed=True)
        elif learned.moves:
            moves = {name: to for name, to in learned.moves.items() if name not in fixed}
            self._found(batch.means.time - 0.01, moves, learned.drifted is not None, learned.moved_before)
            self.mailbox.put_back(batch.sensors)

    def _restart(self, cause: str) -> None:
        if self._announce_restart(cause):
            self._reset = True
            self.schedule.hurry()

    def _announce_restart(self, cause: str) -> bool:
        """False within the pause after the last one."""
        if due := self.time - self._restarted >= RESTART_PAUSE_S:
            self._restarted = self.time
            self._findings.append(Restarted(cause))
        return due

    def _shift_times(self, seconds: float) -> None:
        self._restarted = -math.inf
        self._misfit_since = None
        self._tracker.shift_times(seconds)
        self.timeline.forget_past()
        self.schedule.shift(seconds)
