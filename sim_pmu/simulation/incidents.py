"""What really happened that the appliance should tell of: disturbances, and equipment that moved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sim_pmu.scenario.schema import Scenario
from sim_pmu.scenario.timeline import Sag, ShortCircuit, SourceStep
from sim_pmu.simulation.world import Move
from sim_pmu.world.plant import DEAD_PU, DISTURBED, Plant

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


class Incidents:
    """A sag is judged by the voltages that the PMUs measure, so one that none of them sees is not due."""

    def __init__(self, scenario: Scenario, plant: Plant) -> None:
        self.disturbances: list[Disturbance] = []
        self.moves: list[tuple[float, str]] = []  # when, and the element in lower case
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
        self.moves += [(elapsed, move.element) for move in moves]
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
