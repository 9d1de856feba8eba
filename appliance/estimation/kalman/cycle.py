"""The slow loop: predict, test what has arrived, update, and leave a prior for the frame step."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.detection.network_response import NetworkResponse
from appliance.estimation.detection.suspects import Suspect, diagnose
from appliance.estimation.detection.switching import SwitchingEffects
from appliance.estimation.detection.table import Table
from appliance.estimation.kalman.common_bias import level_correction
from appliance.estimation.kalman.control_update import at_earlier_loads, controlled, response_share
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.kalman.methods import Method
from appliance.estimation.kalman.process_noise import ProcessNoise
from appliance.estimation.kalman.slow_updates import Sensed, SlowUpdates, updated
from appliance.estimation.kalman.time_differencing import differenced
from appliance.estimation.measurements.controls import control_measurement
from appliance.estimation.measurements.measurement import Measurement
from appliance.estimation.measurements.meters import Forecast, LoadReading, meter_measurements
from appliance.estimation.measurements.phasors import Channels, PhasorMeans, phasor_model
from appliance.estimation.measurements.pmu_noise import estimate_noise
from appliance.estimation.measurements.scada import Sensor, SensorReading
from appliance.estimation.model.covariance import Transition
from appliance.estimation.model.linearisation import Linearisation, OperatingPoint
from appliance.estimation.model.positions import PastNetwork, Span
from appliance.estimation.model.state_space import StateSpace
from appliance.grid.feeder import Positions
from appliance.grid.network import Network
from appliance.grid.powerflow import NUMERICAL_FAILURES, NoSolutionError, PowerFlow

RELINEARISE_PU, MAX_LINEARISATIONS = 0.005, 4
DIVERGED_SIGMAS = 30.0  # root mean square of the states


class Problem(NamedTuple):
    space: StateSpace
    channels: Channels
    sensors: Sequence[Sensor]
    method: Method
    make_flow: Callable[[Network], PowerFlow]


class Batch(NamedTuple):
    """All that has arrived since the last cycle."""

    means: PhasorMeans
    spans: Sequence[Span]  # the present positions first
    forecast: Forecast
    suspects: Bools
    frame: (
        Complexes  # one of those behind the means, with the channels to test against the forecast; else NaN
    )
    loads: Sequence[LoadReading] = ()
    sensors: Sequence[SensorReading] = ()
    recent: Sequence[Complexes] = ()  # the last ticks as they came
    reset: bool = False
    reported: frozenset[str] = frozenset()  # the elements whose positions have ever been

    @classmethod
    def empty(cls, channels: int, forecast: Forecast, time: float, positions: Positions) -> Self:
        means = PhasorMeans(time, np.zeros(channels, complex), np.zeros(channels))
        return cls(
            means, [Span(-np.inf, np.inf, positions)], forecast, means.frames > 0, means.phasors + np.nan
        )


class Learned(NamedTuple):
    biases: Floats  # channel × (magnitude, angle), in units of each channel's prior σ
    refused: dict[str, bool]  # for each meter and sensor that was heard from
    noisy: dict[int, float]  # PMUs that are noisier than stated
    drifted: list[Suspect] | None  # None if there was no frame to test
    moves: dict[str, float]  # that the readings show; they were then not taken in
    fits: bool
    diverged: str  # why the filter had to be reset, if it was


class Analysis(NamedTuple):
    """What a cycle leaves."""

    prior: Filter  # for the frames until the next cycle
    linear: Linearisation  # may hold LU factors, so it must stay on the cycle's thread
    table: Table
    learned: Learned


class _Tested(NamedTuple):
    means: PhasorMeans  # that may be taken in
    drifted: list[Suspect] | None
    moves: dict[str, float]
    fits: bool


class _Update(NamedTuple):
    noise_scale: Floats | None
    sensed: Sensed
    inflated: Filter  # with all its process noise,
    before_pmus: Filter  # then with the sensors' readings,
    posterior: Filter  # then with the PMUs'


class Cycle:
    _last: tuple[float, Complexes] | None  # the filter's time, and the forecast then

    def __init__(self, problem: Problem) -> None:
        self._problem, self._space = problem, problem.space
        self._network = Network(problem.space.feeder, {})
        self._flow = problem.make_flow(self._network)
        self._response = NetworkResponse(self._network, problem.channels, problem.space.kva)
        # SciPy leaks LU factors that another thread frees, so these outlive the frame step's use of them.
        self._retired: deque[tuple[PowerFlow, Network]] = deque(maxlen=3)
        self._effects = SwitchingEffects(problem.space.feeder, problem.channels, problem.sensors)

    def initialise(self, batch: Batch, biases: Floats | None) -> Analysis:
        """Start the filter, and give a first prior for use before any time is known."""
        self._reset(biases)
        analysis = self.run(batch)
        self._last = None
        return analysis

    def run(self, batch: Batch) -> Analysis:
        """On a numerical failure it resets to typical loads, and then to no readings. A third one raises."""
        self._retired.append((self._flow, self._network))
        if (network := self._network.at(batch.spans[0].positions)) is not self._network:
            self._use(network)
        if batch.reset:
            self._reset()
        try:
            return self._run(batch)
        except NUMERICAL_FAILURES as error:
            cause, batch = str(error), batch._replace(forecast=lambda _: self._space.typical)
        self._reset()
        with suppress(*NUMERICAL_FAILURES):
            return self._run(batch, cause)
        self._reset()
        unread = batch.means._replace(frames=0 * batch.means.frames)
        return self._run(batch._replace(means=unread, loads=(), sensors=()), cause)

    def _use(self, network: Network) -> None:
        flow, self._response = (
            self._problem.make_flow(network),
            NetworkResponse(network, self._problem.channels, self._space.kva),
        )
        self._network, self._flow = network, flow

    def _point(self, batch: Batch, forecast: Complexes, state: Floats) -> OperatingPoint:
        """With the network that this state's parameters give."""
        errors = self._space.to_errors(batch.reported) @ state[self._space.of_model]
        if (network := self._network.with_errors(errors)) is not self._network:
            self._use(network)
        return OperatingPoint(self._space, forecast, self._network, self._flow, batch.reported)

    def _reset(self, biases: Floats | None = None) -> None:
        problem, mean = self._problem, np.zeros(self._space.size)
        if biases is not None:  # as unsure as ever: their variances alone would hide how they hang together
            mean[self._space.bias] = biases
        if self._network.errors is not None:
            self._use(Network(self._space.feeder, self._network.positions, like=self._network))
        self._suspects = np.zeros(len(problem.channels), bool)
        self._filter = self._latest = problem.method.start(mean, self._space.prior())
        self._last, self._correction, self._measured = None, np.zeros(self._space.size), False
        self._lagged = np.zeros(self._space.size)  # the state that the controls have acted on
        voltages = problem.channels.of_pmu & problem.channels.is_voltage
        self._noise = ProcessNoise(self._space, problem.method.process_noise, drifting=voltages)
        self._slow = SlowUpdates(self._space, problem.sensors, problem.method, self._noise.scale)

    def _run(self, batch: Batch, diverged: str = "") -> Analysis:
        space, method, now = self._space, self._problem.method, batch.means.time
        point = OperatingPoint(space, batch.forecast(now), self._network, self._flow)
        noise = estimate_noise(self._problem.channels, batch.recent)
        channels = replace(self._problem.channels, noise=noise.noise)

        seconds, predicted = self._predict(point, batch)
        past = PastNetwork(point, self._latest.mean, batch.spans)
        prior, refused = self._slow.take_meters(
            predicted, meter_measurements(batch.loads, past, batch.forecast), now
        )
        self._slow.queue(batch.sensors, now)

        # If the update moves the voltages far, linearise there and do it over: the iterated Kalman filter.
        posterior = prior if method.recursive else self._latest
        for _ in range(MAX_LINEARISATIONS):
            point = self._point(batch, point.forecast, posterior.mean)
            linear = method.linearise(point, posterior)
            effects = self._effects.renew(point, linear.state, linear.volts)
            table = Table(point, linear.volts, phasor_model(channels, point, linear), effects, self._response)
            tested = _test_against_forecast(table, batch)
            start = self._controlled(prior, posterior, control_measurement(point, linear, now), seconds)
            update = self._update(start, linear, table, tested.means, batch.spans, seconds)
            posterior = update.posterior
            if (
                abs(linear.volts_at(posterior.mean) - linear.volts) / space.feeder.base_v
            ).max() < RELINEARISE_PU:
                break

        self._lagged += response_share(seconds) * (posterior.mean - self._lagged)
        self._noise.learn(seconds, update.noise_scale, update.inflated, posterior)
        self._filter, self._latest, self._measured = prior, posterior, self._measured and method.recursive
        self._measured |= bool(tested.means.frames.any() or update.sensed.refused)
        if method.recursive:
            self._filter = posterior
            self._correction = level_correction(space, channels, predicted.mean, update.inflated, posterior)
        ahead = Transition.adding(self._noise.ahead(method.cycle_s, self._measured))
        learned = Learned(
            biases=self._filter.mean[space.bias],
            refused=refused | update.sensed.refused,
            noisy=noise.noisy,
            drifted=tested.drifted,
            moves=tested.moves or update.sensed.moves,
            fits=tested.fits,
            diverged=diverged,
        )
        return Analysis(
            (posterior if method.recursive else update.before_pmus).predict(ahead), linear, table, learned
        )

    def _controlled(
        self, prior: Filter, latest: Filter, controls: Measurement | None, seconds: float
    ) -> Filter:
        if not controls:
            return prior
        if self._problem.method.recursive:
            return controlled(prior, self._space, controls, response_share(seconds))
        controls = at_earlier_loads(controls, self._space, latest, self._lagged if seconds else latest.mean)
        return controlled(prior, self._space, controls, share=1.0)

    def _update(
        self,
        prior: Filter,
        linear: Linearisation,
        table: Table,
        means: PhasorMeans,
        spans: Sequence[Span],
        seconds: float,
    ) -> _Update:
        sensed, scale = self._slow.test_sensors(prior, linear, table, means, spans), None
        phasors = [table.model.measurement(means)] if means.frames.any() else []
        if readings := sensed.accepted + phasors:
            rows, innovations = zip(*(part.whitened(prior.mean) for part in readings), strict=True)
            extra, scale = self._noise.likeliest(
                seconds, prior, np.vstack(rows), np.hstack(innovations), measured=bool(phasors)
            )
            prior = prior.predict(Transition.adding(extra)) if extra.own.any() else prior
        before_pmus = updated(prior, sensed.accepted)
        posterior = updated(before_pmus, phasors)
        if not np.sqrt(np.mean(posterior.mean**2)) < DIVERGED_SIGMAS:
            raise NoSolutionError("the loads would have to be absurd to explain the readings")
        return _Update(scale, sensed, prior, before_pmus, posterior)

    def _predict(self, point: OperatingPoint, batch: Batch) -> tuple[float, Filter]:
        space, method, now = self._space, self._problem.method, batch.means.time
        then, forecast = self._last or (now, point.forecast)
        self._last, seconds = (now, point.forecast), abs(now - then)
        step = self._noise.step(seconds, measured=bool(batch.means.frames.any()))
        step = step._replace(shift=step.decay * self._correction)
        if method.recursive:
            # A new suspect may have taught us a false bias. Resetting it would count its prior twice.
            doubted = space.bias[batch.suspects & ~self._suspects]
            step.noise.own[doubted], self._suspects = 1 + self._filter.mean[doubted] ** 2, batch.suspects
        else:
            step.decay[space.source_unbalance] = 0
            step.noise.own[space.source_unbalance] = space.prior().own[space.source_unbalance]
        if method.differencing:
            return seconds, differenced(space, self._filter, step, point.forecast - forecast)
        return seconds, self._filter.predict(step)


def _test_against_forecast(table: Table, batch: Batch) -> _Tested:
    if not (present := np.isfinite(batch.frame)).any():
        return _Tested(batch.means, None, {}, fits=True)
    verdict = table.test_against_forecast(batch.frame, present)
    bad = [] if verdict.moves else verdict.bad
    drifted = [diagnose(table, table.forecast, batch.frame, ~verdict.set_aside, each) for each in bad]
    taken = ~np.any([each.channels for each in bad], axis=0) & (verdict.fits and not verdict.moves)
    return _Tested(
        batch.means._replace(frames=batch.means.frames * taken), drifted, verdict.moves, verdict.fits
    )
