"""Where each load hangs: one pair of nodes for each of its phases."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from appliance.common.arrays import Complexes, Floats

EARTH = -1  # the place of a zero that goes after the nodes' voltages


class Legs:
    """Those of a load lie side by side, from its place in `first`."""

    def __init__(self, dss: Any, node: Mapping[str, int], base_v: Floats) -> None:
        pairs, bases, counts = [], [], []
        for load in dss.Loads:
            bus, ends = dss.CktElement.BusNames()[0].split(".")[0].lower(), dss.CktElement.NodeOrder()
            counts.append(phases := load.Phases())
            for phase in range(phases):
                pair = ends[phase], ends[(phase + 1) % len(ends) if load.IsDelta() else phases]
                pairs.append([node[f"{bus}.{end}"] if end else EARTH for end in pair])
                between_phases = all(1 <= end <= 3 for end in pair)
                bases.append(base_v[max(pairs[-1])] * (3**0.5 if between_phases else 1))
        self._high, self._low = np.array(pairs, np.intp).reshape(-1, 2).T
        self.base_v: Floats = np.array(bases)
        self.counts = np.array(counts, np.intp)
        self.first = np.cumsum(self.counts) - self.counts

    def across(self, node_volts: Complexes) -> Complexes:
        volts = np.append(node_volts, 0)
        return np.asarray(volts[self._high] - volts[self._low])

    def of(self, load: int) -> slice:
        return slice(self.first[load], self.first[load] + self.counts[load])
