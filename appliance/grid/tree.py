"""The feeder as a tree that hangs from its source. A loop is cut where it is furthest from the source."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Floats, Indices
from appliance.grid.feeder import Element, Feeder, Positions


class Feed(NamedTuple):
    parent: int
    branches: list[Element]  # several, for a bank of single-phase units


class Tree:
    """Buses go by their places in `feeder.buses`. One that no closed branch reaches is left out."""

    def __init__(self, feeder: Feeder, positions: Positions | None = None) -> None:
        links = defaultdict[int, dict[int, list[Element]]](dict)
        for branch in feeder.branches:
            first, *others = (feeder.buses[bus] for bus in feeder.buses_of(branch))
            for other in others if feeder.position(branch.name, positions or {}) else ():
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
        return self.beyond(self._by_bus(by_load))

    def depth_first(self) -> Iterator[int]:
        """The buses, so that neighbours follow each other."""
        children = defaultdict[int, list[int]](list)
        for bus, feed in self.feeds.items():
            children[feed.parent].append(bus)
        waiting = [self.root]
        while waiting:
            yield (bus := waiting.pop())
            waiting += children[bus]

    def outward(self) -> Iterator[Element]:
        """The branches, in that order."""
        for bus in self.depth_first():
            yield from self.feeds[bus].branches if bus in self.feeds else ()

    def sections(self, by_load: Floats, most: int) -> Indices:
        """For each bus, the first bus of its section. Up to `most` of like weight are cut off."""
        uncut, head = self._by_bus(by_load), np.full(len(self._feeder.buses), self.root)
        least = uncut.sum() / most or np.inf
        for bus, feed in reversed(self.feeds.items()):
            uncut[feed.parent] += uncut[bus] * (uncut[bus] < least)
        for bus, feed in self.feeds.items():
            head[bus] = bus if uncut[bus] >= least else head[feed.parent]
        return head

    def toward_source(self, bus: int) -> Iterator[Element]:
        while bus in self.feeds:
            bus, branches = self.feeds[bus]
            yield from branches

    def _by_bus(self, by_load: Floats) -> Floats:
        return np.bincount(self._feeder.bus_of_load, by_load, len(self._feeder.buses)).astype(float)
