"""How fast loads are changing. They sit still and then jump, so no one figure will do."""

from itertools import product

import numpy as np
from scipy import linalg

from appliance.arrays import Floats
from appliance.estimation.beliefs.belief import Belief, Noise, Step
from appliance.estimation.space import SOURCE_SIGMA, StateSpace

PACES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1000.0)  # multiples of the load model's variance
SOURCE_STEP, SOURCE_STEP_COST = 0.00625, 9.0  # one tap upstream; −2 ln of its chance in a cycle
MEMORY_CYCLES = 20  # T of Huang et al.


def at_pace(space: StateSpace, step: Step, pace: Floats | float) -> Step:
    own = step.noise.own.copy()
    own[space.fast] *= pace
    return step._replace(noise=step.noise._replace(own=own))


def likeliest_extra(space: StateSpace, step: Step, belief: Belief, rows: Floats, innovation: Floats) -> Noise:
    """What to add to a belief that was advanced at the slowest pace, to make these readings likeliest."""
    loads, source = np.zeros(space.size), np.zeros(space.size)
    loads[space.fast], source[space.source] = step.noise.own[space.fast], (SOURCE_STEP / SOURCE_SIGMA) ** 2
    base = rows @ belief.times(rows.T) + np.eye(len(rows))
    by_loads, by_source = (Noise.independent(variance).seen_by(rows) for variance in (loads, source))

    def surprise(choice: tuple[float, bool]) -> float:
        pace, stepped = choice
        root = linalg.cholesky(base + (pace - PACES[0]) * by_loads + stepped * by_source, lower=True)
        whitened = linalg.solve_triangular(root, innovation, lower=True)
        unusual = np.log(pace) ** 2 + stepped * SOURCE_STEP_COST
        return float(whitened @ whitened + 2 * np.log(root.diagonal()).sum() + unusual)

    pace, stepped = min(product(PACES, (False, True)), key=surprise)
    return Noise.independent((pace - PACES[0]) * loads + stepped * source)


class LearnedPace:
    """Huang et al. (23) to (26), for each fast state: learn its noise from the filter's own corrections."""

    def __init__(self, space: StateSpace) -> None:
        self._states = space.fast
        self._mean_correction = np.zeros(space.fast.shape)
        self.pace: Floats = np.ones(space.fast.shape)

    def learn(self, step: Step, before: Belief, after: Belief) -> None:
        modelled = np.maximum(step.noise.own[self._states], 1e-12)
        correction = (after.mean - before.mean)[self._states]
        self._mean_correction += (correction - self._mean_correction) / MEMORY_CYCLES
        gained = ((before.root() ** 2).sum(axis=1) - (after.root() ** 2).sum(axis=1))[self._states]
        change = (correction - self._mean_correction) ** 2 / (MEMORY_CYCLES - 1) - gained / MEMORY_CYCLES
        # As printed, (25) can make the variance negative.
        self.pace = np.clip(self.pace + change / modelled, PACES[0], PACES[-1])
