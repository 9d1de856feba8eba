"""What a walk from the sources shows: each bus's voltage base, and what hangs on nothing."""

import logging
import math
import re
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from typing import Any

from appliance.grid.formats.statements import Statement, enclose
from drivers.errors import Fault, suggestion

SAME_LEVEL = 0.06  # ratings this close are one voltage level: 2.4 kV windings on a 4.16 kV feeder
WRONG_BASE = 2.1  # a base may differ from a rating by sqrt(3) or a centre tap, but by no more

# For each bus, its neighbours and their rated kV to neutral; None where no transformer lies between.
Neighbours = dict[str, list[tuple[str, float | None]]]

log = logging.getLogger(__name__)


def find_neighbours(dss: Any) -> Neighbours:
    """As built: open and disabled branches count."""
    neighbours: Neighbours = defaultdict(list)
    for kind in ("line", "reactor", "capacitor", "transformer", "autotrans"):
        for terminals in _elements(dss, kind):
            buses = [_bus(terminal) for terminal in terminals]
            wound = kind in ("transformer", "autotrans")
            ends = list(zip(buses, _winding_kv(dss, terminals) if wound else [None] * 2, strict=False))
            for bus in buses:
                neighbours[bus] += [end for end in ends if end[0] != bus]
    return neighbours


def walk_bases(dss: Any, neighbours: Neighbours, given: Mapping[str, float]) -> dict[str, float]:
    """The kV to neutral of each bus that a source reaches.

    It is the `given` base, unless that is missing or of another voltage level. Then it is the base of the bus
    before, or the rating of the source or the winding that feeds it.
    """
    bases: dict[str, float] = {}
    levels: set[float] = set()
    queue = deque(_sources(dss))
    if not queue:
        raise ValueError("its source is disabled")
    while queue:
        bus, kv = queue.popleft()
        if bus in bases:
            continue
        if kv / WRONG_BASE < given.get(bus, 0) < kv * WRONG_BASE:
            bases[bus] = given[bus]
        else:
            nearest = min(levels, key=lambda level: abs(level - kv), default=kv)
            bases[bus] = nearest if abs(nearest - kv) < SAME_LEVEL * kv else kv
        levels.add(bases[bus])
        queue += [(neighbour, rating or bases[bus]) for neighbour, rating in neighbours.get(bus, ())]
    return bases


def read_bases(dss: Any) -> dict[str, float]:
    """Zero where a bus has none."""
    bases = {}
    for index, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        bases[bus] = dss.Bus.kVBase()
    return bases


def set_bases(dss: Any, given: Mapping[str, float], walked: Mapping[str, float]) -> None:
    at_source = next(iter(walked.values()))  # for want of better, where no source reaches
    for bus, base in given.items():
        if (kv := walked.get(bus, base or at_source)) != base:
            dss.Text.Command(f"SetkVBase bus={enclose(bus)} kVLN={kv}")


def warn_of_unsupplied(
    dss: Any, neighbours: Neighbours, reached: Mapping[str, float], definitions: Mapping[str, Statement]
) -> None:
    """A load on a bus that no branch names is a slip of the pen; a whole island may be meant."""
    strays: list[Fault] = []
    islanded: list[Fault] = []
    for kind in ("load", "generator", "pvsystem", "storage", "capacitor"):
        for terminals in _elements(dss, kind):
            bus = _bus(terminals[0])
            if bus in reached or not dss.CktElement.Enabled():
                continue
            name = dss.CktElement.Name()
            definition = definitions.get(name.lower(), definitions["vsource.source"])
            if neighbours.get(bus):
                islanded.append(definition.fault(f"no line or switch joins {name} to a source"))
            else:
                cause = f"{name} is on bus {bus!r}, which no line or transformer reaches"
                strays.append(definition.fault(cause + ("" if strays else suggestion(bus, reached))))
    for found in filter(None, (strays, islanded)):
        log.warning("%s (%d such elements, shown dead)", found[0], len(found))


def _elements(dss: Any, kind: str) -> Iterator[list[str]]:
    """Makes each element of a class the active one in turn, and gives its terminals."""
    dss.Basic.SetActiveClass(kind)
    more = dss.ActiveClass.First()
    while more:
        yield dss.CktElement.BusNames()
        more = dss.ActiveClass.Next()


def _sources(dss: Any) -> Iterator[tuple[str, float]]:
    for terminals in _elements(dss, "vsource"):
        to_neutral = math.sqrt(3) if dss.CktElement.NumPhases() > 1 else 1
        if dss.CktElement.Enabled():
            yield _bus(terminals[0]), float(dss.Properties.Value("basekv")) / to_neutral


def _bus(terminal: str) -> str:
    return terminal.partition(".")[0]


def _winding_kv(dss: Any, terminals: list[str]) -> list[float | None]:
    """OpenDSS rates a winding between phases, unless it is a single one from a phase to neutral."""
    ratings = re.findall(r"[^\s,\[\]]+", dss.Properties.Value("kvs"))
    polyphase = dss.CktElement.NumPhases() > 1
    return [
        float(kv) / (math.sqrt(3) if polyphase or len({*terminal.split(".")[1:]} & {*"123"}) > 1 else 1)
        for kv, terminal in zip(ratings, terminals, strict=False)
    ]
