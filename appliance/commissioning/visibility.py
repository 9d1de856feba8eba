"""What the PMUs cannot see, by the estimator's own model."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from appliance.commissioning.tree import Tree
from appliance.common.arrays import Floats
from appliance.estimation import Fit, FrameModel
from appliance.grid.feeder import Element, Kind
from appliance.grid.probes import Probe, probe_matrix
from appliance.site.binding import Bound

SEEN_VARIANCE = 0.5  # a current is seen if the PMUs leave less than this share of its prior variance


class Section(NamedTuple):
    """A bus and all that it feeds."""

    bus: str
    fed_by: str
    buses: int
    loads: int
    metered: int
    kva: float
    worst_sigma_pu: float


def unseen_moves(model: FrameModel) -> list[Element]:
    """The regulators and capacitors whose single step, if nobody reports it, is not put down to them."""
    table, everything = model.table, np.ones(len(model.expected), bool)
    fit, seen = Fit.to(model, everything, np.zeros(2 * len(everything))), set()
    for name, effect in table.effects.items():
        middle, step = (1.0, effect.element.tap.step) if effect.element.tap else (0.5, 1.0)
        moved = model.expected + effect.phasors * (
            step if table.point.network.position(name) < middle else -step
        )
        if not effect.element.rewires and fit.compare(moved, everything).surprising:
            seen |= {name} & table.test(
                fit.null(), table.frame(fit.null(), moved, everything), True
            ).moves.keys()
    elements = table.point.space.feeder.elements.values()
    return [e for e in elements if e.kind in (Kind.REGULATOR, Kind.CAPACITOR) and e.name not in seen]


def unseen_sections(bound: Bound, model: FrameModel, sigma_pu: Floats) -> list[Section]:
    """The largest parts with load in which no current is seen, the largest load first."""
    space = bound.problem.space
    feeder, tree = space.feeder, Tree(space.feeder)
    names, metered = list(feeder.buses), {load.lower() for _, load in bound.meters.places}
    weights = (
        np.ones(len(feeder.loads)),
        np.array([load.lower() in metered for load in feeder.loads]),
        space.kva,
    )
    loads, meters, kva = (tree.loads_beyond(weight) for weight in weights)
    seen = tree.beyond(1.0 * (_variance_left(tree, model) < SEEN_VARIANCE) * (loads > 0)) > 0
    worst = np.zeros(len(names))
    np.maximum.at(worst, [feeder.buses[feeder.bus_of(node)] for node in range(len(sigma_pu))], sigma_pu)

    tops, members = dict[int, int](), defaultdict[int, list[int]](list)
    for bus, feed in tree.feeds.items():
        if not seen[bus]:
            tops[bus] = tops.get(feed.parent, bus)
            members[tops[bus]].append(bus)
    sections = [
        Section(
            bus=names[top],
            fed_by=tree.feeds[top].branches[0].name,
            buses=len(buses),
            loads=round(loads[top]),
            metered=round(meters[top]),
            kva=kva[top],
            worst_sigma_pu=worst[buses].max(),
        )
        for top, buses in members.items()
        if loads[top]
    ]
    return sorted(sections, key=lambda section: -section.kva)


def _variance_left(tree: Tree, model: FrameModel) -> Floats:
    """For each bus: the variance of the currents that feed it, with the PMUs over without them."""
    buses, probes = [], []
    for bus, feed in tree.feeds.items():
        for branch in feed.branches:
            for weights in np.eye(branch.phases, branch.terminals.shape[1], dtype=complex):
                buses.append(bus)
                probes.append(Probe(branch.terminals[0], weights, branch))
    network, everything = model.table.point.network, np.ones(len(model.expected), bool)
    spread = probe_matrix(network, probes) @ model.spread
    left, prior = (
        np.bincount(
            np.array(buses, int),
            model.variance(spread.real, active) + model.variance(spread.imag, active),
            len(network.feeder.buses),
        )
        for active in (everything, ~everything)
    )
    return np.asarray(np.divide(left, prior, out=np.ones(len(left)), where=prior > 0))
