"""The slow loop: predict, test what has arrived, update, and leave a prior for the frame step."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.detection.capacitors import control_sensors
from appliance.estimation.detection.missing_load import MissingLoad, MissingLoadWatch
from appliance.estimation.detection.suspects import Suspect, diagnose
from appliance.estimation.detection.switching import SwitchingEffects
from appliance.estimation.detection.table import Table
from appliance.estimation.detection.wiring import WiringWatch
from appliance.estimation.kalman.common_bias import level_correction
from appliance.estimation.kalman.control_update import (
    at_earlier_loads,
    controlled,
    held_in_view,
    pending,
    response_share,
)
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.kalman.methods import Method
from appliance.estimation.kalman.networks import Networks
from appliance.estimation.kalman.prediction import Prediction
from appliance.estimation.kalman.process_noise import ProcessNoise
from appliance.estimation.kalman.slow_updates import Sensed, SlowUpdates, updated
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
from appliance.estimation.model.linearisation import Linearisation
from appliance.estimation.model.positions import Move, PastNetwork, Span
from appliance.estimation.model.state_space import StateSpace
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
    def __init__(self, problem: Problem) -> None:
        space, channels = problem.space, problem.channels
        self._problem, self._space, self._networks = (
            problem,
            space,
            Networks(space, channels, problem.make_flow),
        )
        self._table: Table | None = None  # the last one
        controls = control_sensors(space.feeder, space.parameters.capacitors)
        self._effects = SwitchingEffects(space.feeder, channels, [*problem.sensors, *controls.values()])
        placed = {name: (len(problem.sensors) + k, controls[name]) for k, name in enumerate(controls)}
        self._wiring, self._missing = (
            WiringWatch(channels, problem.method.cycle_s, placed),
            MissingLoadWatch(space),
        )

    def initialise(self, batch: Batch, known: Knowledge | None) -> Analysis:
        """Start the filter, and give a first prior for use before any time is known."""
        if (network := self._networks.network.at(batch.spans[0].positions)) is not self._networks.network:
            self._networks.use(network)
        self._reset(known)
        analysis = self.run(batch)
        self._prediction.await_time(known.time if known else None)
        return analysis

    def run(self, batch: Batch) -> Analysis:
        """On a numerical failure it resets to typical loads, and then to no readings. A third one raises."""
        self._networks.begin_cycle()
        before = self._networks.network
        if (network := before.at(batch.spans[0].positions)) is not before:
            again = self._prediction.moved(batch.moved_at, before, network)
            batch = batch._replace(loads=[*{each.load: each for each in (*again, *batch.loads)}.values()])
            self._networks.use(network)
        if batch.reset:
            self._reset()
        self._prediction.distrust(batch.suspects)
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

    def _reset(self, known: Knowledge | None = None) -> None:
        problem, space, method = self._problem, self._space, self._problem.method
        self._networks.as_in_file()
        self._prediction = Prediction(space, method, known)
        self._latest, self._measured = self._prediction.last.filter, False
        self._lagged = np.zeros(space.size)  # the state that the controls have acted on
        self._noise = ProcessNoise(space, method.process_noise, problem.channels)
        self._slow = SlowUpdates(space, problem.sensors, problem.pools, method, self._noise.scale)

    def _run(self, batch: Batch, diverged: str = "") -> Analysis:
        space, method, now, networks = self._space, self._problem.method, batch.means.time, self._networks
        forecast, seconds = batch.forecast(now), self._prediction.seconds_until(now)
        present_point = partial(networks.point, forecast, batch.reported, self._prediction.last.mean_state)
        noise = estimate_noise(self._problem.channels, batch.recent)
        channels = replace(self._problem.channels, noise=noise.noise)

        step = self._noise.step(seconds, measured=bool(batch.means.frames.any()))
        if self._table and method.recursive:
            step = held_in_view(step, self._table, batch.means.frames > 0)
        predicted = self._prediction.predict(step, now, forecast, self._missing.variance)
        totals = meter_measurements(
            batch.loads, PastNetwork(present_point(), self._latest.mean, batch.spans), batch.forecast
        )
        prior, refused = self._slow.take_meters(
            predicted, totals, phase_measurements(batch.loads, space), now
        )
        self._slow.queue(batch, refused)

        # If the update moves the voltages far, linearise there and do it over: the iterated Kalman filter.
        posterior = prior if method.recursive else self._latest
        for _ in range(MAX_LINEARISATIONS):
            state = networks.near(posterior.mean, batch.reported)
            linear = method.linearise(point := present_point(), posterior, state)
            effects = self._effects.renew(point, linear.state, linear.volts)
            table = Table(
                point, linear.volts, phasor_model(channels, point, linear), effects, networks.response
            )
            tested = _test_against_forecast(table, batch)
            start = self._controlled(
                prior, posterior, controls := control_measurement(point, linear, now), seconds
            )
            update = self._update(start, linear, table, tested.means, batch.spans, seconds)
            posterior = update.posterior
            moved_pu = abs(linear.volts_at(posterior.mean) - linear.volts) / space.feeder.base_v
            if moved_pu.max() < RELINEARISE_PU:
                break

        self._table = table
        self._lagged += response_share(seconds) * (posterior.mean - self._lagged)
        self._noise.learn(seconds, update.noise_scale, update.inflated, posterior)
        self._latest, self._measured = posterior, self._measured and method.recursive
        self._measured |= bool(tested.means.frames.any() or update.sensed.refused)
        kept, correction = prior, np.zeros(space.size)
        if method.recursive:
            # Sensors and meters' voltages do see the level, so what they have taught stands.
            taught = predicted.mean + update.before_pmus.mean - update.inflated.mean
            kept, correction = (
                posterior,
                level_correction(space, channels, taught, update.inflated, posterior),
            )
        self._prediction.keep(now, forecast, kept, correction, posterior.mean, batch.loads)
        self._slow.voltages.remember(now, posterior.mean)

        ahead = self._noise.ahead(method.cycle_s, self._measured)
        ahead = ahead._replace(own=ahead.own + pending(posterior, space, controls))
        wiring = self._wiring.look(batch, self._slow.fresh_rounds, table, linear, posterior)
        learned = Learned(
            knowledge=Knowledge.of(space, now, kept),
            refused=self._slow.verdicts(refused, update.sensed),
            moved_before=self._slow.earliest(now) - 0.01,
            wiring=wiring.moves,
            missing=self._missing.look(now, kept),
            noisy=noise.noisy,
            drifted=tested.drifted,
            moves=tested.moves or update.sensed.moves,
            fits=tested.fits,
            diverged=diverged,
        )
        return Analysis(
            (posterior if method.recursive else update.before_pmus).predict(Transition.adding(ahead)),
            ahead,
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
