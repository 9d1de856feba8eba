"""What each single operation of a tap, capacitor or switch would do to the readings and the outputs."""

from typing import NamedTuple

import numpy as np

from appliance.arrays import Bools, Complexes, Floats
from appliance.estimation.channels import Channels
from appliance.estimation.linear import Conditions
from appliance.estimation.outputs import output_values
from appliance.grid.feeder import Element, Feeder, Kind, Positions
from appliance.grid.network import Network
from appliance.grid.powerflow import FixedPoint, NoSolutionError
from appliance.grid.probes import probe_matrix

MAX_MOVES = 48  # each costs a power flow in every cycle; switches past the limit are known only from reports
ORDER = (Kind.SOURCE, Kind.REGULATOR, Kind.CAPACITOR, Kind.SWITCH)


class Moves(NamedTuple):
    """Effects are for one unit of position: the same in either direction, and for a tap, at any distance."""

    elements: list[Element]
    readings: Complexes  # move × channel
    outputs: Floats  # move × output
    live: list[Bools]  # the nodes that are energised after each


class MoveTable:
    """Keeps a factored network for each move, since the positions seldom change."""

    def __init__(self, feeder: Feeder, channels: Channels) -> None:
        self._channels = channels
        self._movable = [e for kind in ORDER for e in feeder.elements.values() if e.kind is kind]
        self._base: Network | None = None
        self._trials: list[tuple[Element, float, FixedPoint]] = []

    def effects(self, conditions: Conditions, state: Floats, near: Complexes) -> Moves:
        if conditions.network is not self._base:
            self._base, self._trials = conditions.network, self._plan(conditions.network)

        def observed(flow: FixedPoint) -> tuple[Complexes, Floats]:
            volts = conditions._replace(flow=flow).solve(state[:, None], near)[:, 0]
            readings = probe_matrix(flow.network, self._channels.probes) @ volts
            return readings * conditions.space.channel_gain(state), output_values(conditions, state, volts)

        readings, outputs = observed(FixedPoint(conditions.network))
        elements, on_readings, on_outputs, live = [], [], [], []
        for element, distance, flow in self._trials:
            try:
                moved_readings, moved_outputs = observed(flow)
            except NoSolutionError:  # a move that the feeder could not bear is no candidate
                continue
            elements.append(element)
            on_readings.append((moved_readings - readings) / distance)
            on_outputs.append((moved_outputs - outputs) / distance)
            live.append(flow.network.live)
        shape = len(elements)
        return Moves(
            elements,
            np.reshape(on_readings, (shape, len(readings))),
            np.reshape(on_outputs, (shape, len(outputs))),
            live,
        )

    def _plan(self, network: Network) -> list[tuple[Element, float, FixedPoint]]:
        # What has moved once is the likeliest to move again.
        moved = [network.feeder.elements[name] for name in network.positions]
        elements = list({element.name: element for element in [*moved, *self._movable]}.values())
        trials = []
        for element in elements[:MAX_MOVES]:
            position = network.position(element.name)
            distance = element.tap.step if element.tap else -position or 1.0
            positions: Positions = {**network.positions, element.name: position + distance}
            trials.append((element, distance, FixedPoint(network.at(positions))))
        return trials
