"""What really happened that the appliance should tell of: disturbances, moves, outages and wrong records."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from appliance.common.arrays import Bools
from sim_pmu.scenario.schema import Scenario
from sim_pmu.scenario.timeline import Sag, ShortCircuit, SourceStep
from sim_pmu.simulation.world import Move, World
from sim_pmu.world.plant import DEAD_PU, DISTURBED
from sim_pmu.world.survey import differences

LIVE_V = 10.0  # a channel that reads less is on a dead section or a neutral, and cannot sag


@dataclass
class Disturbance:
    """Those that overlap are one. Times are seconds from the start."""

    begin: float
    end: float = math.inf
    changes: set[str] = field(default_factory=set)  # what the measured voltages did
    buses: set[str] = field(default_factory=set)  # those that were short-circuited

    @property
    def kinds(self) -> set[str]:
        """Those that are right for it. Where one phase falls and another rises, there are two."""
        if self.buses:
            return {"short_circuit"}
        return self.changes & {"interruption"} or self.changes

    @property
    def origin(self) -> str:
        return "feeder" if self.buses else "upstream"


@dataclass(eq=False)
class Outage:
    """Of the loads that lost their supply at the same tick."""

    begin: float
    elements: set[str]  # those that moved then
    loads: Bools  # those that are still without it
    first_back: float = math.inf
    end: float = math.inf


class Incidents:
    """A sag is judged by the voltages that the PMUs measure, so one that none of them sees is not due."""

    def __init__(self, scenario: Scenario, world: World) -> None:
        self._world, plant = world, world.plant
        self.differences = differences(plant.survey(), world.model.survey())
        self.outages: list[Outage] = []
        self.disturbances: list[Disturbance] = []
        # When, and the element in lower case. The world tells where the controls' elements start.
        self.moves = [(0.0, element) for element in sorted(self.differences.moved - {*plant.controlled})]
        self._open_lines: set[str] = set()
        self._cut_off = np.zeros_like(plant.cut_off)
        self._cut_off[world.modelled_loads] = world.model.cut_off  # what the model has dead is no news
        self._causes = [
            event
            for event in scenario.timeline
            if isinstance(event, Sag | ShortCircuit)
            or (isinstance(event, SourceStep) and abs(event.factor - 1) > DISTURBED)
        ]
        channels = (channel for pmu in scenario.served for channel in pmu.all_channels.values())
        self._probes = [plant.probe(channel) for channel in channels if channel.voltage and self._causes]
        self._calm_v = np.abs([probe() for probe in self._probes])
        self._open: Disturbance | None = None

    def observe(self, elapsed: float, moves: Sequence[Move]) -> None:
        """After each solution of the plant."""
        open_lines = {line.element.lower() for line in self._world.open_lines}
        moved = [*(move.element for move in moves), *sorted(open_lines ^ self._open_lines)]
        self._open_lines = open_lines
        self.moves += [(elapsed, element) for element in moved]
        self._follow_outages(elapsed, moved)
        self._follow_disturbances(elapsed)

    def _follow_outages(self, elapsed: float, moved: list[str]) -> None:
        before, self._cut_off = self._cut_off, self._world.plant.cut_off
        if (before == self._cut_off).all():
            return
        for outage in self.outages:
            if (outage.loads & ~self._cut_off).any():
                outage.loads &= self._cut_off
                outage.first_back = min(outage.first_back, elapsed)
                outage.end = math.inf if outage.loads.any() else elapsed
        if (lost := self._cut_off & ~before).any():
            self.outages.append(Outage(elapsed, set(moved), lost))

    def _follow_disturbances(self, elapsed: float) -> None:
        volts, live = np.abs([probe() for probe in self._probes]), self._calm_v > LIVE_V
        causes = [event for event in self._causes if event.active(elapsed)]
        buses = {event.bus.lower() for event in causes if isinstance(event, ShortCircuit)}
        changes = _changes((volts[live] / self._calm_v[live]).tolist()) if causes else set()
        if buses or changes:
            if not self._open:
                self._open = Disturbance(elapsed)
                self.disturbances.append(self._open)
            self._open.changes |= changes
            self._open.buses |= buses
            return
        if self._open:
            self._open.end = elapsed
        self._open, self._calm_v = None, volts


def _changes(ratios: list[float]) -> set[str]:
    """`ratios` has each measured voltage over its value before."""
    if ratios and max(ratios) < DEAD_PU:
        return {"interruption"}
    return {"sag" if ratio < 1 else "swell" for ratio in ratios if abs(ratio - 1) > DISTURBED}
