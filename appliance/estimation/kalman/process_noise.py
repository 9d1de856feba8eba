"""The process noise Q: how far the state has moved since the last cycle. Loads sit still, and then jump."""

from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Floats, Indices
from appliance.estimation.detection import priors
from appliance.estimation.detection.likelihood_ratio import Cause, Hypotheses, explain, identify, scores
from appliance.estimation.measurements.phasors import Channels
from appliance.estimation.model.algebra import inverse, narrowed, squares
from appliance.estimation.model.covariance import Covariance, Gaussian, Transition
from appliance.estimation.model.settings import Adaptation
from appliance.estimation.model.state_space import (
    DRIFT_SIGMA,
    SOURCE_ANGLE_SIGMA,
    SOURCE_SIGMA,
    SOURCE_UNBALANCE_SIGMA,
    USUAL_UNBALANCE,
    StateSpace,
)

# σ granted to the frame step, so that even noisy PMUs follow a step of the source within a second or so.
SOURCE_INFLATION, UNBALANCE_INFLATION = 7e-4, 1e-4
LEAST_JUMP = 0.6  # of all loads' fast swing together: lesser jumps are too easily misplaced
MEMORY_CYCLES = 20  # T of Huang et al.


class _Noise(NamedTuple):
    """Some states, and the variance that they gain at a scale of 1."""

    states: Indices
    variance: Floats | float


class Extra(NamedTuple):
    noise: Covariance
    scale: Floats | None  # of each fast state's Q, if it was chosen


class ProcessNoise:
    def __init__(self, space: StateSpace, adapt: Adaptation, channels: Channels | None = None) -> None:
        self._space, self._adapt = space, adapt
        self._drifts = [
            _Noise(space.drift[space.drift_gains[members].any(axis=0)], DRIFT_SIGMA**-2)
            for members in (channels.of_pmu if channels else ())
        ]
        # With no PMU before them, these taps stepping together look just like the source.
        regulators, self._at_the_head = space.parameters.regulators, np.zeros((space.size, 1))
        shares = channels.shares_behind(space.feeder) if channels and regulators else {}
        self._at_the_head[space.tap, 0] = (
            np.equal([shares.get(each, 0) for each in regulators], 1) / space.parameters.ratio.data
        )
        self._mean_correction = np.zeros(space.fast.shape)
        self.scale: Floats = np.ones(space.size)  # each state's Q of late, over its model's

    def step(self, seconds: float, measured: bool) -> Transition:
        """With PMU readings to judge by, loads start at the least Q, and `likeliest` adds the rest."""
        step, fast = self._space.step(seconds), self._space.fast
        judged = measured and self._adapt == "likelihood"
        step.noise.own[fast] *= priors.LOAD_NOISE_SCALES[0] if judged else self.scale[fast]
        return step

    def ahead(self, seconds: float, measured: bool) -> Covariance:
        """What the frame step allows for until the next cycle. `measured` if the sources have been."""
        noise, unbalance = (
            self.step(seconds, measured=False).noise,
            UNBALANCE_INFLATION if measured else USUAL_UNBALANCE,
        )
        return noise._replace(own=noise.own + self._space.source_variance(SOURCE_INFLATION, unbalance))

    def likeliest(
        self, seconds: float, prior: Gaussian, rows: Floats, innovation: Floats, measured: bool
    ) -> Extra:
        """The noise to add that makes these readings likeliest. Only PMUs judge that of the loads."""
        space, covariance = self._space, rows @ prior.times(rows.T) + np.eye(len(rows))

        def hypotheses(cause: Cause, noises: list[_Noise], steps: dict[float, float]) -> Hypotheses:
            directions = np.array(
                [narrowed(rows[:, states] * np.sqrt(variance)) for states, variance in noises]
            )
            return Hypotheses(cause, noises, directions, np.array([*steps.values()]), [*steps])

        levels = [_Noise(state[None], SOURCE_SIGMA**-2) for state in space.source_level]
        levels += [_Noise(state[None], SOURCE_ANGLE_SIGMA**-2) for state in space.source_angle]
        levels += [
            _Noise(state[None], sigma**-2)
            for state, sigma in zip(space.tap, space.parameters.ratio.data, strict=True)
        ]
        sequences = [
            _Noise(states, SOURCE_UNBALANCE_SIGMA**-2) for states in space.source_unbalance.reshape(-1, 2)
        ]
        table = [
            hypotheses(Cause.UPSTREAM, levels, priors.LEVEL_STEPS),
            hypotheses(Cause.UPSTREAM, sequences, priors.UNBALANCE_STEPS),
        ]
        if len(space.tap) > 1:  # controls answer the same change together
            together = _Noise(space.tap, space.parameters.ratio.data**-2.0)
            table.append(
                hypotheses(Cause.SWITCHING, [together], {priors.TAP_PU: priors.LEVEL_STEPS[priors.TAP_PU]})
            )
        usual = _Noise(space.fast.ravel(), space.step(seconds).noise.own[space.fast].ravel())
        least, *scales = priors.LOAD_NOISE_SCALES
        if scaled := measured and self._adapt == "likelihood" and seconds > 0:
            # The model's own scale is the likeliest, so it costs less than having no more noise at all.
            steps = {np.sqrt(scale - least): np.log(scale) ** 2 - np.log(least) ** 2 for scale in scales}
            table.append(hypotheses(Cause.LOAD, [usual], steps))
            ordinary = np.vstack([table[-1].directions[0], *priors.TAP_PU * table[0].directions])
            if jump := self._one_load_jumping(inverse(covariance + ordinary.T @ ordinary), rows, innovation):
                penalty = priors.LOAD_GOES_ON_OR_OFF + 2 * np.log(len(space.kva))
                table.append(hypotheses(Cause.LOAD, [jump], {1.0: penalty}))
            if len(self._drifts) > 1:  # else a creeping clock would be put down to absurd loads
                table += [hypotheses(Cause.INSTRUMENT, [drift], priors.DRIFT_STEPS) for drift in self._drifts]
        variance = np.zeros(space.size)
        for hypothesis in identify(innovation, inverse(covariance), table).hypotheses:
            variance[hypothesis.subject.states] += hypothesis.scale**2 * hypothesis.subject.variance
        scale = (variance[usual.states] / usual.variance + least).reshape(-1, 2) if scaled else None
        stepped_pu = SOURCE_SIGMA * np.sqrt(variance[space.source_level[0]])
        return Extra(Covariance(variance, stepped_pu * self._at_the_head), scale)

    def learn(self, seconds: float, chosen: Floats | None, before: Gaussian, after: Gaussian) -> None:
        """Bring `scale` up to date. With no PMU to judge by, it returns to the load model's."""
        if self._adapt == "likelihood":
            gap = (1 if chosen is None else chosen) - self.scale[self._space.fast]
            self.scale[self._space.fast] -= np.expm1(-seconds / self._space.model.fast_s) * gap
        elif self._adapt == "innovations" and seconds:
            self._learn_from_corrections(seconds, before, after)

    def _one_load_jumping(self, precision: Floats, rows: Floats, innovation: Floats) -> _Noise | None:
        """Spares the other loads what one has done: each gets the variance by its odds."""
        space, given = self._space, explain(innovation, precision)
        slow, fast = space.relative_sigma[:, 0], space.relative_sigma[:, 2]
        effects = (rows[:, space.fast[:, 0]] / fast).T
        score = scores(Hypotheses(Cause.LOAD, range(len(fast)), effects[:, None], 0.0), given)[:, 0]
        # Tempered, since a linear model is rough over such a jump.
        odds = np.exp((score - score.max()) / (2 + 0.02 * score.max(initial=0)))
        sizes = effects @ given.weighted / (1 + (effects @ precision * effects).sum(axis=1))
        if odds @ (abs(sizes) * space.kva) / odds.sum() < LEAST_JUMP * np.linalg.norm(space.kva * fast):
            return None
        # Half of it lasts, where the load model lets anything last.
        sigmas = np.stack([np.maximum(slow, fast / 3), fast], axis=1).repeat(2, axis=1)
        return _Noise(space.of_load.ravel(), (odds[:, None] / odds.sum() / sigmas**2 / 2).ravel())

    def _learn_from_corrections(self, seconds: float, before: Gaussian, after: Gaussian) -> None:
        """Huang et al. (23) to (26), on the diagonal. As printed, a variance can go negative."""
        fast, limits = self._space.fast, priors.LOAD_NOISE_SCALES
        correction = (after.mean - before.mean)[fast]
        self._mean_correction += (correction - self._mean_correction) / MEMORY_CYCLES
        gained = (squares(before.root()) - squares(after.root()))[fast]
        change = (correction - self._mean_correction) ** 2 / (MEMORY_CYCLES - 1) - gained / MEMORY_CYCLES
        usual = self._space.step(seconds).noise.own[fast]
        self.scale[fast] = np.clip(self.scale[fast] + change / usual, limits[0], limits[-1])
