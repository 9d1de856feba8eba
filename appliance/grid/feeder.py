"""A feeder as plain arrays, in volts, siemens and kilowatts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy import sparse

from appliance.common.arrays import Bools, Complexes, Floats, Indices

GROUND = -1
FUSES = ".fuses"

# How the feeder stands. What is left out stands as in the feeder's file.
#   "Transformer.reg1": its tap ratio            "Capacitor.c1", "Line.l1": 1 closed, 0 open
#   "Line.l1.2": the same, for one conductor     "Transformer.t1.fuses": the same, for all its phases
#   "Load.home": the node of its bus that it hangs on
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


class CapacitorControl(NamedTuple):
    """A capacitor's own. Its settings are in primary volts, amperes or kvar."""

    quantity: (
        Literal["voltage", "current", "kvar"] | None
    )  # None if it goes by anything else, such as a clock
    element: str  # where it measures
    conductors: list[int]  # of that element, counted over all its terminals
    on: float
    off: float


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
    capacitor_control: CapacitorControl | None = None
    open_admittance: Complexes | None = None  # the charging of a line that the file opens at one end only

    @property
    def travel(self) -> tuple[float, float, float]:
        """The lowest and highest position, and the step between two."""
        return self.tap[1:] if self.tap else (0.0, 1.0, 1.0)

    @property
    def reach(self) -> tuple[float, float]:
        """Of its position. That of a tap under control counts steps from a start that may be wrong."""
        lowest, highest, _ = self.travel
        return (2 * lowest - highest, 2 * highest - lowest) if self.control else (lowest, highest)

    @property
    def rewires(self) -> bool:
        """Whether moving it changes what is joined to what."""
        return not self.tap and self.kind is not Kind.CAPACITOR

    def admittance_at(self, position: float) -> Complexes:
        if self.open_admittance is not None and not position:
            return self.open_admittance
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
    lowest_pu: Floats  # those shares hold between these voltages
    highest_pu: Floats
    outer_p: Floats  # past a limit, a leg is the impedance that these shares give at the limit
    outer_q: Floats
    floor_pu: Floats  # but on the way down to here, it turns into its rated impedance

    def __len__(self) -> int:
        return len(self.load)

    @cached_property
    def share(self) -> Floats:
        return np.asarray(1 / np.bincount(self.load)[self.load])

    @cached_property
    def steps_at_limits(self) -> Bools:
        return np.asarray(((self.outer_p != self.zip_p) | (self.outer_q != self.zip_q)).any(axis=0))


class Shape(NamedTuple):
    """A load shape: multiples of the nameplate at even steps, repeating."""

    step_s: float
    values: Floats
    q_values: Floats | None = None  # where Q does not follow P
    full: complex | None = None  # what a value of 1 stands for, where that is not the nameplate

    def power(self, typical: complex, seconds: float) -> complex:
        # As in OpenDSS, the first value is that of the first step's end.
        index, part = divmod(seconds / self.step_s - 1, 1)
        p, q = (
            values.take([int(index), int(index) + 1], mode="wrap") @ [1 - part, part]
            for values in (self.values, self.values if self.q_values is None else self.q_values)
        )
        full = typical if self.full is None else self.full
        return complex(full.real * p, full.imag * q)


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
    earthed: tuple[int, ...] = ()  # neutrals that a load's `Rneut` earths solidly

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
    def bus_of_node(self) -> Indices:
        """By its place in `buses`."""
        return np.array([self.buses[self.bus_of(node)] for node in range(len(self.nodes))])

    @cached_property
    def bus_of_load(self) -> Indices:
        """By its place in `buses`."""
        buses = np.zeros(len(self.loads), int)
        buses[self.legs.load] = self.bus_of_node[self.legs.ends.max(axis=1)]
        return buses

    @cached_property
    def first_leg(self) -> Indices:
        """By load, and one past the last: a load's legs follow each other."""
        return np.searchsorted(self.legs.load, np.arange(len(self.loads) + 1))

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

    def legs_at(self, nodes: Bools) -> Bools:
        """Those with an end on any of these nodes."""
        return np.asarray(np.append(nodes, False)[self.legs.ends].any(axis=1))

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
        if name in positions:
            return positions[name]
        if (load := self.load_named(name)) is not None:
            return float(self.phase_of[self.legs.ends[self.first_leg[load], 0]])
        return self.elements[name].position if name in self.elements else 1.0

    def load_named(self, name: str) -> int | None:
        """The load of a name such as "Load.home"."""
        return self.load_index.get(name[5:].lower()) if name.startswith("Load.") else None

    def conductor_named(self, name: str) -> tuple[Element, int] | None:
        """The line and its conductor, counted from 0, of a name such as "Line.l1.2"."""
        line, _, number = name.rpartition(".")
        if name in self.elements or line not in self.elements or not line.startswith("Line."):
            return None
        element = self.elements[line]
        return (element, int(number) - 1) if number in map(str, range(1, 1 + element.phases)) else None

    def connection(self, load: str, phase: int) -> str:
        """As OpenDSS writes it, for a single-phase load on that phase."""
        node, back = self.legs.ends[self.first_leg[self.load_index[load.removeprefix("Load.").lower()]]]
        return f"{self.bus_of(node)}.{phase}" + ("" if back == GROUND else f".{self.phase_of[back]}")

    def part_of(self, name: str) -> Element | None:
        """The element that a position's name means, whole or in part. None for a load."""
        found = self.conductor_named(name)
        return found[0] if found else self.elements.get(name) or self.elements.get(name.removesuffix(FUSES))

    def with_phases(self, positions: Positions) -> Self:
        """With each load on the phase that the positions give it."""
        ends = self.legs.ends.copy()
        for name, phase in positions.items():
            if (load := self.load_named(name)) is not None:
                leg = self.first_leg[load]
                ends[leg, 0] = self.node_index[f"{self.bus_of(ends[leg, 0])}.{phase:.0f}"]
        return (
            self
            if np.array_equal(ends, self.legs.ends)
            else replace(self, legs=replace(self.legs, ends=ends))
        )
