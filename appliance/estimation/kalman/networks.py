"""The network that the cycle works on. Factoring one is dear, so it is kept while it will do."""

from collections import deque
from collections.abc import Callable

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.estimation.detection.network_response import NetworkResponse
from appliance.estimation.measurements.phasors import Channels
from appliance.estimation.model.linearisation import OperatingPoint
from appliance.estimation.model.state_space import StateSpace
from appliance.grid.network import Network
from appliance.grid.powerflow import PowerFlow

STALE_IMPEDANCE, STALE_RATIO = 0.02, 0.002  # the slopes carry lesser changes than these


class Networks:
    def __init__(
        self, space: StateSpace, channels: Channels, make_flow: Callable[[Network], PowerFlow]
    ) -> None:
        self._space, self._channels, self._make_flow = space, channels, make_flow
        self._parameters = np.zeros(len(space.of_model))  # that it was built with
        # SciPy leaks LU factors that another thread frees, so these outlive the frame step's use of them.
        self._retired: deque[tuple[PowerFlow, Network]] = deque(maxlen=3)
        self.use(Network(space.feeder, {}))

    def use(self, network: Network) -> None:
        flow, self.response = (
            self._make_flow(network),
            NetworkResponse(network, self._channels, self._space.kva),
        )
        self.network, self._flow = network, flow

    def begin_cycle(self) -> None:
        self._retired.append((self._flow, self.network))

    def as_in_file(self) -> None:
        """But for its positions."""
        self._parameters = 0 * self._parameters
        if self.network.errors is not None:
            self.use(Network(self._space.feeder, self.network.positions, like=self.network))

    def near(self, state: Floats, reported: frozenset[str]) -> Floats:
        """Brings the network's parameters near this state's, and gives the state with the network's."""
        of_model, to_errors = self._space.of_model, self._space.to_errors(reported)
        impedance, ratio = np.split(abs(to_errors @ (state[of_model] - self._parameters)), 2)
        if impedance.max() > STALE_IMPEDANCE or ratio.max() > STALE_RATIO:
            self._parameters = state[of_model]
        if (network := self.network.with_errors(to_errors @ self._parameters)) is not self.network:
            self.use(network)
        state = state.copy()
        state[of_model] = self._parameters
        return state

    def point(self, forecast: Complexes, reported: frozenset[str], mean_state: Floats) -> OperatingPoint:
        return OperatingPoint(self._space, forecast, self.network, self._flow, reported, mean_state)
