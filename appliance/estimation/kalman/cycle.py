"""The slow loop: move the belief on, take in what has arrived, and leave a model for the frame step."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.detection.switching import MoveTable
from appliance.estimation.kalman.common_bias import level_correction
from appliance.estimation.kalman.filter import Filter, Transition
from appliance.estimation.kalman.process_noise import ProcessNoise
from appliance.estimation.kalman.slow_readings import SlowReadings
from appliance.estimation.kalman.time_differencing import differenced
from appliance.estimation.measurements.meters import Forecast, LoadReading, Moment
from appliance.estimation.measurements.phasors import Channels, angle_reference, as_real, common_turn, expect
from appliance.estimation.measurements.pmu_noise import measure_jitter
from appliance.estimation.measurements.scada import SensorReading
from appliance.estimation.methods import Method
from appliance.estimation.model.linearisation import Linearisation, OperatingPoint
from appliance.estimation.model.outputs import load_share
from appliance.estimation.model.state_space import StateSpace
from appliance.estimation.tracking.frame_model import FrameModel, build_frame_model
from appliance.grid.feeder import Positions
from appliance.grid.network import Network
from appliance.grid.powerflow import PowerFlow

RELINEARISE_PU, MAX_LINEARISATIONS = 0.005, 4
UNSOLVABLE = (ArithmeticError, ValueError, RuntimeError)  # with LinAlgError, and SuperLU's "singular"
DIVERGED_SIGMAS = 30.0  # root mean square of the states


class Problem(NamedTuple):
    space: StateSpace
    channels: Channels
    method: Method
    make_flow: Callable[[Network], PowerFlow]


class Evidence(NamedTuple):
    """All that has arrived since the last cycle."""

    time: float
    positions: Positions
    forecast: Forecast
    phasors: Complexes  # each channel's mean, turned to a common angle
    frames: Floats  # behind each mean; 0 where there is none
    suspects: Bools
    loads: Sequence[LoadReading] = ()
    sensors: Sequence[SensorReading] = ()
    afresh: bool = False
    recent: Sequence[Complexes] = ()  # the last ticks as they came


class Outcome(NamedTuple):
    model: FrameModel
    refused: dict[str, bool]  # for each meter and sensor that was heard from
    biases: Floats  # channel × (magnitude, angle), in units of each channel's prior σ
    noisy: dict[int, float]  # PMUs that are noisier than stated
    diverged: str = ""  # why the belief had to start afresh, if it did


class _Analysis(NamedTuple):
    linear: Linearisation
    noisy: Filter  # with all its process noise,
    sensed: Filter  # then with the sensors' readings,
    posterior: Filter  # then with the PMUs'
    pace: Floats | None
    refused: dict[str, bool]


class Cycle:
    _last: tuple[float, Complexes] | None  # the time of the belief, and the forecast then

    def __init__(self, problem: Problem) -> None:
        self._problem, self._space = problem, problem.space
        self._network = Network(problem.space.feeder, {})
        self._flow = problem.make_flow(self._network)
        # SciPy leaks LU factors that another thread frees, so these outlive the frame step's use of them.
        self._retired: deque[PowerFlow] = deque(maxlen=2)
        self._moves = MoveTable(problem.space.feeder, problem.channels)

    def rehearse(self, evidence: Evidence, biases: Floats | None) -> Outcome:
        """Start the belief, and give a first model for use before any time is known."""
        self._start(biases)
        outcome = self.run(evidence)
        self._last = None
        return outcome

    def run(self, evidence: Evidence) -> Outcome:
        """On a failure it starts afresh on typical loads, and then with no readings. A third one raises."""
        if (network := self._network.at(evidence.positions)) is not self._network:
            self._retired.append(self._flow)
            self._network, self._flow = network, self._problem.make_flow(network)
        if evidence.afresh:
            self._start()
        try:
            return self._run(evidence)
        except UNSOLVABLE as error:
            cause, evidence = str(error), evidence._replace(forecast=lambda _: self._space.typical)
        self._start()
        with suppress(*UNSOLVABLE):
            return self._run(evidence)._replace(diverged=cause)
        self._start()
        unread = evidence._replace(frames=0 * evidence.frames, loads=(), sensors=())
        return self._run(unread)._replace(diverged=cause)

    def _start(self, biases: Floats | None = None) -> None:
        problem, mean, prior = self._problem, np.zeros(self._space.size), self._space.prior()
        if biases is not None:  # as unsure as ever: their variances alone would hide how they hang together
            mean[self._space.bias] = biases
        self._suspects = np.zeros(len(problem.channels), bool)
        self._belief = self._latest = problem.method.start(mean, prior)
        self._last, self._correction = None, np.zeros(self._space.size)
        self._drawn = np.full(len(self._space.kva), 1 + 1j)
        voltages = problem.channels.of_pmu & problem.channels.is_voltage
        self._noise = ProcessNoise(self._space, problem.method.process_noise, drifting=voltages)
        self._slow = SlowReadings(self._space, problem.method)

    def _run(self, evidence: Evidence) -> Outcome:
        conditions = OperatingPoint(self._space, evidence.forecast(evidence.time), self._network, self._flow)
        method, stated = self._problem.method, self._problem.channels
        jitter = measure_jitter(stated, np.reshape(evidence.recent, (len(evidence.recent), len(stated))))
        channels = replace(stated, noise=jitter.noise)
        seconds, advanced = self._advance(conditions, evidence)
        belief, refused = self._slow.take_loads(
            advanced, evidence.loads, Moment(evidence.time, evidence.forecast, self._drawn, self._noise.pace)
        )
        self._slow.queue(evidence.sensors, evidence.time)
        analysis = self._analyse(channels, conditions, evidence, seconds, belief)
        self._noise.learn(seconds, analysis.pace, analysis.noisy, analysis.posterior)
        self._belief, self._latest = belief, analysis.posterior
        if method.recursive:
            self._belief = analysis.posterior
            self._correction = level_correction(
                self._space, channels, advanced.mean, analysis.noisy, self._belief
            )
        self._drawn = load_share(self._space.feeder, analysis.linear.volts)

        prior = analysis.posterior if method.recursive else analysis.sensed
        prior = prior.predict(Transition.adding(self._noise.ahead(method.cycle_s)))
        moves = self._moves.effects(conditions, analysis.posterior.mean, analysis.linear.volts)
        model = build_frame_model(channels, conditions, analysis.linear, prior, moves, method.tuning)
        # The likeliest sets of channels are worked out here, where no frame waits for it.
        for informed in (evidence.frames > 0, ~evidence.suspects, np.zeros(len(channels), bool)):
            model.given(informed).sudden.subset(informed)
        return Outcome(model, refused | analysis.refused, self._belief.mean[self._space.bias], jitter.blamed)

    def _advance(self, conditions: OperatingPoint, evidence: Evidence) -> tuple[float, Filter]:
        space, method = self._space, self._problem.method
        then, forecast = self._last or (evidence.time, conditions.forecast)
        self._last, seconds = (evidence.time, conditions.forecast), abs(evidence.time - then)
        step = self._noise.step(seconds, measured=bool(evidence.frames.any()))
        step = step._replace(shift=step.decay * self._correction)
        if method.recursive:
            # A new suspect may have taught us a false bias. Starting it afresh would count its prior twice.
            doubted = space.bias[evidence.suspects & ~self._suspects]
            step.noise.own[doubted], self._suspects = 1 + self._belief.mean[doubted] ** 2, evidence.suspects
        else:
            step.decay[space.source_unbalance] = 0
            step.noise.own[space.source_unbalance] = space.prior().own[space.source_unbalance]
        if method.differencing:
            return seconds, differenced(space, self._belief, step, conditions.forecast - forecast)
        return seconds, self._belief.predict(step)

    def _analyse(
        self,
        channels: Channels,
        conditions: OperatingPoint,
        evidence: Evidence,
        seconds: float,
        belief: Filter,
    ) -> _Analysis:
        """Take in sensors and PMUs. If that moves the voltages far, linearise there and do it over."""
        method = self._problem.method
        posterior = belief if method.recursive else self._latest
        for _ in range(MAX_LINEARISATIONS):
            linear, noisy, pace = method.linearise(conditions, posterior), belief, None
            rows, values = _phasor_readings(channels, conditions, linear, evidence)
            if len(rows):
                extra, pace = self._noise.likeliest(seconds, belief, rows, values - rows @ belief.mean)
                noisy = belief.predict(Transition.adding(extra)) if extra.own.any() else belief
            sensed, refused = self._slow.take_sensors(noisy, conditions.network, linear, evidence.time)
            posterior = sensed.update(rows, values - rows @ sensed.mean) if len(rows) else sensed
            if not np.sqrt(np.mean(posterior.mean**2)) < DIVERGED_SIGMAS:
                raise ArithmeticError("the loads would have to be absurd to explain the readings")
            moved = abs(linear.volts_at(posterior.mean) - linear.volts) / self._space.feeder.base_v
            if moved.max() < RELINEARISE_PU:
                break
        return _Analysis(linear, noisy, sensed, posterior, pace, refused)


def _phasor_readings(
    channels: Channels, conditions: OperatingPoint, linear: Linearisation, evidence: Evidence
) -> tuple[Floats, Floats]:
    """`rows @ state = values`, whitened, and blind to the angle that all channels share."""
    heard = evidence.frames > 0
    if not heard.any():
        return np.empty((0, conditions.space.size)), np.empty(0)
    expectation = expect(channels, conditions, linear)
    sigma, phasors = expectation.sigma(np.maximum(evidence.frames, 1)), evidence.phasors * heard
    phasors = phasors * common_turn(phasors, angle_reference(channels, expectation.values, sigma))
    turned, expected, sigma = (phasors / sigma)[heard], (expectation.values / sigma)[heard], sigma[heard]
    rows = as_real(expectation.rows[heard] / sigma[:, None])
    values = (turned - expected).view(float) + rows @ linear.point
    turning = (1j * expected).view(float) / (np.linalg.norm(expected) or 1)
    return rows - np.outer(turning, turning @ rows), values - turning * (turning @ values)
