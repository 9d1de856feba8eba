"""The plant, driven by homes, weather, the source and a scenario's timeline."""

from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes
from sim_pmu.scenario.schema import Scenario
from sim_pmu.scenario.timeline import (
    LoadStep,
    OnLoads,
    Operation,
    Sag,
    ShortCircuit,
    Solar,
    SourceStep,
    Switch,
    Tap,
    in_force,
)
from sim_pmu.world.households import Demand
from sim_pmu.world.plant import Plant
from sim_pmu.world.wander import Source, Wander


class Move(NamedTuple):
    cause: Operation
    position: float | bool


class World:
    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.plant = Plant(scenario.feeder)
        if ohms := scenario.source.ohms:
            self.plant.set_source_impedance(complex(*ohms), complex(*(scenario.source.zero_ohms or ohms)))
        self._unbalance = scenario.source.factors
        self._short_circuits: list[ShortCircuit] = []
        self._timeline = scenario.timeline
        self._load = {name: place for place, name in enumerate(self.plant.loads)}
        self._forecast = self.plant.nameplate * scenario.loads.scale
        homes, source, sky = rng.spawn(3)
        self._demand = Demand(self._forecast, scenario.loads.forecast_error, homes)
        self.source = Source(scenario.source.wander_pu, scenario.source.offset_hz, source)
        self._cloud = Wander(0.3, 60.0, sky)
        self._as_planned = Plant(scenario.feeder)
        self._as_planned.solve(self._forecast)
        operated = {event.element.lower() for event in self._timeline if isinstance(event, Operation)}
        self._rest = {element: self.plant.position(element) for element in operated}
        self._holding: dict[str, Tap | Switch] = {}

    @property
    def forecast_voltages_pu(self) -> Complexes:
        """What is known with no instrument: forecast loads, a steady source, and the switches' positions."""
        return self._as_planned.voltages_pu

    def advance(self, elapsed: float) -> list[Move]:
        moves = self._operate(elapsed)
        self.source.advance(elapsed)
        self._set_sources(elapsed)
        self._set_short_circuits(elapsed)
        steps = [step.factor for step in in_force(self._timeline, SourceStep, elapsed) if not step.source]
        self.plant.solve(self._power(elapsed), self.source.level * float(np.prod(steps)))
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
        power = self._demand.power(elapsed)
        for step in in_force(self._timeline, LoadStep, elapsed):
            power[self.places(step)] *= step.factor
        sunshine = min(max(0.7 + self._cloud.at(elapsed), 0.1), 1.0)
        for solar in in_force(self._timeline, Solar, elapsed):
            power[self.places(solar)] -= solar.kw * sunshine
        return power

    def _operate(self, elapsed: float) -> list[Move]:
        """The operation that began last holds its element. With none in force the element goes back."""
        operations: list[Tap | Switch] = [*in_force(self._timeline, Tap, elapsed)]
        operations += in_force(self._timeline, Switch, elapsed)
        operations.sort(key=lambda event: -event.age(elapsed))
        holding = {event.element.lower(): event for event in operations}
        moves = [
            Move(event, event.tap if isinstance(event, Tap) else event.closed)
            for element, event in holding.items()
            if self._holding.get(element) is not event
        ]
        moves += [
            Move(event, self._rest[name]) for name, event in self._holding.items() if name not in holding
        ]
        self._holding = holding
        for move in moves:
            self.plant.move(move.cause.element, move.position)
            self._as_planned.move(move.cause.element, move.position)
            self._as_planned.solve(self._forecast)
        return moves
