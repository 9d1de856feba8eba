"""The state: what it holds, how it drives the feeder, and how it moves when nothing is measured.

Every state is a deviation in units of its own prior σ. It fades with its block's time constant.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from appliance.common.arrays import Bools, Complexes, Floats, Indices
from appliance.estimation.model.covariance import Covariance, Transition
from appliance.estimation.model.parameters import Parameters
from appliance.estimation.model.settings import LoadStatistics
from appliance.grid.feeder import Feeder
from appliance.grid.jacobian import as_cases, as_inputs
from appliance.grid.network import SEQUENCES
from appliance.grid.powerflow import Cases

STATES_A_LOAD = 4
MAX_FAST_SIGMA = 1.0
GENERATOR_FAST_SIGMA = 0.2  # of its rating: clouds and gusts do not average out as homes do
SMALLEST_LOAD = 0.02  # of the mean load: one with no nameplate may still draw
LOAD_UNBALANCE_S = 1800.0
APPLIANCE_KVA = 7.0  # a cooker or a car's charger, on one phase: even the smallest load may jump by this much
LOAD_JUMP = 0.35, 0.1  # relative σ along and across, beyond a new draw of the fast part
SOURCE_SIGMA, SOURCE_S = 0.02, 48_000.0  # together, a walk of 0.1 % a minute
SOURCE_ANGLE_SIGMA = 0.05  # radians, of each further source against the first
SOURCE_UNBALANCE_SIGMA, SOURCE_UNBALANCE_S = 0.01, 30 * 86_400.0
USUAL_UNBALANCE = 0.005  # a quarter of what EN 50160 allows
USUAL_ZERO_SEQUENCE = 0.003  # none passes a delta winding: it is a tenth of the load, on a source of 3 %
BALANCED_SIGMA = 1e-4  # the source of an exact model counts as balanced until the readings say otherwise
BIAS_S = 30 * 86_400.0  # instrument transformers drift with the seasons
DRIFT_SIGMA, DRIFT_S = 0.003, 1800.0  # of an instrument that is going wrong. Until then it has next to none
AT_REST = 1e-8  # the variance of such a state
WEATHER_S, IMPEDANCE_S = 6 * 3600.0, BIAS_S  # all lines warm and cool together, but keep their lengths
MISSING_LOAD_SIGMA = 0.03  # of a section's load: street lights, theft, and customers that the map lacks
TAP_S = 48_000.0  # with its σ, a walk of 0.3 steps a minute

# Leg × two patterns, each of which sums to zero.
UNEVEN = np.sqrt(2) * np.column_stack([SEQUENCES[:, 0].real, SEQUENCES[:, 0].imag])


class Block(NamedTuple):
    states: Indices
    time_constant_s: float


class StateSpace:
    def __init__(
        self,
        feeder: Feeder,
        typical: Complexes,
        model: LoadStatistics,
        bias_sigma: Floats,
        parameters: Parameters | None = None,
        drifts: Complexes | None = None,
        meter_biases: int = 0,
    ) -> None:
        """`typical` is each load's usual power, and `bias_sigma` each channel's. `drifts`: see Channels."""
        self.drift_gains = DRIFT_SIGMA * (
            np.empty((len(bias_sigma), 0), complex) if drifts is None else drifts
        )
        self.parameters = parameters = parameters or Parameters.of(feeder)
        self.feeder, self.typical, self.model, self.bias_sigma = feeder, typical, model, bias_sigma
        self.three_phase = np.flatnonzero(np.bincount(feeder.legs.load) == 3)
        sources = len(feeder.source_volts)

        # A load's states lie together, so that a filter can keep a small covariance for each.
        self.of_load = np.arange(STATES_A_LOAD * len(typical)).reshape(-1, STATES_A_LOAD)
        self.slow, self.fast = self.of_load[:, :2], self.of_load[:, 2:]  # each along, then across, P + jQ
        self.blocks = {
            "slow load": Block(self.slow, model.slow_s),
            "fast load": Block(self.fast, model.fast_s),
        }
        self.size = self.of_load.size
        self.load_unbalance = self._add("load unbalance", LOAD_UNBALANCE_S, len(self.three_phase), 4)
        self.source_level = self._add("source level", SOURCE_S, sources)
        self.source_angle = self._add("source angle", SOURCE_S, sources - 1)
        # Negative and zero sequence, each as a real and an imaginary part.
        self.source_unbalance = self._add("source unbalance", SOURCE_UNBALANCE_S, sources, 2, 2)
        self.bias = self._add("channel bias", BIAS_S, len(bias_sigma), 2)  # magnitude, angle
        self.drift = self._add("channel drift", DRIFT_S, self.drift_gains.shape[1])
        self.meter_bias = self._add("meter bias", BIAS_S, meter_biases)
        self.missing_load = self._add("missing load", model.slow_s, len(np.unique(parameters.sections)))
        self.source_impedance = self._add("source impedance", IMPEDANCE_S, len(parameters.source_ohms))
        self.impedance = self._add("impedance", IMPEDANCE_S, parameters.impedance.shape[1])
        self.tap = self._add("tap", TAP_S, parameters.ratio.shape[1])
        self.of_demand = np.concatenate(
            [self.of_load.ravel(), self.load_unbalance.ravel(), self.missing_load]
        )
        self.of_model = np.concatenate([self.impedance, self.tap])
        self.lasting = np.concatenate(
            [self.bias.ravel(), self.meter_bias, self.source_impedance, self.of_model]
        )
        self._add("padding", BIAS_S, -self.size % STATES_A_LOAD)

        self.time_constant_s = np.empty(self.size)
        for block in self.blocks.values():
            self.time_constant_s[block.states] = block.time_constant_s
        self.time_constant_s[self.impedance[:1]] = WEATHER_S
        self.variance = np.ones(self.size)  # that each state settles at
        self.variance[self.drift] = AT_REST
        self._first_unbalance: Floats | float = BALANCED_SIGMA
        if len(self.impedance):  # a real grid is never balanced, and how far it is off changes with its load
            self._first_unbalance = np.array([[USUAL_UNBALANCE], [USUAL_ZERO_SEQUENCE]])
            self.variance[self.source_unbalance] = (self._first_unbalance / SOURCE_UNBALANCE_SIGMA) ** 2
            self.time_constant_s[self.source_unbalance] = WEATHER_S

        self.consumers = feeder.rating_kva == 0
        kva = np.where(self.consumers, abs(typical), feeder.rating_kva)
        self.kva = np.maximum(kva, SMALLEST_LOAD * kva.mean() or 1.0)
        self.direction = np.exp(1j * np.angle(np.where(typical == 0, 1, typical)))
        fast = np.minimum(model.fast_sigma / np.sqrt(self.kva), MAX_FAST_SIGMA)
        fast[~self.consumers] = GENERATOR_FAST_SIGMA
        along = np.stack([np.full(len(kva), model.slow_sigma), fast])
        self.relative_sigma = np.kron(along.T, [1, model.across])  # load × its four states
        self.kva_per_state = (self.kva * self.direction)[:, None] * self.relative_sigma * [1, 1j, 1, 1j]
        # A small three-phase load is a few single-phase appliances, so its phases are far from equal.
        uneven = (
            np.minimum(fast, APPLIANCE_KVA / self.kva)[self.three_phase] * self.consumers[self.three_phase]
        )
        self.unbalance_sigma = np.hypot(
            model.unbalance_sigma, np.outer(uneven, [1, model.across]) * bool(model.unbalance_sigma)
        )
        in_section = parameters.sections[:, None] == np.unique(parameters.sections)
        self.missing_share = np.zeros((len(kva), len(self.missing_load)))  # of each load's typical power
        self.missing_share[: len(in_section)] = (
            MISSING_LOAD_SIGMA * in_section * self.consumers[: len(in_section), None]
        )
        self.to_errors = lru_cache(maxsize=1)(parameters.to_errors)
        self.to_drivers = self._to_drivers()
        self.to_inputs = self._drivers_to_inputs() @ self.to_drivers
        self._to_sources = self.to_inputs[2 * len(feeder.legs) :].toarray()

    @property
    def sources(self) -> Indices:
        """All the sources' states."""
        return np.concatenate([self.source_level, self.source_angle, self.source_unbalance.ravel()])

    def power(self, states: Floats) -> Complexes:
        """Load × case: the demand beyond the forecast."""
        return np.asarray(np.einsum("lb,lbc->lc", self.kva_per_state, states[self.of_load]))

    def unbalance_kva(self, loads: Indices) -> Complexes:
        """For these of the three-phase loads, load × leg × its four states: what each adds to the leg."""
        sigma = self.unbalance_sigma[np.searchsorted(self.three_phase, loads)] * [1, 1j]
        by_state = (self.kva * self.direction / 3)[loads, None] * sigma.repeat(2, axis=1)
        return np.asarray(by_state[:, None] * np.tile(UNEVEN, 2))

    def cases(self, forecast: Complexes, states: Floats, live_legs: Bools) -> Cases:
        inputs = as_inputs(Cases.of_loads(self.feeder, forecast)) + self.to_inputs @ states
        demand, source = as_cases(inputs, len(self.feeder.legs))
        source[0] -= self._source_drop(states) * self._beyond_typical(demand, live_legs)
        # A level is a logarithm, as a tap is. A filter would else tell the two apart where no reading does.
        level, source[::3] = np.exp(source[::3] - 1), 1
        return Cases(demand, level.repeat(3, axis=0) * source)

    def input_slopes(self, state: Floats, source: Complexes, live_legs: Bools) -> sparse.csr_array:
        """Input × state, where the sources stand at these sequences. All but the source's impedance."""
        of_demand, (real, imaginary) = self.to_inputs[: 2 * len(live_legs)], np.split(self._to_sources, 2)
        slopes = real + 1j * imaginary
        slopes[0] -= self._source_drop(state) * (np.append(live_legs, -1j * live_legs) @ of_demand)
        slopes = _through_levels(source) @ slopes
        return sparse.csr_array(sparse.vstack([of_demand, slopes.real, slopes.imag]))

    def source_slopes(self, case: Cases, live_legs: Bools) -> Complexes:
        """The sources' sequences × the states of the source's impedance."""
        drops = self._beyond_typical(case.demand, live_legs) * self.parameters.source_drops
        return np.asarray(-_through_levels(case.source[:, 0])[:, :1] * drops)

    def all_demand(self, forecast: Complexes, state: Floats) -> Floats:
        """The change of state that adds to each load what it draws, or its typical power if that is more."""
        relative = (forecast + self.power(state[:, None])[:, 0]) / (self.kva * self.direction)
        change = np.zeros(self.size)
        change[self.fast[:, 0]] = np.maximum(relative.real, 1) / self.relative_sigma[:, 2]
        return change

    def channel_gain(self, state: Floats) -> Complexes:
        """What each channel reads over what is there."""
        return np.asarray(
            1 + self.bias_sigma * (state[self.bias] @ [1, 1j]) + self.drift_gains @ state[self.drift]
        )

    def prior(self) -> Covariance:
        variance = self.variance.copy()
        variance[self.source_unbalance] = (self._first_unbalance / SOURCE_UNBALANCE_SIGMA) ** 2
        return Covariance(variance, self.common(self.model.common_sigma))

    def step(self, seconds: float) -> Transition:
        decay = np.exp(-seconds / self.time_constant_s)
        renewed = -np.expm1(-2 * seconds / self.time_constant_s)
        shared = self.common(self.model.common_sigma * np.sqrt(renewed[0]))
        return Transition(decay, Covariance(renewed * self.variance, shared))

    def common(self, sigma: float, across: bool = False) -> Floats:
        """State × 1: all consumers straying together by this share."""
        column, part = np.zeros((self.size, 1)), int(across)
        if self.model.slow_sigma:
            column[self.slow[:, part], 0] = sigma * self.consumers / self.relative_sigma[:, part]
        return column

    def load_jumps(self) -> Floats:
        """By state: the variance of loads that all switch at once, as far as they plausibly can."""
        variance = np.zeros(self.size)
        variance[self.fast] = 2 + (np.array(LOAD_JUMP) / self.relative_sigma[:, 2:]) ** 2
        variance[self.load_unbalance] = 1
        return variance

    def source_variance(self, level: float, unbalance: float) -> Floats:
        """By state: these relative σ of each source's level and angle, and of its other sequences."""
        variance = np.zeros(self.size)
        variance[self.source_level] = (level / SOURCE_SIGMA) ** 2
        variance[self.source_angle] = (level / SOURCE_ANGLE_SIGMA) ** 2
        variance[self.source_unbalance] = (unbalance / SOURCE_UNBALANCE_SIGMA) ** 2
        return variance

    def _source_drop(self, states: Floats) -> Complexes:
        return np.asarray(self.parameters.source_drops @ states[self.source_impedance])

    def _beyond_typical(self, demand: Complexes, live_legs: Bools) -> Complexes:
        """By case, in conj(kVA). The source's own states take the typical drop, and the unbalanced one."""
        return np.asarray((live_legs @ demand - self.typical.sum()).conj())

    def _add(self, name: str, time_constant_s: float, *shape: int) -> Indices:
        states = self.size + np.arange(math.prod(shape)).reshape(shape)
        self.blocks[name], self.size = Block(states, time_constant_s), self.size + states.size
        return states

    def _to_drivers(self) -> sparse.csr_array:
        """Driver × state. Drivers are what the power flow feels: slow and fast parts act as one."""
        others = np.concatenate([self.load_unbalance.ravel(), self.missing_load, self.sources])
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
        uneven: Indices = np.flatnonzero(np.isin(legs.load, self.three_phase))
        blocks = [np.empty((0, 0)), *self.unbalance_kva(self.three_phase)]
        onto_legs = sparse.eye_array(len(legs), format="csc")[:, uneven]
        unbalanced = onto_legs @ sparse.block_diag(blocks)
        demand = sparse.hstack([leg_kva @ balanced, unbalanced, leg_kva @ self.missing_share[legs.load]])

        each, sequences = np.eye(len(self.source_level)), np.eye(3)
        positive, others = np.kron(each, sequences[:, :1]), np.kron(each, np.kron(sequences[:, 1:], [1, 1j]))
        source = np.hstack(
            [
                SOURCE_SIGMA * positive,
                1j * SOURCE_ANGLE_SIGMA * positive[:, 1:],
                SOURCE_UNBALANCE_SIGMA * others,
            ]
        )
        parts = [sparse.vstack([demand.real, demand.imag]), np.vstack([source.real, source.imag])]
        return sparse.csr_array(sparse.block_diag(parts))


def _through_levels(source: Complexes) -> Complexes:
    """The slopes of the sources' sequences, each of which its source's level multiplies."""
    blocks = [np.column_stack([own, own[0] * np.eye(3)[:, 1:]]) for own in source.reshape(-1, 3)]
    return np.asarray(linalg.block_diag(*blocks))
