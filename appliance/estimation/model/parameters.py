"""What the feeder's file may have wrong, as states: impedances, load that it lacks, and controlled taps."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from appliance.common.arrays import Complexes, Floats, Indices
from appliance.grid.feeder import Element, Feeder, Kind
from appliance.grid.network import Network
from appliance.grid.powerflow import nominal_sources
from appliance.grid.tree import Tree

# Shares of an impedance's σ, whose squares add up to 1. Heat and wet earth move all lines alike,
# a wrong conductor table moves all of a kind, and a map has each length wrong in its own way.
ALL_ALIKE, BY_KIND, BY_SECTION = 0.5, 0.35, 0.79
KIND_ANGLE = 0.25  # radians, over that σ
OF_A_TRANSFORMER = 0.43  # of those shares: by default the 7.5 % that IEEE C57.12.00 allows its nameplate
MOST_KINDS, MOST_SECTIONS, MOST_LOAD_SECTIONS = 12, 48, 8
# Per unit on the feeder's load, over that σ. By default 3 %: a transformer of 10 % that feeds three feeders.
SOURCE_PU, SOURCE_R_OVER_X = 0.15, 0.3
TAP_SIGMA_STEPS = 6.0  # of the ±16 that a regulator has


class Parameters(NamedTuple):
    """Element × parameter: what one σ of each adds to the logarithm of an impedance, or of a tap's ratio."""

    impedance: sparse.csr_array
    ratio: sparse.csr_array
    regulators: list[Element]  # one for each column of `ratio`
    capacitors: list[Element]  # those that their own controls switch
    source_ohms: Complexes  # what one σ of its resistance, then of its reactance, adds to a lone source
    source_drops: Complexes  # and the drop that each brings, per unit for a demand of conj(kVA)
    sections: Indices  # by load: the first bus of its section. Each section may have load that the file lacks

    @classmethod
    def of(cls, feeder: Feeder, impedance_sigma: float = 0.0, controls: bool = False) -> Self:
        elements = [*feeder.elements.values()]
        at = [k for k, element in enumerate(elements) if controls and element.control]
        sigmas = [TAP_SIGMA_STEPS * elements[k].travel[2] for k in at]
        ratio = sparse.csr_array((sigmas, (at, range(len(at)))), shape=(len(elements), len(at)))
        impedance = _impedances(feeder) if impedance_sigma else sparse.csr_array((len(elements), 0))
        capacitors = [element for element in elements if controls and element.capacitor_control]
        source, sections = (np.empty(0, complex), np.empty(0, complex)), np.empty(0, int)
        if impedance_sigma:
            source = _source(feeder, SOURCE_PU * impedance_sigma) if _has_one_source(feeder) else source
            sections = Tree(feeder).sections(
                abs(feeder.nameplate) * (feeder.rating_kva == 0), MOST_LOAD_SECTIONS
            )[feeder.bus_of_load]
        return cls(
            impedance_sigma * impedance, ratio, [elements[k] for k in at], capacitors, *source, sections
        )

    def to_errors(self, reported: frozenset[str]) -> sparse.csr_array:
        """Takes the parameters to a network's errors. A tap that has been reported has none."""
        free = np.array([regulator.name not in reported for regulator in self.regulators], float)
        return sparse.csr_array(sparse.block_diag([self.impedance, self.ratio * free]))


def _impedances(feeder: Feeder) -> sparse.csr_array:
    number, network = {name: k for k, name in enumerate(feeder.elements)}, Network(feeder, {})
    outward = dict.fromkeys([*Tree(feeder).outward(), *feeder.branches])
    elements = [element for element in outward if element.kind in (Kind.LINE, Kind.TRANSFORMER)]
    if not elements:
        return sparse.csr_array((len(number), 0))
    series, is_line = [number[e.name] for e in elements], np.array([e.kind is Kind.LINE for e in elements])
    volts = network.factors.solve(network.source_amps @ nominal_sources(feeder))
    spent_va: Floats = np.abs(network.spent_va(volts)[series]) + 1e-9
    kinds, (sections, pooled) = _kinds(elements, spent_va), _sections(spent_va)

    def columns(groups: Indices, sigma: ArrayLike) -> sparse.csr_array:
        return sparse.csr_array((sigma, (series, groups)), shape=(len(number), groups.max() + 1))

    each = np.where(is_line, 1, OF_A_TRANSFORMER)
    parts = [
        columns(0 * kinds, ALL_ALIKE * is_line),
        columns(kinds, BY_KIND * each),
        columns(kinds, 1j * KIND_ANGLE * each),
        columns(sections, BY_SECTION * each * pooled),
    ]
    return sparse.csr_array(sparse.hstack(parts))


def _has_one_source(feeder: Feeder) -> bool:
    return [len(volts) for volts in feeder.source_volts.values()] == [3]


def _source(feeder: Feeder, sigma_pu: float) -> tuple[Complexes, Complexes]:
    """The grid upstream adds to the source's impedance, which a file often gives as next to nothing."""
    (volts,) = feeder.source_volts.values()
    drops = sigma_pu / (abs(feeder.nameplate).sum() or 1) * np.array([SOURCE_R_OVER_X, 1j])
    return 3e-3 * abs(volts[0]) ** 2 * drops, drops


def _kinds(elements: Sequence[Element], spent_va: Floats) -> Indices:
    """Of conductor, known by phases and the angle of the impedance. Those that spend least count as one."""
    traits = [
        (e.kind is Kind.LINE, e.phases, np.angle(e.admittance.trace(), deg=True).round(1)) for e in elements
    ]
    kinds = np.unique(traits, axis=0, return_inverse=True)[1]
    rank = np.argsort(np.argsort(-np.bincount(kinds, spent_va), kind="stable"))
    return np.asarray(np.minimum(rank[kinds], MOST_KINDS - 1))


def _sections(spent_va: Floats) -> tuple[Indices, Floats]:
    """Runs of neighbours that share one error, short where much power is spent; and that error's size."""
    sections, weight = np.arange(len(spent_va)), np.sqrt(spent_va)
    if len(sections) > MOST_SECTIONS:
        share_before = (weight.cumsum() - weight) / weight.sum()
        sections = np.unique(np.floor(MOST_SECTIONS * share_before), return_inverse=True)[1]
    pooled = np.sqrt(np.bincount(sections, spent_va**2)) / np.bincount(sections, spent_va)
    return sections, pooled[sections]
