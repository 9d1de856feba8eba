"""The slow loop: predict, test what has arrived, update, and leave a prior for the frame step."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.detection.capacitors import control_sensors
from appliance.estimation.detection.missing_load import MissingLoad, MissingLoadWatch
from appliance.estimation.detection.network_response import NetworkResponse
from appliance.estimation.detection.suspects import Suspect, diagnose
from appliance.estimation.detection.switching import SwitchingEffects
from appliance.estimation.detection.table import Table
from appliance.estimation.detection.wiring import WiringWatch
from appliance.estimation.kalman.common_bias import level_correction
from appliance.estimation.kalman.control_update import at_earlier_loads, controlled, response_share
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.kalman.methods import Method
from appliance.estimation.kalman.process_noise import ProcessNoise
from appliance.estimation.kalman.rollback import Snapshot, Snapshots
from appliance.estimation.kalman.slow_updates import Sensed, SlowUpdates, updated
from appliance.estimation.kalman.time_differencing import differenced
from appliance.estimation.measurements.batch import Batch
from appliance.estimation.measurements.controls import control_measurement
from appliance.estimation.measurements.measurement import Measurement
from appliance.estimation.measurements.meter_voltages import Pools
from appliance.estimation.measurements.meters import meter_measurements, phase_measurements
from appliance.estimation.measurements.phasors import Channels, PhasorMeans, phasor_model
from appliance.estimation.measurements.pmu_noise import estimate_noise
from appliance.estimation.measurements.scada import Sensor
from appliance.estimation.model.covariance import Covariance, Transition
from appliance.estimation.model.knowledge import Knowledge
from appliance.estimation.model.linearisation import Linearisation, OperatingPoint
from appliance.estimation.model.positions import Move, PastNetwork, Span
from appliance.estimation.model.state_space import StateSpace
from appliance.grid.network import Network
from appliance.grid.powerflow import NUMERICAL_FAILURES, NoSolutionError, PowerFlow

RELINEARISE_PU, MAX_LINEARISATIONS = 0.005, 4
STALE_IMPEDANCE, STALE_RATIO = 0.02, 0.002  # the slopes carry lesser changes than these
MEAN_S = 600.0  # over which the loads are averaged for the slopes against parameters
DIVERGED_SIGMAS = 30.0  # root mean square of the states


class Problem(NamedTuple):
    space: StateSpace
    channels: Channels
    sensors: Sequence[Sensor]
    method: Method
    make_flow: Callable[[Network], PowerFlow]
    pools: Pools


class Learned(NamedTuple):
    knowledge: Knowledge
    refused: dict[str, bool]  # for each meter and sensor that was heard from
    noisy: dict[int, float]  # PMUs that are noisier than stated
    drifted: list[Suspect] | None  # None if there was no frame to test
    moves: dict[str, float]  # that the readings show; they were then not taken in
    moved_before: float
    wiring: list[Move]  # that the readings of many cycles show
    missing: list[MissingLoad]
    fits: bool
    diverged: str  # why the filter had to be reset, if it was


class Analysis(NamedTuple):
    """What a cycle leaves."""

    prior: Filter  # for the frames until the next cycle
    ahead: Covariance  # the part of it that allows for what happens meanwhile
    linear: Linearisation  # may hold LU factors, so it must stay on the cycle's thread
    table: Table
    undecided: Floats  # by node: the magnitude's variance from what may be one way or another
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
    _known_at: float | None  # the time of the knowledge that it started from, until that has faded
    _misled: Bools
    _missing_variance: Floats
    _mean_state: Floats
    _correction: Floats
    _parameters: Floats  # that the network was built with

    def __init__(self, problem: Problem) -> None:
        self._problem, self._space = problem, problem.space
        self._network = Network(problem.space.feeder, {})
        self._flow = problem.make_flow(self._network)
        self._response = NetworkResponse(self._network, problem.channels, problem.space.kva)
        # SciPy leaks LU factors that another thread frees, so these outlive the frame step's use of them.
        self._retired: deque[tuple[PowerFlow, Network]] = deque(maxlen=3)
        controls = control_sensors(problem.space.feeder, problem.space.parameters.capacitors)
        self._effects = SwitchingEffects(
            problem.space.feeder, problem.channels, [*problem.sensors, *controls.values()]
        )
        placed = {name: (len(problem.sensors) + k, controls[name]) for k, name in enumerate(controls)}
        self._wiring = WiringWatch(problem.channels, problem.method.cycle_s, placed)
        self._missing = MissingLoadWatch(problem.space)

    def initialise(self, batch: Batch, known: Knowledge | None) -> Analysis:
        """Start the filter, and give a first prior for use before any time is known."""
        self._use(self._network.at(batch.spans[0].positions))
        self._reset(known)
        analysis = self.run(batch._replace(origins={}))
        self._snapshots = Snapshots()
        self._last, self._known_at = None, known.time if known else None
        return analysis

    def run(self, batch: Batch) -> Analysis:
        """On a numerical failure it resets to typical loads, and then to no readings. A third one raises."""
        self._retired.append((self._flow, self._network))
        if (network := self._network.at(batch.spans[0].positions)) is not self._network:
            if back := self._snapshots.back_to(batch.moved_at):
                (then, forecast, self._filter, self._mean_state), missed = back
                self._last, self._correction = (then, forecast), 0 * self._correction
                batch = batch._replace(
                    loads=[*{each.load: each for each in (*missed, *batch.loads)}.values()]
                )
            else:
                self._misled |= misled_states(self._space, self._network, network)
            self._use(network)
        if batch.reset:
            self._reset()
        self._misled[self._space.drift] |= self._space.drift_gains[batch.suspects].any(axis=0)
        try:
            return self._run(batch)
        except NUMERICAL_FAILURES as error:
            cause, batch = str(error), batch._replace(forecast=lambda _: self._space.typical)
        self._reset()
        with suppress(*NUMERICAL_FAILURES):
            return self._run(batch, cause)
        self._reset()
        unread = batch.means._replace(frames=0 * batch.means.frames)
        return self._run(batch._replace(means=unread, loads=(), voltages=(), sensors=()), cause)

    def _use(self, network: Network) -> None:
        flow, self._response = (
            self._problem.make_flow(network),
            NetworkResponse(network, self._problem.channels, self._space.kva),
        )
        self._network, self._flow = network, flow

    def _point(self, batch: Batch, forecast: Complexes, state: Floats) -> tuple[OperatingPoint, Floats]:
        """And the state nearest to this one whose parameters its network has."""
        of_model, to_errors = self._space.of_model, self._space.to_errors(batch.reported)
        impedance, ratio = np.split(abs(to_errors @ (state[of_model] - self._parameters)), 2)
        if impedance.max() > STALE_IMPEDANCE or ratio.max() > STALE_RATIO:
            self._parameters = state[of_model]
        if (network := self._network.with_errors(to_errors @ self._parameters)) is not self._network:
            self._use(network)
        state = state.copy()
        state[of_model] = self._parameters
        return OperatingPoint(
            self._space, forecast, self._network, self._flow, batch.reported, self._mean_state
        ), state

    def _reset(self, known: Knowledge | None = None) -> None:
        problem, mean = self._problem, np.zeros(self._space.size)
        mean[self._space.lasting] = known.mean if known else 0
        if self._network.errors is not None:
            self._use(Network(self._space.feeder, self._network.positions, like=self._network))
        self._parameters = np.zeros(len(self._space.of_model))
        self._filter = problem.method.start(mean, self._space.prior())
        if known and len(rows := known.as_readings(self._space)):
            self._filter = self._filter.update(rows, np.zeros(len(rows)))
        self._latest, self._known_at, self._misled = self._filter, None, np.zeros(self._space.size, bool)
        self._snapshots = Snapshots()
        self._missing_variance = np.ones(len(self._space.missing_load))
        self._last, self._correction, self._measured = None, np.zeros(self._space.size), False
        self._lagged = np.zeros(self._space.size)  # the state that the controls have acted on
        self._mean_state, self._age_s = mean, 0.0
        self._noise = ProcessNoise(
            self._space, problem.method.process_noise, drifting=problem.channels.of_pmu
        )
        self._slow = SlowUpdates(
            self._space, problem.sensors, problem.pools, problem.method, self._noise.scale
        )

    def _run(self, batch: Batch, diverged: str = "") -> Analysis:
        space, method, now = self._space, self._problem.method, batch.means.time
        point = OperatingPoint(space, batch.forecast(now), self._network, self._flow)
        noise = estimate_noise(self._problem.channels, batch.recent)
        channels = replace(self._problem.channels, noise=noise.noise)

        seconds, predicted = self._predict(point, batch)
        past = PastNetwork(point, self._latest.mean, batch.spans)
        totals, phases = (
            meter_measurements(batch.loads, past, batch.forecast),
            phase_measurements(batch.loads, space),
        )
        prior, refused = self._slow.take_meters(predicted, totals, phases, now)
        self._slow.queue(batch, refused)

        # If the update moves the voltages far, linearise there and do it over: the iterated Kalman filter.
        posterior = prior if method.recursive else self._latest
        state = posterior.mean
        for _ in range(MAX_LINEARISATIONS):
            point, state = self._point(batch, point.forecast, state)
            linear = method.linearise(point, posterior, state)
            effects = self._effects.renew(point, linear.state, linear.volts)
            table = Table(point, linear.volts, phasor_model(channels, point, linear), effects, self._response)
            tested = _test_against_forecast(table, batch)
            start = self._controlled(prior, posterior, control_measurement(point, linear, now), seconds)
            update = self._update(start, linear, table, tested.means, batch.spans, seconds)
            posterior, state = update.posterior, update.posterior.mean
            if (
                abs(linear.volts_at(posterior.mean) - linear.volts) / space.feeder.base_v
            ).max() < RELINEARISE_PU:
                break

        self._lagged += response_share(seconds) * (posterior.mean - self._lagged)
        self._age_s += seconds
        share = 1 - np.exp(-seconds / min(MEAN_S, self._age_s)) if seconds else 1
        self._mean_state = self._mean_state + share * (posterior.mean - self._mean_state)
        self._noise.learn(seconds, update.noise_scale, update.inflated, posterior)
        self._filter, self._latest, self._measured = prior, posterior, self._measured and method.recursive
        self._measured |= bool(tested.means.frames.any() or update.sensed.refused)
        if method.recursive:
            self._filter = posterior
            self._correction = level_correction(space, channels, predicted.mean, update.inflated, posterior)
        ahead = Transition.adding(self._noise.ahead(method.cycle_s, self._measured))
        self._snapshots.keep(Snapshot(now, point.forecast, self._filter, self._mean_state), batch.loads)
        self._slow.voltages.remember(now, posterior.mean)
        wiring = self._wiring.look(batch, self._slow.fresh_rounds, table, linear, posterior)
        learned = Learned(
            knowledge=Knowledge.of(space, now, self._filter),
            refused=self._slow.verdicts(refused, update.sensed),
            moved_before=self._slow.earliest(now) - 0.01,
            wiring=wiring.moves,
            missing=self._missing.look(now, self._filter),
            noisy=noise.noisy,
            drifted=tested.drifted,
            moves=tested.moves or update.sensed.moves,
            fits=tested.fits,
            diverged=diverged,
        )
        return Analysis(
            (posterior if method.recursive else update.before_pmus).predict(ahead),
            ahead.noise,
            linear,
            table,
            wiring.variance + self._slow.variance,
            learned,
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
        sensed, scale = self._slow.test(prior, linear, table, means, spans), None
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
        if self._known_at is not None:  # what an earlier run had learned has faded since
            faded, self._known_at = space.step(abs(now - self._known_at)), None
            step.decay[space.lasting], step.noise.own[space.lasting] = (
                faded.decay[space.lasting],
                faded.noise.own[space.lasting],
            )
        if (misled := self._misled).any():
            step.decay[misled], step.noise.own[misled], self._misled = (
                0,
                space.variance[misled],
                np.zeros_like(misled),
            )
            step = step._replace(
                shift=np.where(
                    misled,
                    point._replace(mean_state=self._mean_state).steady(0 * self._mean_state),
                    step.shift,
                )
            )
        freed, self._missing_variance = (
            self._missing.variance - self._missing_variance,
            self._missing.variance.copy(),
        )
        step.noise.own[space.missing_load] = step.noise.own[
            space.missing_load
        ] * self._missing_variance + np.maximum(freed, 0)
        if not method.recursive:
            step.decay[space.source_unbalance] = 0
            step.noise.own[space.source_unbalance] = space.prior().own[space.source_unbalance]
        if method.differencing:
            return seconds, differenced(space, self._filter, step, point.forecast - forecast)
        return seconds, self._filter.predict(step)


def misled_states(space: StateSpace, before: Network, after: Network) -> Bools:
    """Those that have long made up for what the model had wrong, and must be learned again."""
    misled = np.zeros(space.size, bool)
    misled[space.of_load[space.feeder.legs.load[before.live_legs & ~after.live_legs]]] = True
    if not np.array_equal(before.feeder.legs.ends, after.feeder.legs.ends):
        misled[np.concatenate([space.impedance, space.meter_bias, space.missing_load])] = True
    return misled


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
