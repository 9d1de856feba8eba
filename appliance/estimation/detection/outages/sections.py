"""What each opening would cut off."""

from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.outages.witnesses import BACK_FED_PU
from appliance.estimation.measurements.phasors import DEAD_VOLTAGE
from appliance.grid.feeder import FUSES, Feeder, Kind, Positions
from appliance.grid.network import Network
from appliance.grid.tree import Tree

MOST_SPANS, SECTIONS_KEPT = 200, 4096


class Section(NamedTuple):
    name: str  # of the position that opens it
    dead: Bools  # by node
    legs: bytes  # sections that have the same look alike to the PMUs
    loaded_buses: int


def wiring_of(network: Network, closed: Collection[str]) -> Positions:
    """The positions that say what is joined to what, with these closed."""
    feeder, positions = network.feeder, {**network.positions, **dict.fromkeys(closed, 1.0)}
    moved = {name: to for name, to in positions.items() if to != feeder.position(name, {})}
    return {
        name: to for name, to in moved.items() if name not in feeder.elements or feeder.elements[name].rewires
    }


class Sections:
    def __init__(self, network: Network, wiring: Positions) -> None:
        self.wiring, self._feeder, self._live_at = wiring, network.feeder, network.live_at
        self.live, self._tree = network.live_at(wiring), Tree(network.feeder, wiring)
        self.behind = lru_cache(SECTIONS_KEPT)(self._behind)

    def toward_source(self, node: int) -> Iterator[tuple[Section, float]]:
        """Those on the way, each with how often it opens."""
        path = [*self._tree.toward_source(self._feeder.bus_of_node[node])][:MOST_SPANS]
        for branch, above in zip(path, [*path[1:], *path[-1:]], strict=True):
            # Protection stands at switches, and where a lateral leaves the main line.
            guarded = branch.kind is Kind.SWITCH or branch.phases < above.phases
            rate = 1 / (priors.PROTECTION_OPENS_S if guarded else priors.SPAN_OPENS_S)
            if branch.tap:
                yield self.behind(branch.name + FUSES), rate
            elif branch.name.startswith("Line."):
                yield self.behind(branch.name), rate
                for conductor in range(branch.phases) if branch.phases > 1 else ():
                    yield self.behind(f"{branch.name}.{conductor + 1}"), rate / 3

    def _behind(self, name: str) -> Section:
        feeder, dead = self._feeder, self.live & ~self._live_at({**self.wiring, name: 0.0})
        legs = feeder.legs_at(dead)
        return Section(
            name,
            dead,
            np.packbits(legs).tobytes(),
            len(np.unique(feeder.bus_of_load[feeder.legs.load[legs]])),
        )


def left_on(feeder: Feeder, dead: Bools, live: Bools) -> Floats:
    """By node, per unit: what a dead phase may still have from live ones."""
    back_fed = (feeder.legs_at(dead) & feeder.legs_at(live & (feeder.phase_of <= 3))).any()
    beside = np.bincount(feeder.bus_of_node, live)[feeder.bus_of_node] > 0
    return np.asarray(dead * (BACK_FED_PU / 2 if back_fed else DEAD_VOLTAGE * beside))
