"""How much the state has moved since the last cycle. Loads and the source sit still, and then jump."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from appliance.common.arrays import Bools, Floats, Indices
from appliance.estimation.kalman.filter import Covariance, Filter, Transition
from appliance.estimation.model.algebra import lower_root, whitener
from appliance.estimation.model.state_space import SOURCE_SIGMA, SOURCE_UNBALANCE_SIGMA, StateSpace

PACES = np.array([0.1, 0.3, 1, 3, 10, 30, 100, 1000])  # multiples of the load model's variance
# Steps as relative σ, each with −2 ln of its chance in a cycle.
SOURCE_STEPS = {0.0: 0.0, 0.00625: 9.0, 0.05: 14.0}
UNBALANCE_STEPS = {0.0: 0.0, 0.001: 6.0, 0.01: 6.0}
DRIFT_STEPS = {0.0: 0.0, 0.001: 14.0, 0.01: 14.0}  # of one PMU's voltages
# σ granted to the frame step, so that even noisy PMUs follow such steps within a second or so.
SOURCE_AGILITY, UNBALANCE_AGILITY = 7e-4, 1e-4
JUMP_SIGMA, JUMP_COST = 1.0, 20.0  # one load going on or off
LEAST_JUMP = 0.6  # of all loads' fast swing together: lesser jumps are too easily misplaced
FORGETFUL_PACE = 5.0  # beyond it, a few cycles undo what the meters have taught
MEMORY_CYCLES = 20  # T of Huang et al.


class _Dial(NamedTuple):
    """Some states, and the variances that they may have gained."""

    states: Indices
    unit: Floats | float
    settings: Floats
    costs: Floats

    def seen_by(self, rows: Floats) -> Floats:
        root = rows[:, self.states] * np.sqrt(self.unit)
        return np.asarray(root @ root.T)


class Extra(NamedTuple):
    noise: Covariance
    pace: Floats | None  # of each fast state, if it was chosen


class ProcessNoise:
    def __init__(
        self,
        space: StateSpace,
        adapt: Literal["likelihood", "innovations", "fixed"],
        drifting: Iterable[Bools] = (),
    ) -> None:
        """`drifting` has the sets of channels whose biases may move together."""
        self._space, self._adapt = space, adapt
        self._drifts = [
            _steps(space.bias[members].ravel(), space.bias_sigma[members][0], DRIFT_STEPS)
            for members in drifting
            if space.bias_sigma[members].any()
        ]
        self._mean_correction = np.zeros(space.fast.shape)
        self.pace: Floats = np.ones(space.fast.shape)  # each fast state's, of late

    def step(self, seconds: float, measured: bool) -> Transition:
        """With PMU readings to judge by, loads start at the slowest pace and `likeliest` adds the rest."""
        step, judged = self._space.step(seconds), measured and self._adapt == "likelihood"
        step.noise.own[self._space.fast] *= PACES[0] if judged else self.pace
        return step

    def ahead(self, seconds: float) -> Covariance:
        """What the frame step allows for, until the next cycle."""
        space = self._space
        noise = self.step(seconds, measured=False).noise
        noise.own[space.source] += (SOURCE_AGILITY / SOURCE_SIGMA) ** 2
        noise.own[space.source_unbalance] += (UNBALANCE_AGILITY / SOURCE_UNBALANCE_SIGMA) ** 2
        return noise

    def likeliest(self, seconds: float, belief: Filter, rows: Floats, innovation: Floats) -> Extra:
        """The noise to add that makes these readings likeliest."""
        space, base = self._space, rows @ belief.times(rows.T) + np.eye(len(rows))
        negative, zero = space.source_unbalance.reshape(2, 2)
        dials = [
            _steps(space.source, SOURCE_SIGMA, SOURCE_STEPS),
            _steps(negative, SOURCE_UNBALANCE_SIGMA, UNBALANCE_STEPS),
            _steps(zero, SOURCE_UNBALANCE_SIGMA, UNBALANCE_STEPS),
        ]
        seen = [dial.seen_by(rows) for dial in dials]

        def add(more: list[_Dial]) -> None:
            dials.extend(more)
            seen.extend(dial.seen_by(rows) for dial in more)

        usual, pace_dial = space.step(seconds).noise.own[space.fast], len(dials)
        if paced := self._adapt == "likelihood" and seconds > 0:
            add([_Dial(space.fast.ravel(), usual.ravel(), PACES - PACES[0], np.log(PACES) ** 2)])
            ordinary = base + seen[0] * dials[0].settings[1] + seen[pace_dial]
            add(self._one_load_jumping(ordinary, rows, innovation))
        chosen = _likeliest_settings(dials, seen, base, innovation)
        if paced and chosen[pace_dial] + PACES[0] > FORGETFUL_PACE:  # before that, look for a PMU to blame
            add(self._one_pmu_drifting(ordinary, rows, innovation))
            chosen = _likeliest_settings(dials, seen, base, innovation)
        variance = np.zeros(space.size)
        for dial, setting in zip(dials, chosen, strict=True):
            variance[dial.states] += setting * dial.unit
        return Extra(
            Covariance.independent(variance), variance[space.fast] / usual + PACES[0] if paced else None
        )

    def learn(self, seconds: float, chosen_pace: Floats | None, before: Filter, after: Filter) -> None:
        """Bring `pace` up to date. With no PMU to judge by, it returns to the load model's."""
        if self._adapt == "likelihood":
            gap = (1 if chosen_pace is None else chosen_pace) - self.pace
            self.pace -= np.expm1(-seconds / self._space.model.fast_s) * gap
        elif self._adapt == "innovations" and seconds:
            self._learn_from_corrections(seconds, before, after)

    def _one_load_jumping(self, covariance: Floats, rows: Floats, innovation: Floats) -> list[_Dial]:
        """Spares the other loads what one has done: each gets the variance by its chance of being it."""
        space, whiten = self._space, whitener(covariance)
        slow, fast = space.relative_sigma[:, 0], space.relative_sigma[:, 2]
        effects = whiten @ rows[:, space.fast[:, 0]] * JUMP_SIGMA / fast
        pull = whiten @ innovation @ effects
        size = 1 + (effects**2).sum(axis=0)
        gain = pull**2 / size - np.log(size)
        # Tempered, since a linear model is rough over such a jump.
        odds = np.exp((gain - gain.max()) / (2 + 0.02 * gain.max(initial=0)))
        jump_kva = odds @ (abs(pull) / size * JUMP_SIGMA * space.kva) / odds.sum()
        if jump_kva < LEAST_JUMP * np.linalg.norm(space.kva * fast):
            return []
        # Half of it lasts, where the load model lets anything last.
        sigmas = np.stack([np.maximum(slow, fast / 3), fast], axis=1).repeat(2, axis=1)
        unit = odds[:, None] / odds.sum() * (JUMP_SIGMA / sigmas) ** 2 / 2
        cost = JUMP_COST + 2 * np.log(len(gain))
        return [_Dial(space.of_load.ravel(), unit.ravel(), np.array([0, 1.0]), np.array([0, cost]))]

    def _one_pmu_drifting(self, covariance: Floats, rows: Floats, innovation: Floats) -> list[_Dial]:
        """Without this, a creeping clock would be put down to absurd loads until the screen caught it."""
        precision = np.linalg.inv(covariance)

        def explained(dial: _Dial) -> float:
            effects = rows[:, dial.states] * np.sqrt(dial.unit * dial.settings[-1])
            pull = effects.T @ (precision @ innovation)
            return float(pull @ np.linalg.solve(np.eye(len(pull)) + effects.T @ precision @ effects, pull))

        return [max(reversed(self._drifts), key=explained)] if len(self._drifts) > 1 else []

    def _learn_from_corrections(self, seconds: float, before: Filter, after: Filter) -> None:
        """Huang et al. (23) to (26), on the diagonal. As printed they can make a variance negative."""
        fast = self._space.fast
        correction = (after.mean - before.mean)[fast]
        self._mean_correction += (correction - self._mean_correction) / MEMORY_CYCLES
        gained = ((before.root() ** 2).sum(axis=1) - (after.root() ** 2).sum(axis=1))[fast]
        change = (correction - self._mean_correction) ** 2 / (MEMORY_CYCLES - 1) - gained / MEMORY_CYCLES
        usual = self._space.step(seconds).noise.own[fast]
        self.pace = np.clip(self.pace + change / usual, PACES[0], PACES[-1])


def _steps(states: Indices, prior_sigma: float, steps: dict[float, float]) -> _Dial:
    return _Dial(states, prior_sigma**-2, np.array([*steps]) ** 2, np.array([*steps.values()]))


def _likeliest_settings(
    dials: list[_Dial], seen: list[Floats], base: Floats, innovation: Floats
) -> list[float]:
    """Turns one dial at a time, from wide open, so that none is blamed for another's event."""
    chosen = [dial.settings[-1] for dial in dials]
    for turned, dial in 2 * [*enumerate(dials)]:
        others = base + sum(chosen[k] * seen[k] for k in range(len(dials)) if k != turned)
        surprises = [_surprise(others + setting * seen[turned], innovation) for setting in dial.settings]
        chosen[turned] = dial.settings[np.argmin(surprises + dial.costs)]
    return chosen


def _surprise(covariance: Floats, innovation: Floats) -> float:
    """−2 ln of the likelihood, less a constant."""
    root = lower_root(covariance)
    whitened = linalg.solve_triangular(root, innovation, lower=True, check_finite=False)
    return float(whitened @ whitened + 2 * np.log(root.diagonal()).sum())
