"""What the instruments cannot see, by the estimator's own model."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Floats
from appliance.estimation import FrameModel, Observability
from appliance.grid.probes import Probe
from appliance.grid.tree import Tree
from appliance.site.binding import Bound

SEEN_VARIANCE = 0.5  # a current is seen if instruments leave less than this share of its prior variance


class Section(NamedTuple):
    """A bus and all that it feeds."""

    bus: str
    fed_by: str
    buses: int
    loads: int
    metered: int
    kva: float
    worst_sigma_pu: float


def unseen_sections(bound: Bound, seen_by: Observability, sigma_pu: Floats) -> list[Section]:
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
    seen = tree.beyond(1.0 * (_variance_left(tree, seen_by) < SEEN_VARIANCE) * (loads > 0)) > 0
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


def _variance_left(tree: Tree, seen_by: Observability) -> Floats:
    """For each bus: the variance of the currents that feed it, with the instruments over without them."""
    buses, probes = [], []
    for bus, feed in tree.feeds.items():
        for branch in feed.branches:
            for weights in np.eye(branch.phases, branch.terminals.shape[1], dtype=complex):
                buses.append(bus)
                probes.append(Probe(branch.terminals[0], weights, branch))
    network, everything = seen_by.read.table.point.network, np.ones(len(seen_by.read.expected), bool)

    def variance(model: FrameModel, active: Bools) -> Floats:
        spread = model.spread_at(probes)
        by_probe = model.variance(spread.real, active) + model.variance(spread.imag, active)
        return np.asarray(np.bincount(np.array(buses, int), by_probe, len(network.feeder.buses)), float)

    left, prior = variance(seen_by.read, everything), variance(seen_by.unread, ~everything)
    return np.asarray(np.divide(left, prior, out=np.ones(len(left)), where=prior > 0))
