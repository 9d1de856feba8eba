"""The plant, driven by homes, weather, the source and a scenario's timeline."""

from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes
from sim_pmu.scenario.schema import Scenario
from sim_pmu.scenario.timeline import (
    LoadStep,
    OnLoads,
    OpenLine,
    Operation,
    Sag,
    ShortCircuit,
    Solar,
    SourceStep,
    Switch,
    Tap,
    in_force,
)
from sim_pmu.simulation.items import Truth
from sim_pmu.world.households import Demand
from sim_pmu.world.plant import Plant
from sim_pmu.world.wander import Source, Wander


class Move(NamedTuple):
    element: str  # in lower case
    position: float | bool
    cause: Operation | None = None  # none where a control made it


class World:
    """`plant` is the truth. `model` is the appliance's feeder, with forecast loads and the true positions."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        homes, source, sky, lines = rng.spawn(4)
        changes = scenario.plant
        self.plant = Plant(changes.feeder or scenario.feeder, changes.controls, changes.edits)
        if changes.impedance_scatter:
            self.plant.scatter_impedances(changes.impedance_scatter, lines)
        if ohms := scenario.source.ohms:
            self.plant.set_source_impedance(complex(*ohms), complex(*(scenario.source.zero_ohms or ohms)))
        self._unbalance = scenario.source.factors
        self._short_circuits: list[ShortCircuit] = []
        self.open_lines: list[OpenLine] = []
        self._timeline = scenario.timeline
        self._load = {name: place for place, name in enumerate(self.plant.loads)}
        self._daily = scenario.loads.daily
        self._demand = Demand(
            self.plant.nameplate * scenario.loads.scale, scenario.loads.forecast_error, homes
        )
        self.source = Source(scenario.source.wander_pu, scenario.source.offset_hz, source)
        self._cloud = Wander(0.3, 60.0, sky)
        self.model = Plant(scenario.feeder)
        self._forecast = self.model.nameplate * scenario.loads.scale
        self.model.solve(self._forecast)
        node = {name: place for place, name in enumerate(self.plant.nodes)}
        self._modelled_nodes = np.array([node[name] for name in self.model.nodes], np.intp)
        self.modelled_loads = np.array([self._load[name] for name in self.model.loads], np.intp)
        self._controlled = {
            name: self.model.position(name) for name in self.plant.controlled if self.model.has(name)
        }
        self._started = False
        self._rest: dict[str, float | bool] = {}
        self._holding: dict[str, Tap | Switch] = {}

    def truth(self, time: float) -> Truth:
        voltages, power = self.plant.voltages_pu[self._modelled_nodes], self.plant.drawn[self.modelled_loads]
        return Truth(time, voltages, self.model.voltages_pu, power)

    def advance(self, elapsed: float) -> list[Move]:
        moves = self._operate(elapsed)
        self._move(moves, in_force(self._timeline, OpenLine, elapsed))
        self.source.advance(elapsed)
        self._set_sources(elapsed)
        self._set_short_circuits(elapsed)
        steps = [step.factor for step in in_force(self._timeline, SourceStep, elapsed) if not step.source]
        level = self.source.level * float(np.prod(steps))
        # The controls were at work before the run began, so they start settled.
        self.plant.solve(self._power(elapsed), level, elapsed if self._started else None)
        if moves or self.plant.controls_acted or not self._started:
            moves += self._control_moves(moves)
        self._started = True
        return moves

    def places(self, event: OnLoads) -> list[int]:
        return [self._load[name.lower()] for name in event.loads]

    def _set_sources(self, elapsed: float) -> None:
        """Factors that are in force together multiply."""
        for name in self.plant.sources:
            self.plant.set_source(1, name)
        self.plant.set_source(self._unbalance)
        for sag in in_force(self._timeline, Sag, elapsed):
            self.plant.supply(sag.source).factors *= sag.factors
        for step in in_force(self._timeline, SourceStep, elapsed):
            if step.source:
                self.plant.supply(step.source).factors *= step.factor

    def _set_short_circuits(self, elapsed: float) -> None:
        if (present := in_force(self._timeline, ShortCircuit, elapsed)) != self._short_circuits:
            self._short_circuits = present
            self.plant.clear_short_circuits()
            for fault in present:
                self.plant.short_circuit(fault.bus, fault.phases, fault.ohms, fault.earth)

    def _power(self, elapsed: float) -> Complexes:
        power = self._demand.power(elapsed) * self._daily.factor(elapsed)
        for step in in_force(self._timeline, LoadStep, elapsed):
            power[self.places(step)] *= step.factor
        sunshine = min(max(0.7 + self._cloud.at(elapsed), 0.1), 1.0)
        for solar in in_force(self._timeline, Solar, elapsed):
            power[self.places(solar)] -= solar.kw * sunshine
        return power

    def _control_moves(self, operations: list[Move]) -> list[Move]:
        before = self._controlled | {move.element: move.position for move in operations}
        self._controlled = {name: self.plant.position(name) for name in self._controlled}
        moves = [Move(name, now) for name, now in self._controlled.items() if abs(now - before[name]) > 1e-9]
        for move in moves:
            self.model.move(move.element, move.position)
            self.model.solve(self._forecast)
        return moves

    def _move(self, moves: list[Move], open_lines: list[OpenLine]) -> None:
        """Lines are opened afresh after the moves, so that closing a switch mends no broken conductor."""
        if not moves and open_lines == self.open_lines:
            return
        for feeder in self.plant, self.model:
            for line in self.open_lines:
                feeder.close_line(line.element)
            for move in moves:
                feeder.move(move.element, move.position)
            for line in open_lines:
                feeder.open_line(line.element, line.phases)
        self.open_lines = open_lines
        self.model.solve(self._forecast)

    def _operate(self, elapsed: float) -> list[Move]:
        """The operation that began last holds its element. With none in force the element goes back."""
        operations: list[Tap | Switch] = [*in_force(self._timeline, Tap, elapsed)]
        operations += in_force(self._timeline, Switch, elapsed)
        operations.sort(key=lambda event: -event.age(elapsed))
        holding = {event.element.lower(): event for event in operations}
        self._rest |= {name: self.plant.position(name) for name in holding if name not in self._holding}
        moves = [
            Move(element, event.tap if isinstance(event, Tap) else event.closed, event)
            for element, event in holding.items()
            if self._holding.get(element) is not event
        ]
        moves += [
            Move(name, self._rest[name], event)
            for name, event in self._holding.items()
            if name not in holding
        ]
        self._holding = holding
        return moves
