"""The feeder's admittance matrix at one set of tap and switch positions, factored and ready to solve."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.grid.feeder import GROUND, Element, Feeder, Kind, Positions

TURN = np.exp(2j * np.pi / 3)
SEQUENCES = np.array([[1, 1, 1], [TURN**2, TURN, 1], [TURN, TURN**2, 1]])  # phase × positive, negative, zero


class Network:
    """`admittance @ volts = source_amps @ source − across_legs.T @ extra_amps`.

    As in OpenDSS, the matrix holds each load's nominal admittance, which gives a floating neutral a
    reference; `extra_amps` is what a leg draws beyond that. A dead node's row says that it is at 0 V.
    """

    def __init__(self, feeder: Feeder, positions: Positions, like: "Network | None" = None) -> None:
        """`like` is another network of the same feeder, whose unchanging parts are used again."""
        self.feeder, self.positions = feeder, positions
        self._stamps: _Stamps = like._stamps if like else _Stamps(feeder)
        self.live = self._stamps.energised(positions)
        self.live_legs: Bools = np.all(self.live[feeder.legs.ends] | (feeder.legs.ends == GROUND), axis=1)
        consumed = feeder.over_legs(np.where(feeder.rating_kva > 0, 0, feeder.nameplate))
        self.leg_admittance: Complexes = 1e3 * consumed.conj() / feeder.legs.rated_v**2 * self.live_legs
        across, keep = feeder.across_legs, sparse.diags_array(self.live.astype(float))
        loaded = self._stamps.matrix(positions) + across.T @ sparse.diags_array(self.leg_admittance) @ across
        self.admittance = sparse.csc_array(keep @ loaded @ keep + sparse.diags_array(1.0 - self.live))
        self.source_amps = _source_amps(feeder, positions)

    def at(self, positions: Positions) -> "Network":
        return self if positions == self.positions else Network(self.feeder, positions, like=self)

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
        return self._stamps.matrix(self.positions, counted)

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
        links = [(number, *pair) for number, e in enumerate(elements) for pair in _conducting(e)]
        self.link_element, self.link_from, self.link_to = np.array(links, int).reshape(-1, 3).T
        self.numbers = {name: number for number, name in enumerate(feeder.elements)}
        self.closed = np.array([e.position > 0 for e in elements])

    def matrix(self, positions: Positions, weights: Floats | float = 1.0) -> sparse.csr_array:
        values = self.values.copy()
        for name, position in positions.items():
            values[self.spans[name]] = self.feeder.elements[name].admittance_at(position).ravel()
        kept, size = (self.rows != GROUND) & (self.columns != GROUND), len(self.feeder.nodes)
        return sparse.csr_array(
            ((values * weights)[kept], (self.rows[kept], self.columns[kept])), shape=(size, size)
        )

    def energised(self, positions: Positions) -> Bools:
        closed = self.closed.copy()
        for name, position in positions.items():
            closed[self.numbers[name]] = position > 0
        kept, size = closed[self.link_element], len(self.feeder.nodes)
        links = (np.ones(kept.sum()), (self.link_from[kept], self.link_to[kept]))
        _, island = connected_components(sparse.csr_array(links, shape=(size, size)), directed=False)
        sources = [self.feeder.elements[name] for name in self.feeder.source_volts]
        fed = [node for s in sources if closed[self.numbers[s.name]] for node in s.terminals[0]]
        live = np.isin(island, island[fed])
        # A neutral is live with the loads that return through it, whatever joins it to the source.
        first, second = self.feeder.legs.ends.T
        neutral = ~np.isin(second, [*self.link_from, *self.link_to, GROUND]) if size > live.sum() else False
        live[second[neutral & live[first]]] = True
        return live


def _conducting(element: Element) -> Iterable[tuple[int, int]]:
    """The pairs of nodes that a closed element energises from each other."""
    if element.kind is Kind.SOURCE:
        return []
    if element.tap or len(element.terminals) > 2 or element.name.startswith("Autotrans"):
        nodes = element.terminals[element.terminals != GROUND].tolist()
        return [(nodes[0], node) for node in nodes[1:]]
    return [(a, b) for a, b in zip(*element.terminals[[0, -1]].tolist(), strict=True) if GROUND not in (a, b)]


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
