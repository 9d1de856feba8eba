"""Where a PMU could stand, and the channels that it would have there."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from appliance.common.arrays import Bools
from appliance.estimation import Channels, nominal_reading
from appliance.grid.feeder import GROUND, Element, Feeder, Kind
from appliance.grid.probes import Probe, current_probe, voltage_probe

MAX_SPOTS = 200  # tried for each PMU

T = TypeVar("T")


class Spot(NamedTuple):
    """A bus's voltages, and perhaps the currents of one line that starts there."""

    bus: str
    line: str | None
    probes: dict[str, Probe]  # by their places, as a site file writes them
    nominal: list[float]


def spot_at(feeder: Feeder, bus: str, line: Element | None = None) -> Spot:
    """Raises UnknownPlaceError. Where no load returns through the ground, voltages are between phases."""
    phases = _phases(feeder, bus) or ["1"]
    if len(phases) == 3 and GROUND not in feeder.legs.ends:
        phases = ["1.2", "2.3", "3.1"]
    probes = {place: voltage_probe(feeder, place) for place in (f"{bus}.{phase}" for phase in phases)}
    if line:
        places = (f"{line.name}.{conductor + 1}" for conductor in range(min(line.phases, 3)))
        probes |= {place: current_probe(feeder, place) for place in places}
    nominal = [nominal_reading(feeder, probe) for probe in probes.values()]
    return Spot(bus, line.name if line else None, probes, nominal)


def free_spots(feeder: Feeder, live: Bools, buses: Collection[str], currents: bool) -> list[Spot]:
    """Every spot at these buses; or if they are too many, an even spread of those with the most phases."""
    lines = defaultdict[str, list[Element | None]](list)
    for branch in feeder.branches if currents else ():
        if branch.kind in (Kind.LINE, Kind.SWITCH) and branch.position:
            lines[feeder.buses_of(branch)[0]].append(branch)
    phases = {bus: [feeder.node_index[f"{bus}.{k}"] for k in _phases(feeder, bus)] for bus in buses}
    usable = [bus for bus, nodes in phases.items() if nodes and live[nodes].all()]
    pairs = [(bus, line) for bus in usable for line in lines.get(bus, [None])]
    if len(pairs) > MAX_SPOTS:
        most = max(len(phases[bus]) for bus in usable)
        pairs = evenly([pair for pair in pairs if len(phases[pair[0]]) == most], MAX_SPOTS)
    return [spot_at(feeder, *pair) for pair in pairs]


def channels_at(spots: Sequence[Spot], noise: float, bias: float) -> Channels:
    pmu = np.repeat(np.arange(len(spots)), [len(spot.probes) for spot in spots])
    return Channels(
        names=[place for spot in spots for place in spot.probes],
        probes=[probe for spot in spots for probe in spot.probes.values()],
        pmu=pmu,
        noise=np.full(len(pmu), float(noise)),
        bias=np.full(len(pmu), float(bias)),
        nominal=np.array([nominal for spot in spots for nominal in spot.nominal]),
    )


def evenly(items: Sequence[T], most: int) -> list[T]:
    return [items[k] for k in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def _phases(feeder: Feeder, bus: str) -> list[str]:
    return [phase for phase in "123" if f"{bus}.{phase}" in feeder.node_index]
