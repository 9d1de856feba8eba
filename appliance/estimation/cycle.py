"""The slow loop: move the belief on, take in what has arrived, and leave a model for the frame step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.arrays import Bools, Complexes, Floats
from appliance.estimation.beliefs.belief import Belief, Step
from appliance.estimation.channels import Channels, as_real, common_turn, expect
from appliance.estimation.differencing import differenced
from appliance.estimation.frame_model import FrameModel, build_frame_model
from appliance.estimation.linear import Conditions, Linear
from appliance.estimation.meters import Forecast, LoadReading
from appliance.estimation.methods import Method
from appliance.estimation.moves import MoveTable
from appliance.estimation.outputs import load_share
from appliance.estimation.process_noise import PACES, LearnedPace, at_pace, likeliest_extra
from appliance.estimation.sensors import SensorReading
from appliance.estimation.slow_readings import SlowReadings
from appliance.estimation.space import SOURCE_SIGMA, StateSpace
from appliance.grid.feeder import Positions
from appliance.grid.network import Network
from appliance.grid.powerflow import PowerFlow
from appliance.site.estimator import Estimator

RELINEARISE_PU, MAX_LINEARISATIONS = 0.005, 4
SOURCE_AGILITY = 7e-4  # σ added to the source for the frame step, so that noisy PMUs follow a step quickly
DIVERGED_SIGMAS = 30.0  # root mean square of the states


class Problem(NamedTuple):
    space: StateSpace
    channels: Channels
    method: Method
    settings: Estimator
    differencing: bool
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


class Biases(NamedTuple):
    """Channel × (magnitude, angle), in units of each channel's prior σ."""

    mean: Floats
    variance: Floats


class Outcome(NamedTuple):
    model: FrameModel
    refused: dict[str, bool]  # for each meter and sensor that was heard from
    biases: Biases
    diverged: str  # why the belief had to start afresh, if it did


class Cycle:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._space = problem, problem.space
        self._network = Network(problem.space.feeder, {})
        self._flow = problem.make_flow(self._network)
        self._moves = MoveTable(problem.space.feeder, problem.channels)

    def rehearse(self, evidence: Evidence, biases: Biases | None) -> Outcome:
        """Start the belief, and give a first model for use before any time is known."""
        self._start(biases)
        outcome = self.run(evidence)
        self._last = None
        return outcome

    def run(self, evidence: Evidence) -> Outcome:
        """Raises ArithmeticError or LinAlgError only if even the forecast cannot be solved."""
        if (network := self._network.at(evidence.positions)) is not self._network:
            self._network, self._flow = network, self._problem.make_flow(network)
        conditions = Conditions(self._space, evidence.forecast(evidence.time), self._network, self._flow)
        if evidence.afresh:
            self._start()
        try:
            return self._run(conditions, evidence)
        except (
            ArithmeticError,
            ValueError,
        ) as error:  # LinAlgError is a ValueError, as is SciPy's "not finite"
            self._start()
            unread = evidence._replace(frames=0 * evidence.frames, loads=(), sensors=())
            return self._run(conditions, unread)._replace(diverged=str(error))

    def _start(self, biases: Biases | None = None) -> None:
        mean, prior = np.zeros(self._space.size), self._space.prior()
        if biases:
            mean[self._space.bias], prior.own[self._space.bias] = biases
        self._belief = self._latest = self._problem.method.start(mean, prior)
        self._last: tuple[float, Complexes] | None = None
        self._drawn = np.full(len(self._space.kva), 1 + 1j)
        self._pace = LearnedPace(self._space)
        self._slow = SlowReadings(self._space, self._problem.settings, self._problem.method.remembers)

    def _run(self, conditions: Conditions, evidence: Evidence) -> Outcome:
        problem, space, remembers = self._problem, self._space, self._problem.method.remembers
        belief, step = self._advance(conditions, evidence)
        belief, refused = self._slow.take_loads(
            belief, evidence.loads, evidence.time, evidence.forecast, self._drawn
        )
        self._slow.queue(evidence.sensors, evidence.time)
        around = belief if remembers else self._latest
        for _ in range(MAX_LINEARISATIONS):
            linear = problem.method.linearise(conditions, around)
            before, sensed, around, refused_sensors = self._analyse(
                conditions, linear, belief, step, evidence
            )
            moved = abs(linear.volts_at(around.mean) - linear.volts) / space.feeder.base_v
            if not moved.max() > RELINEARISE_PU:
                break
        if not np.sqrt(np.mean(around.mean**2)) < DIVERGED_SIGMAS:
            raise ArithmeticError("the loads would have to be absurd to explain the readings")
        if problem.settings.process_noise == "innovations":
            self._pace.learn(step, before, around)
        self._belief, self._latest = around if remembers else belief, around
        self._drawn = load_share(space.feeder, linear.volts)

        ahead = at_pace(space, space.step(problem.method.cycle_s), self._pace.pace).noise
        ahead.own[space.source] += (SOURCE_AGILITY / SOURCE_SIGMA) ** 2
        prior = (around if remembers else sensed).advanced(Step.adding(ahead))
        moves = self._moves.effects(conditions, around.mean, linear.volts)
        model = build_frame_model(problem.channels, conditions, linear, prior, moves, problem.method.tuning)
        model.given(evidence.frames > 0)  # worked out here, where no frame waits for it
        return Outcome(model, refused | refused_sensors, self._biases(), "")

    def _advance(self, conditions: Conditions, evidence: Evidence) -> tuple[Belief, Step]:
        """Also gives the step at the load model's own pace."""
        then, forecast = self._last or (evidence.time, conditions.forecast)
        self._last = evidence.time, conditions.forecast
        step = self._space.step(abs(evidence.time - then))
        # A suspect may have taught us a false bias, and may come back repaired.
        distrusted = self._space.bias[evidence.suspects]
        step.decay[distrusted], step.noise.own[distrusted] = 0, 1
        paced = at_pace(self._space, step, PACES[0] if self._by_likelihood(evidence) else self._pace.pace)
        if self._problem.differencing:
            return differenced(self._space, self._belief, paced, conditions.forecast - forecast), step
        return self._belief.advanced(paced), step

    def _by_likelihood(self, evidence: Evidence) -> bool:
        wanted = self._problem.settings.process_noise == "likelihood" and not self._problem.differencing
        return wanted and self._problem.method.remembers and bool(evidence.frames.any())

    def _analyse(
        self, conditions: Conditions, linear: Linear, belief: Belief, step: Step, evidence: Evidence
    ) -> tuple[Belief, Belief, Belief, dict[str, bool]]:
        """The belief with its process noise, then with the sensors' readings, then with the PMUs'."""
        rows, values = _phasor_readings(self._problem.channels, conditions, linear, evidence)
        if self._by_likelihood(evidence):
            extra = likeliest_extra(self._space, step, belief, rows, values - rows @ belief.mean)
            belief = belief.advanced(Step.adding(extra)) if extra.own.any() else belief
        sensed, refused = self._slow.take_sensors(belief, conditions.network, linear, evidence.time)
        return (
            belief,
            sensed,
            sensed.updated(rows, values - rows @ sensed.mean) if len(rows) else sensed,
            refused,
        )

    def _biases(self) -> Biases:
        states = self._space.bias.ravel()
        picks = sparse.eye_array(self._space.size, format="csc")[:, states].toarray()
        variance = self._belief.times(picks)[states].diagonal()
        return Biases(self._belief.mean[self._space.bias], variance.reshape(-1, 2))


def _phasor_readings(
    channels: Channels, conditions: Conditions, linear: Linear, evidence: Evidence
) -> tuple[Floats, Floats]:
    """`rows @ state = values`, whitened, and blind to the angle that all channels share."""
    heard = evidence.frames > 0
    if not heard.any():
        return np.empty((0, conditions.space.size)), np.empty(0)
    expectation = expect(channels, conditions, linear)
    sigma = expectation.sigma(np.maximum(evidence.frames, 1))[heard]
    phasors, expected = evidence.phasors[heard] / sigma, expectation.values[heard] / sigma
    turned = phasors * common_turn(phasors, expected, np.where(channels.is_voltage, 1, 1e-6)[heard])
    rows = as_real(expectation.rows[heard] / sigma[:, None])
    values = (turned - expected).view(float) + rows @ linear.point
    turning = (1j * expected).view(float) / (np.linalg.norm(expected) or 1)
    return rows - np.outer(turning, turning @ rows), values - turning * (turning @ values)
