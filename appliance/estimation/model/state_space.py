"""The state: what it holds, how it drives the feeder, and how it moves when nothing is measured.

Every state is a deviation in units of its own prior σ, and fades with a time constant of its own.
"""

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Floats, Indices
from appliance.estimation.kalman.filter import Covariance, Transition
from appliance.estimation.kalman.low_rank import BLOCK
from appliance.estimation.model.settings import LoadStatistics
from appliance.grid.feeder import Feeder
from appliance.grid.jacobian import as_cases, as_inputs
from appliance.grid.network import SEQUENCES
from appliance.grid.powerflow import Cases

MAX_FAST_SIGMA = 1.0
GENERATOR_FAST_SIGMA = 0.2  # of its rating: clouds and gusts do not average out as homes do
SMALLEST_LOAD = 0.02  # of the mean load: one with no nameplate may still draw
LOAD_UNBALANCE_S = 1800.0
SOURCE_SIGMA, SOURCE_S = 0.02, 48_000.0  # together, a walk of 0.1 % a minute
SOURCE_UNBALANCE_SIGMA, SOURCE_UNBALANCE_S = 0.01, 30 * 86_400.0
BALANCED_SIGMA = 1e-4  # the source counts as balanced until the readings say otherwise
BIAS_S = 30 * 86_400.0  # instrument transformers drift with the seasons


class StateSpace:
    def __init__(self, feeder: Feeder, typical: Complexes, model: LoadStatistics, bias_sigma: Floats) -> None:
        """`typical` is each load's usual power, and `bias_sigma` each PMU channel's."""
        self.feeder, self.typical, self.model, self.bias_sigma = feeder, typical, model, bias_sigma
        self._three_phase = np.flatnonzero(np.bincount(feeder.legs.load) == 3)
        counts = [BLOCK * len(typical), 4 * len(self._three_phase), 1, 4, 2 * len(bias_sigma)]
        self.size = -(-sum(counts) // BLOCK) * BLOCK  # a few idle states fill the last block
        loads, self.load_unbalance, self.source, self.source_unbalance, biases, _ = np.split(
            np.arange(self.size), np.cumsum(counts)
        )
        self.of_load = loads.reshape(-1, BLOCK)
        self.slow, self.fast = self.of_load[:, :2], self.of_load[:, 2:]  # each along, then across, P + jQ
        self.bias = biases.reshape(-1, 2)  # magnitude, angle

        self.consumers = feeder.rating_kva == 0
        kva = np.where(self.consumers, abs(typical), feeder.rating_kva)
        self.kva = np.maximum(kva, SMALLEST_LOAD * kva.mean() or 1.0)
        self.direction = np.exp(1j * np.angle(np.where(typical == 0, 1, typical)))
        fast = np.minimum(model.fast_sigma / np.sqrt(self.kva), MAX_FAST_SIGMA)
        fast[~self.consumers] = GENERATOR_FAST_SIGMA
        along = np.stack([np.full(len(kva), model.slow_sigma), fast])
        self.relative_sigma = np.kron(along.T, [1, model.across])  # load × its four states
        self.kva_per_state = (self.kva * self.direction)[:, None] * self.relative_sigma * [1, 1j, 1, 1j]

        self.time_constant_s = np.full(self.size, BIAS_S)
        self.time_constant_s[self.slow], self.time_constant_s[self.fast] = model.slow_s, model.fast_s
        self.time_constant_s[self.load_unbalance] = LOAD_UNBALANCE_S
        self.time_constant_s[self.source] = SOURCE_S
        self.time_constant_s[self.source_unbalance] = SOURCE_UNBALANCE_S
        self.to_drivers = self._to_drivers()
        self.to_inputs = self._drivers_to_inputs() @ self.to_drivers

    def power(self, states: Floats) -> Complexes:
        """Load × case: the demand beyond the forecast."""
        return np.asarray(np.einsum("lb,lbc->lc", self.kva_per_state, states[self.of_load]))

    def cases(self, forecast: Complexes, states: Floats) -> Cases:
        return as_cases(as_inputs(Cases.of_loads(self.feeder, forecast)) + self.to_inputs @ states)

    def all_demand(self, forecast: Complexes, state: Floats) -> Floats:
        """The change of state that adds to each load what it draws, or its typical power if that is more."""
        relative = (forecast + self.power(state[:, None])[:, 0]) / (self.kva * self.direction)
        change = np.zeros(self.size)
        change[self.fast[:, 0]] = np.maximum(relative.real, 1) / self.relative_sigma[:, 2]
        return change

    def channel_gain(self, state: Floats) -> Complexes:
        """What each channel reads over what is there."""
        return np.asarray(1 + self.bias_sigma * (state[self.bias] @ [1, 1j]))

    def prior(self) -> Covariance:
        variance = np.ones(self.size)
        variance[self.source_unbalance] = (BALANCED_SIGMA / SOURCE_UNBALANCE_SIGMA) ** 2
        return Covariance(variance, self.common(self.model.common_sigma))

    def step(self, seconds: float) -> Transition:
        decay = np.exp(-seconds / self.time_constant_s)
        renewed = -np.expm1(-2 * seconds / self.time_constant_s)
        return Transition(
            decay, Covariance(renewed, self.common(self.model.common_sigma * np.sqrt(renewed[0])))
        )

    def common(self, sigma: float, across: bool = False) -> Floats:
        """State × 1: all consumers straying together by this share."""
        column, part = np.zeros((self.size, 1)), int(across)
        if self.model.slow_sigma:
            column[self.slow[:, part], 0] = sigma * self.consumers / self.relative_sigma[:, part]
        return column

    def _to_drivers(self) -> sparse.csr_array:
        """Driver × state. Drivers are what the power flow feels: slow and fast parts act as one."""
        others = np.concatenate([self.load_unbalance, self.source, self.source_unbalance])
        loads = len(self.of_load)
        along_and_across = np.arange(2 * loads).reshape(-1, 2)
        drivers = np.concatenate([np.tile(along_and_across, 2).ravel(), 2 * loads + np.arange(len(others))])
        weights = np.concatenate([self.relative_sigma.ravel(), np.ones(len(others))])
        states = np.concatenate([self.of_load.ravel(), others])
        return sparse.csr_array((weights, (drivers, states)), shape=(2 * loads + len(others), self.size))

    def _drivers_to_inputs(self) -> sparse.csr_array:
        legs = self.feeder.legs
        leg_kva = sparse.diags_array((self.kva * self.direction)[legs.load] * legs.share)
        balanced = sparse.kron(self.feeder.sum_legs.T, [[1, 1j]])
        uneven: Indices = np.flatnonzero(np.isin(legs.load, self._three_phase))
        patterns = self.model.unbalance_sigma * np.kron(SEQUENCES[:, :2], [1, 1j])  # each sums to zero
        onto_legs = sparse.eye_array(len(legs), format="csc")[:, uneven]
        unbalanced = onto_legs @ sparse.kron(sparse.eye_array(len(self._three_phase)), patterns)
        demand = leg_kva @ sparse.hstack([balanced, unbalanced])
        source = np.zeros((3, 5), complex)
        source[0, 0], source[1:, 1:] = SOURCE_SIGMA, SOURCE_UNBALANCE_SIGMA * np.kron(np.eye(2), [1, 1j])
        parts = [sparse.vstack([demand.real, demand.imag]), np.vstack([source.real, source.imag])]
        return sparse.csr_array(sparse.block_diag(parts))
