"""A feeder as plain arrays, in volts, siemens and kilowatts."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Floats, Indices

GROUND = -1

# What can move, by element name: a tap ratio, or the share in service (1 closed, 0 open).
# An element that is left out stands as in the feeder's file.
Positions = Mapping[str, float]


class Kind(Enum):
    SOURCE = "source"
    LINE = "line"
    SWITCH = "switch"
    CAPACITOR = "capacitor"
    TRANSFORMER = "transformer"
    REGULATOR = "regulator"
    OTHER = "other"


class Tap(NamedTuple):
    winding: int  # counted from 0
    lowest: float
    highest: float
    step: float


class Control(NamedTuple):
    """A regulator's own, in primary volts and ohms."""

    set_v: float
    band_v: float
    compensator_ohms: complex  # line drop compensation
    sensed: tuple[int, int] | None  # the two conductors that it sees between; None if it looks elsewhere


@dataclass(frozen=True, slots=True, eq=False)
class Element:
    name: str  # "Line.650632"
    kind: Kind
    phases: int
    terminals: Indices  # terminal × conductor: the node, or GROUND
    admittance: Complexes  # between all conductors, when closed and on the file's tap
    position: float = 1.0
    tap: Tap | None = None
    rated_amps: float = 0.0
    length_km: float = 0.0
    control: Control | None = None  # unless it is disabled

    @property
    def travel(self) -> tuple[float, float, float]:
        """The lowest and highest position, and the step between two."""
        return self.tap[1:] if self.tap else (0.0, 1.0, 1.0)

    @property
    def rewires(self) -> bool:
        """Whether moving it changes what is joined to what."""
        return not self.tap and self.kind is not Kind.CAPACITOR

    def admittance_at(self, position: float) -> Complexes:
        if self.tap is None:
            return self.admittance * position
        turns = np.ones(self.terminals.shape)
        turns[self.tap.winding] = self.position / position
        return self.admittance * np.outer(turns, turns)


@dataclass(frozen=True)
class Legs:
    """Each load is one leg a phase: an equal share of its power, drawn between two nodes."""

    load: Indices
    ends: Indices  # leg × 2
    rated_v: Floats
    zip_p: Floats  # 3 × leg: the shares of constant impedance, current and power
    zip_q: Floats
    lowest_pu: Floats  # outside these voltages a leg is a constant impedance
    highest_pu: Floats

    def __len__(self) -> int:
        return len(self.load)

    @cached_property
    def share(self) -> Floats:
        return np.asarray(1 / np.bincount(self.load)[self.load])


class Shape(NamedTuple):
    """A load shape: multiples of the nameplate at even steps, repeating."""

    step_s: float
    values: Floats


@dataclass(frozen=True)
class Feeder:
    path: Path
    nodes: list[str]  # "bus.node"
    base_v: Floats  # to ground
    nominal_hz: float
    reference: int  # the node that angles are measured from
    elements: dict[str, Element]
    source_volts: dict[str, Complexes]  # behind each source's impedance, by conductor
    loads: list[str]  # generators, PV systems and storage are loads too, with negative power
    nameplate: Complexes  # kW + j kvar
    rating_kva: Floats  # of generators, PV systems and storage; 0 for a consumer
    legs: Legs
    shapes: dict[int, Shape]  # by load
    coordinates: dict[str, tuple[float, float]]  # by bus

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.nodes)}

    @cached_property
    def load_index(self) -> dict[str, int]:
        return {name.lower(): index for index, name in enumerate(self.loads)}

    @cached_property
    def buses(self) -> dict[str, int]:
        names = dict.fromkeys(self.bus_of(node) for node in range(len(self.nodes)))
        return {name: index for index, name in enumerate(names)}

    @cached_property
    def bus_of_load(self) -> Indices:
        """By its place in `buses`."""
        buses = np.zeros(len(self.loads), int)
        buses[self.legs.load] = [
            self.buses[self.bus_of(node)] for node in self.legs.ends.max(axis=1).tolist()
        ]
        return buses

    @cached_property
    def phase_of(self) -> Indices:
        """Each node's number on its bus."""
        return np.array([int(name.rpartition(".")[2]) for name in self.nodes])

    @cached_property
    def branches(self) -> list[Element]:
        """The elements that join two buses, the open ones last."""
        joining = (
            e for e in self.elements.values() if e.kind is not Kind.SOURCE and len(self.buses_of(e)) > 1
        )
        return sorted(joining, key=lambda element: not element.position)

    @cached_property
    def across_legs(self) -> sparse.csr_array:
        """Leg × node: takes node voltages to the voltage across each leg."""
        legs, side = np.nonzero(self.legs.ends != GROUND)
        entries = (1.0 - 2 * side, (legs, self.legs.ends[legs, side]))
        return sparse.csr_array(entries, shape=(len(self.legs), len(self.nodes)))

    @cached_property
    def sum_legs(self) -> sparse.csr_array:
        """Load × leg: adds up each load's legs."""
        entries = (np.ones(len(self.legs)), (self.legs.load, np.arange(len(self.legs))))
        return sparse.csr_array(entries, shape=(len(self.loads), len(self.legs)))

    def over_legs(self, power: Complexes) -> Complexes:
        """Each load's power shared equally among its legs."""
        return power[self.legs.load] * self.legs.share

    def bus_of(self, node: int) -> str:
        return self.nodes[node].rpartition(".")[0]

    def buses_of(self, element: Element) -> list[str]:
        return list(
            dict.fromkeys(
                self.bus_of(node) for node in element.terminals.max(axis=1).tolist() if node != GROUND
            )
        )

    def element(self, name: str) -> Element | None:
        """The element of that name, in any letter case."""
        kind, _, rest = name.lower().partition(".")
        return self.elements.get(f"{kind.capitalize()}.{rest}")

    def position(self, name: str, positions: Positions) -> float:
        return positions.get(name, self.elements[name].position)
