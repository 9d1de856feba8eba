"""The feeder's admittance matrix at one set of tap and switch positions, factored and ready to solve."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from appliance.common.arrays import Bools, Complexes, Floats, Indices
from appliance.grid.feeder import FUSES, GROUND, Element, Feeder, Kind, Positions

OPEN_SIEMENS = 1e-11  # OpenDSS leaves 1e-12 on a conductor that is open
SOLID_SIEMENS = 1e6  # as OpenDSS earths a load's neutral
TURN = np.exp(2j * np.pi / 3)
SEQUENCES = np.array([[1, 1, 1], [TURN**2, TURN, 1], [TURN, TURN**2, 1]])  # phase × positive, negative, zero


class Network:
    """`admittance @ volts = source_amps @ source − across_legs.T @ extra_amps`.

    As in OpenDSS, the matrix holds each load's nominal admittance, which gives a floating neutral a
    reference; `extra_amps` is what a leg draws beyond that. A dead node's row says that it is at 0 V.
    """

    def __init__(
        self,
        feeder: Feeder,
        positions: Positions,
        errors: Complexes | None = None,
        like: "Network | None" = None,
    ) -> None:
        """`errors` are the logarithms of each element's impedance over its file's, then of each one's ratio.

        `like` is another network of the same feeder, whose unchanging parts are used again.
        """
        self.positions, self.errors = positions, errors
        self._stamps: _Stamps = like._stamps if like else _Stamps(feeder)
        same = like if like and like.positions == positions else None
        self.feeder: Feeder = same.feeder if same else self._stamps.feeder.with_phases(positions)
        self.live: Bools = same.live if same else self._stamps.energised(positions)
        feeder, self._values = self.feeder, self._stamps.values_at(positions, self.live, errors)
        self.live_legs: Bools = np.all(self.live[feeder.legs.ends] | (feeder.legs.ends == GROUND), axis=1)
        consumed = feeder.over_legs(np.where(feeder.rating_kva > 0, 0, feeder.nameplate))
        self.leg_admittance: Complexes = 1e3 * consumed.conj() / feeder.legs.rated_v**2 * self.live_legs
        across, keep = feeder.across_legs, sparse.diags_array(self.live.astype(float))
        loaded = (
            self._stamps.matrix(self._values) + across.T @ sparse.diags_array(self.leg_admittance) @ across
        )
        if feeder.earthed:
            loaded += sparse.diags_array(
                SOLID_SIEMENS * np.bincount(feeder.earthed, minlength=len(self.live))
            )
        self.admittance = sparse.csc_array(keep @ loaded @ keep + sparse.diags_array(1.0 - self.live))
        self.source_amps = _source_amps(feeder, positions)

    def at(self, positions: Positions) -> "Network":
        return self if positions == self.positions else Network(self.feeder, positions, self.errors, self)

    def with_errors(self, errors: Complexes) -> "Network":
        same = not errors.any() if self.errors is None else np.array_equal(errors, self.errors)
        return self if same else Network(self.feeder, self.positions, errors, self)

    def position(self, name: str) -> float:
        return self.feeder.position(name, self.positions)

    def live_at(self, positions: Positions) -> Bools:
        """The nodes that other positions would energise."""
        return self._stamps.energised(positions)

    def matrix_of(self, elements: Iterable[Element]) -> sparse.csr_array:
        """The admittance matrix of these elements alone."""
        counted = np.zeros(len(self._stamps.values))
        for element in elements:
            counted[self._stamps.spans[element.name]] = 1
        return self._stamps.matrix(self._values * counted)

    def admittance_of(self, element: Element) -> Complexes:
        return self._values[self._stamps.spans[element.name]].reshape(element.admittance.shape)

    @property
    def conductors(self) -> sparse.csr_array:
        """Node × conductor: 1 where they meet. They are all elements' conductors, one after another."""
        return self._stamps.layout.meeting

    def first_conductor(self, element: Element) -> int:
        return int(self._stamps.layout.conductor[self._stamps.spans[element.name].start])

    def error_slopes(self, volts: Complexes, for_ratios: Complexes | None = None) -> sparse.csr_array:
        """Conductor × error: how the current into each conductor changes, while the voltages stand still."""
        layout = self._stamps.layout
        shape = layout.meeting.shape[1], len(self.feeder.elements)
        parts = [
            sparse.csr_array(
                (-values * np.append(at, 0)[self._stamps.columns], (layout.conductor, layout.element)),
                shape=shape,
            )
            for values, at in (
                (layout.series(self._values), volts),
                (layout.turns * self._values, volts if for_ratios is None else for_ratios),
            )
        ]
        return sparse.csr_array(sparse.hstack(parts))

    def spent_va(self, volts: Complexes) -> Complexes:
        """By element: the power that its impedance takes."""
        at_conductors = self.conductors.T @ volts
        return np.asarray(-at_conductors @ self.error_slopes(volts).conj())[: len(self.feeder.elements)]

    @cached_property
    def factors(self) -> SuperLU:
        return factor(self.admittance)


def factor(matrix: sparse.csc_array) -> SuperLU:
    # Radial feeders fill in least under a symmetric ordering, and have no dense blocks worth padding.
    try:
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1)
    except RuntimeError as error:  # SuperLU's word for a singular matrix
        raise np.linalg.LinAlgError(str(error)) from error


class _Stamps:
    """Every element's matrix entries in one flat list, so that a move rewrites only its own."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        elements = feeder.elements.values()
        self.values = np.concatenate([e.admittance_at(e.position).ravel() for e in elements])
        self.rows = np.concatenate([np.repeat(e.terminals, e.terminals.size) for e in elements])
        self.columns = np.concatenate([np.tile(e.terminals.ravel(), e.terminals.size) for e in elements])
        ends = np.cumsum([e.admittance.size for e in elements])
        self.spans = {
            e.name: slice(end - e.admittance.size, end) for e, end in zip(elements, ends, strict=True)
        }
        links = [(number, *link) for number, e in enumerate(elements) for link in _conducting(e)]
        self.link_element, self.link_conductor, self.link_from, self.link_to = (
            np.array(links, int).reshape(-1, 4).T
        )
        self.names = [*feeder.elements]
        self.numbers = {name: number for number, name in enumerate(feeder.elements)}
        self.closed = np.array([e.position > 0 for e in elements])
        # A neutral is among the nodes that no source would reach, were everything closed.
        unfed = ~self._reach(np.ones(len(links), bool), feeder.source_volts)[1]
        earthed = np.array([*feeder.earthed, *(node for e in elements for node in _earthed(e))], int)
        self.earthed = earthed[unfed[earthed]]
        legs = np.vstack([feeder.legs.ends, feeder.legs.ends[:, ::-1]])
        self.returns = legs[(legs != GROUND).all(axis=1) & unfed[legs[:, 1]]]  # a phase and its neutral

    @cached_property
    def layout(self) -> "_Layout":
        return _Layout.of(self.feeder)

    def values_at(self, positions: Positions, live: Bools, errors: Complexes | None) -> Complexes:
        values, elements = self.values.copy(), self.feeder.elements
        for name in positions.keys() & elements.keys():
            values[self.spans[name]] = elements[name].admittance_at(positions[name]).ravel()
        for name, position in positions.items():
            if not position and name not in elements and name.endswith(FUSES):
                values[self.spans[name.removesuffix(FUSES)]] = 0
        # A dead conductor beside live ones floats. Held at 0 V, it would act as an earth wire.
        closed = self._closed(positions)
        carrying = closed & live[self.link_from]
        for link in np.flatnonzero(~carrying & np.isin(self.link_element, self.link_element[carrying])):
            if (element := elements[self.names[self.link_element[link]]]).name.startswith("Line."):
                admittance = values[self.spans[element.name]].reshape(element.admittance.shape)
                _open_conductor(admittance, self.link_conductor[link])
        if errors is None:
            return values
        layout, (impedance, ratio) = self.layout, np.split(errors, 2)
        values += layout.series(values) * np.expm1(-impedance)[layout.element]
        return np.asarray(values * np.exp(-layout.turns * ratio.real[layout.element]))

    def matrix(self, values: Complexes) -> sparse.csr_array:
        kept, size = (self.rows != GROUND) & (self.columns != GROUND), len(self.feeder.nodes)
        return sparse.csr_array((values[kept], (self.rows[kept], self.columns[kept])), shape=(size, size))

    def energised(self, positions: Positions) -> Bools:
        sources = [name for name in self.feeder.source_volts if self.feeder.position(name, positions)]
        island, fed = self._reach(self._closed(positions), sources)
        # A neutral is live with the loads that return through it, and with a live bus where it is earthed.
        phase, neutral = self.returns.T
        in_use = neutral[fed[phase]]
        if len(self.earthed):
            bus = self.feeder.bus_of_node
            in_use = np.append(in_use, self.earthed[np.isin(bus[self.earthed], bus[fed])])
        return fed | np.isin(island, island[in_use])

    def _reach(self, closed: Bools, sources: Iterable[str]) -> tuple[Indices, Bools]:
        """By node: its island over the closed links, and whether one of these sources feeds that."""
        size = len(self.feeder.nodes)
        links = (np.ones(closed.sum()), (self.link_from[closed], self.link_to[closed]))
        _, island = connected_components(sparse.csr_array(links, shape=(size, size)), directed=False)
        ends = (node for name in sources for node in self.feeder.elements[name].terminals.flat)
        fed = [node for node in ends if node != GROUND]
        return island, np.isin(island, island[fed])

    def _closed(self, positions: Positions) -> Bools:
        """By link."""
        closed, broken = self.closed.copy(), np.zeros(len(self.link_element), bool)
        for name, position in positions.items():
            if name in self.numbers:
                closed[self.numbers[name]] = position > 0
            elif not position and (found := self.feeder.conductor_named(name)):
                broken |= (self.link_element == self.numbers[found[0].name]) & (
                    self.link_conductor == found[1]
                )
            elif not position and name.endswith(FUSES):
                broken |= self.link_element == self.numbers[name.removesuffix(FUSES)]
        return np.asarray(closed[self.link_element] & ~broken)


class _Layout(NamedTuple):
    """Where each of those entries belongs."""

    element: Indices
    conductor: Indices  # of its row
    through: Indices  # for a line, the entry between its two ends that holds the same series admittance,
    sign: Floats  # with this sign
    turns: Floats  # how many of its row and its column are on a tapped winding
    meeting: sparse.csr_array

    @classmethod
    def of(cls, feeder: Feeder) -> Self:
        elements = feeder.elements.values()
        shapes = np.array([element.terminals.shape for element in elements])
        size, tapped = shapes.prod(axis=1), np.array([e.tap.winding if e.tap else -1 for e in elements])
        element = np.repeat(np.arange(len(size)), size**2)
        start, width = (np.cumsum(size**2) - size**2)[element], shapes[element, 1]
        row, column = np.divmod(np.arange(len(element)) - start, size[element])
        is_line = np.array([e.kind is Kind.LINE for e in elements])[element]
        through = np.where(
            is_line, row % width * size[element] + width + column % width, row * size[element] + column
        )
        nodes = np.concatenate([e.terminals.ravel() for e in elements])
        joined = np.flatnonzero(nodes != GROUND)
        return cls(
            element,
            (np.cumsum(size) - size)[element] + row,
            start + through,
            np.where(is_line & (row // width == column // width), -1.0, 1.0),
            1.0 * (row // width == tapped[element]) + (column // width == tapped[element]),
            sparse.csr_array(
                (np.ones(len(joined)), (nodes[joined], joined)), shape=(len(feeder.nodes), len(nodes))
            ),
        )

    def series(self, values: Complexes) -> Complexes:
        """The entries without the lines' charging."""
        return self.sign * values[self.through]


def _open_conductor(admittance: Complexes, conductor: int) -> None:
    """In place, by Kron's reduction: no current enters that conductor at the first terminal."""
    if pivot := admittance[conductor, conductor]:
        admittance -= np.outer(admittance[:, conductor], admittance[conductor] / pivot)
    admittance[conductor], admittance[:, conductor] = 0, 0


def _conducting(element: Element) -> Iterable[tuple[int, int, int]]:
    """A conductor's number, and two nodes that it energises from each other while it is closed."""
    if element.kind is Kind.SOURCE:
        return []
    if element.tap or len(element.terminals) > 2 or element.name.startswith("Autotrans"):
        closed = abs(element.admittance.diagonal()).reshape(element.terminals.shape) > OPEN_SIEMENS
        nodes = element.terminals[(element.terminals != GROUND) & closed].tolist()
        return [(-1, nodes[0], node) for node in nodes[1:]]
    return [
        (k, a, b) for k, (a, b) in enumerate(element.terminals[[0, -1]].T.tolist()) if GROUND not in (a, b)
    ]


def _earthed(element: Element) -> list[int]:
    """The nodes that it ties to earth."""
    if not element.name.startswith(("Line.", "Reactor.", "Fault.")):
        return []
    return [max(a, b) for a, b in element.terminals[[0, -1]].T.tolist() if (a == GROUND) != (b == GROUND)]


def _source_amps(feeder: Feeder, positions: Positions) -> Complexes:
    """Node × (each source's three sequences): the Norton currents for one per unit of each."""
    amps = np.zeros((len(feeder.nodes) + 1, len(feeder.source_volts), 3), complex)  # the last row is GROUND
    for number, (name, volts) in enumerate(feeder.source_volts.items()):
        source = feeder.elements[name]
        sequences = np.outer(volts, [1, 0, 0])
        if len(volts) == 3:
            sequences[:, 1:] = volts[0] * SEQUENCES[:, 1:]
        admittance = source.admittance_at(feeder.position(name, positions))
        np.add.at(amps[:, number], source.terminals.ravel(), admittance[:, : len(volts)] @ sequences)
    return amps[:-1].reshape(len(feeder.nodes), -1)
