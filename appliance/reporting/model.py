"""The `model` message: what the arrays of the other messages stand for, and enough to draw the feeder."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from appliance.grid.feeder import Feeder
from appliance.reporting.messages import Branches, Buses, MeterPlace, Model, PmuPlace
from appliance.site.alarms import Alarms
from appliance.site.binding import Bound
from appliance.site.schema import Site

VERSION = 1
OPEN_SWITCH_KM = 1000.0  # so that a distance goes through one only where there is no other way


def model_message(site: Site, bound: Bound) -> Model:
    feeder, channels, limits = bound.problem.space.feeder, bound.problem.channels, site.alarms or Alarms()

    def bus_at(node: int) -> int:
        return feeder.buses[feeder.bus_of(node)]

    load_nodes = np.zeros(len(feeder.loads), int)
    load_nodes[feeder.legs.load] = feeder.legs.ends.max(axis=1)
    first_probes = [channels.probes[members.argmax()] for members in channels.of_pmu]
    branches = _branches(feeder)
    return Model(
        type="model",
        version=VERSION,
        site=site.site,
        nodes=feeder.nodes,
        loads=feeder.loads,
        base_v=feeder.base_v.round(3).tolist(),
        nominal_hz=feeder.nominal_hz,
        publish_hz=site.publish.rate_hz,
        vm_limits_pu=(limits.vm_low_pu, limits.vm_high_pu),
        buses=_buses(feeder, branches, bus_at(feeder.reference)),
        branches=branches,
        pmus=[
            PmuPlace(idcode=pmu.idcode, channels=list(pmu.channels), bus=bus_at(probe.nodes[0]))
            for pmu, probe in zip(site.pmus, first_probes, strict=True)
        ],
        meters=[
            MeterPlace(topic=topic, bus=bus_at(load_nodes[feeder.load_index[load.lower()]]))
            for topic, load in bound.meters.places
        ],
    )


def _branches(feeder: Feeder) -> Branches:
    ends = [[feeder.buses[bus] for bus in feeder.buses_of(branch)] for branch in feeder.branches]
    return Branches(
        name=[branch.name for branch in feeder.branches],
        from_bus=[buses[0] for buses in ends],
        to_bus=[buses[1] for buses in ends],
        phases=[branch.phases for branch in feeder.branches],
    )


def _buses(feeder: Feeder, branches: Branches, source: int) -> Buses:
    lengths = [branch.length_km + (1e-9 if branch.position else OPEN_SWITCH_KM) for branch in feeder.branches]
    pairs = dict(zip(zip(branches["from_bus"], branches["to_bus"], strict=True), lengths, strict=True))
    ends, size = np.array([*pairs], np.int32).reshape(-1, 2).T, len(feeder.buses)
    graph = sparse.csr_array(([*pairs.values()], tuple(ends)), shape=(size, size), dtype=float)
    distance = np.nan_to_num(dijkstra(graph, directed=False, indices=source), posinf=0) % OPEN_SWITCH_KM
    places = [feeder.coordinates.get(bus, (None, None)) for bus in feeder.buses]
    return Buses(
        name=list(feeder.buses),
        x=[x for x, _ in places],
        y=[y for _, y in places],
        distance_km=distance.round(4).tolist(),
    )
