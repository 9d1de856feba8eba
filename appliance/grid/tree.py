"""The feeder as a tree that hangs from its source. A loop is cut where it is furthest from the source."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Floats
from appliance.grid.feeder import Element, Feeder


class Feed(NamedTuple):
    parent: int
    branches: list[Element]  # several, for a bank of single-phase units


class Tree:
    """Buses go by their places in `feeder.buses`. One that no closed branch reaches is left out."""

    def __init__(self, feeder: Feeder) -> None:
        links = defaultdict[int, dict[int, list[Element]]](dict)
        for branch in feeder.branches:
            first, *others = (feeder.buses[bus] for bus in feeder.buses_of(branch))
            for other in others if branch.position else ():
                links[other][first] = links[first].setdefault(other, [])
                links[first][other].append(branch)
        self._feeder = feeder
        self.root = feeder.buses[feeder.bus_of(feeder.reference)]
        self.feeds: dict[int, Feed] = {}  # parents before their children
        for bus in (reached := [self.root]):
            for child, branches in links[bus].items():
                if child != self.root and child not in self.feeds:
                    self.feeds[child] = Feed(bus, branches)
                    reached.append(child)

    def beyond(self, by_bus: Floats) -> Floats:
        """For each bus, the sum over it and all that it feeds."""
        sums = by_bus.copy()
        for bus, feed in reversed(self.feeds.items()):
            sums[feed.parent] += sums[bus]
        return sums

    def loads_beyond(self, by_load: Floats) -> Floats:
        """The same, for a value that each load has."""
        by_bus = np.zeros(len(self._feeder.buses))
        np.add.at(by_bus, self._feeder.bus_of_load, by_load)
        return self.beyond(by_bus)

    def outward(self) -> Iterator[Element]:
        """Depth first, so that neighbours follow each other."""
        children = defaultdict[int, list[int]](list)
        for bus, feed in self.feeds.items():
            children[feed.parent].append(bus)
        waiting = children[self.root]
        while waiting:
            yield from self.feeds[bus := waiting.pop()].branches
            waiting += children[bus]

    def toward_source(self, bus: int) -> Iterator[Element]:
        while bus in self.feeds:
            bus, branches = self.feeds[bus]
            yield from branches
