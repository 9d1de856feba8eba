"""A `model` message, made ready to draw."""

import zlib

import numpy as np
import orjson

from appliance.common.arrays import Indices, Singles
from appliance.view.layout import fill_in, is_mappable, one_line_diagram, spanning_tree
from appliance.view.reading import read_model

NO_PHASE = -1
MAX_COORDINATE = 1e12
STALE_STATES, MIN_STALE_S = 3, 3.0


class Diagram:
    def __init__(self, payload: bytes) -> None:
        """Raises ValueError."""
        self.model = model = read_model(payload)
        self.key = zlib.crc32(payload)
        self.stale_after_s = max(MIN_STALE_S, STALE_STATES / model["publish_hz"])
        buses, branches = model["buses"], model["branches"]
        place_of = {name: place for place, name in enumerate(buses["name"])}
        names = [node.rpartition(".") for node in model["nodes"]]
        self.node_bus = np.array([place_of[bus] for bus, _, _ in names])
        self._phases = np.array([{"1": 0, "2": 1, "3": 2}.get(number, NO_PHASE) for _, _, number in names])
        self._pairs = self._first_two_phases_alone()

        ends = np.array([branches["from_bus"], branches["to_bus"]], int).T
        parents = spanning_tree(ends, np.array(buses["distance_km"]))
        places = np.array([buses["x"], buses["y"]], float).T
        places[abs(places) > MAX_COORDINATE] = np.nan
        mappable = is_mappable(places)
        x, y = (fill_in(places, parents) if mappable else one_line_diagram(parents)).T.tolist()
        drawing = {
            "key": self.key,
            "schematic": not mappable,
            "unplaced": int(np.isnan(places).any(axis=1).sum()),
            "node_bus": self.node_bus.tolist(),
            "buses": {**buses, "x": x, "y": y, "parent": parents.tolist()},
        }
        try:
            self.json = orjson.dumps({**model, **drawing})
        except orjson.JSONEncodeError as error:
            raise ValueError(str(error)) from None

    def phases(self, va_deg: Singles) -> Indices:
        """Each node's, from 0. Both legs of a split-phase service count under the phase that feeds them."""
        first, second = va_deg[self._pairs].T
        split = np.cos(np.radians(first - second)) < -0.9
        phases = self._phases.copy()
        phases[self._pairs[split]] = (np.round(first[split] / -120).astype(int) % 3)[:, None]
        return phases

    def beyond_limits(self, vm_pu: Singles) -> int:
        """How many nodes are, leaving out neutrals and the dead."""
        low, high = self.model["vm_limits_pu"]
        return int(((self._phases != NO_PHASE) & (vm_pu > 0) & ((vm_pu < low) | (vm_pu > high))).sum())

    def _first_two_phases_alone(self) -> Indices:
        """Nodes 1 and 2 of each bus that has no node 3."""
        nodes = np.full((len(self.model["buses"]["name"]), 4), -1)  # NO_PHASE lands in the spare column
        nodes[self.node_bus, self._phases] = np.arange(len(self._phases))
        return nodes[(nodes[:, :2] >= 0).all(axis=1) & (nodes[:, 2] < 0), :2]
