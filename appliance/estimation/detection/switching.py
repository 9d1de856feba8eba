"""What each single operation of a tap, capacitor or switch would do to the readings and the outputs."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Bools, Complexes, Floats, Singles
from appliance.estimation.measurements.phasors import Channels
from appliance.estimation.model.linearisation import OperatingPoint
from appliance.estimation.model.outputs import output_values
from appliance.grid.feeder import Element, Feeder, Kind
from appliance.grid.network import Network
from appliance.grid.powerflow import FixedPoint, NoSolutionError
from appliance.grid.probes import probe_matrix

MAX_MOVES = 48  # each costs a factored network; switches past the limit are known only from reports
STALE_PU = 0.005
NO_CURRENT = 0.02  # of what flowed before
LEAST_CARRIED = 0.01  # of the conductor's rating
ORDER = (Kind.SOURCE, Kind.REGULATOR, Kind.CAPACITOR, Kind.SWITCH)


class Moves(NamedTuple):
    """Effects are for one unit of position: the same in either direction, and for a tap, at any distance."""

    elements: list[Element]
    readings: Complexes  # move × channel
    outputs: Singles  # move × output
    carried: Floats  # move × channel: the amperes that flow only while that switch is closed, else 0
    live: list[Bools]  # the nodes that are energised after each


class _Trial(NamedTuple):
    element: Element
    distance: float
    flow: FixedPoint
    probes: sparse.csr_array


class MoveTable:
    """Keeps a factored network for each move, and their effects for as long as the feeder stays near."""

    def __init__(self, feeder: Feeder, channels: Channels) -> None:
        self._feeder, self._channels = feeder, channels
        self._movable = [e for kind in ORDER for e in feeder.elements.values() if e.kind is kind]
        self._planned: tuple[Network, list[_Trial]] | None = None
        self._known: tuple[Complexes, Moves] | None = None

    def effects(self, conditions: OperatingPoint, state: Floats, volts: Complexes) -> Moves:
        if self._planned is None or self._planned[0] is not conditions.network:
            self._planned, self._known = (conditions.network, self._plan(conditions.network)), None
        if self._known is None or (abs(volts - self._known[0]) / self._feeder.base_v).max() > STALE_PU:
            self._known = volts, self._try(self._planned[1], conditions, state, volts)
        return self._known[1]

    def _plan(self, network: Network) -> list[_Trial]:
        # What has moved once is the likeliest to move again.
        moved = [self._feeder.elements[name] for name in network.positions]
        elements = list({element.name: element for element in [*moved, *self._movable]}.values())
        trials = []
        for element in elements[:MAX_MOVES]:
            position = network.position(element.name)
            distance = element.tap.step if element.tap else -position or 1.0
            after = network.at({**network.positions, element.name: position + distance})
            trials.append(
                _Trial(element, distance, FixedPoint(after), probe_matrix(after, self._channels.probes))
            )
        return trials

    def _try(self, trials: list[_Trial], conditions: OperatingPoint, state: Floats, near: Complexes) -> Moves:
        space, network = conditions.space, conditions.network
        cases, gain = space.cases(conditions.forecast, state[:, None]), space.channel_gain(state)

        def observed(flow: FixedPoint, probes: sparse.csr_array) -> tuple[Complexes, Floats]:
            volts = flow.solve(cases, near)[:, 0]
            return gain * (probes @ volts), output_values(conditions, state, volts)

        readings, outputs = observed(FixedPoint(network), probe_matrix(network, self._channels.probes))
        moves = Moves(
            elements=[trial.element for trial in trials],
            readings=np.zeros((len(trials), len(readings)), complex),
            outputs=np.zeros((len(trials), len(outputs)), np.float32),
            carried=np.zeros((len(trials), len(readings))),
            live=[trial.flow.network.live for trial in trials],
        )
        for row, trial in enumerate(trials):
            with suppress(NoSolutionError):  # a move that the feeder could not bear explains nothing
                moved_readings, moved_outputs = observed(trial.flow, trial.probes)
                moves.readings[row] = (moved_readings - readings) / trial.distance
                moves.outputs[row] = (moved_outputs - outputs) / trial.distance
                if trial.element.rewires:
                    moves.carried[row] = self._carried(readings, moved_readings, trial.distance > 0)
        return moves

    def _carried(self, before: Complexes, after: Complexes, closing: bool) -> Floats:
        closed, opened = abs(after if closing else before), abs(before if closing else after)
        clear = ~self._channels.is_voltage & (closed > LEAST_CARRIED * self._channels.nominal)
        return np.where(clear & (opened < NO_CURRENT * closed), closed, 0)
