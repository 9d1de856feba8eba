"""What a walk from the sources shows: each bus's rated voltage, and what hangs on nothing."""

import logging
import math
import re
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from typing import Any

from appliance.grid.formats.statements import Statement
from drivers.errors import InputError, suggestion

SAME_LEVEL = 0.06  # ratings this close are one voltage level: 2.4 kV windings on a 4.16 kV feeder
WRONG_BASE = 2.1  # a base may differ from a rating by sqrt(3) or a centre tap, but by no more
MAX_FAULTS = 20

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


def rated_kv(dss: Any, neighbours: Neighbours) -> dict[str, float]:
    """The kV to neutral of each bus that a source reaches, from the source or the winding that feeds it."""
    rated = {}
    for terminals in _elements(dss, "vsource"):
        kv = float(dss.Properties.Value("basekv"))
        rated[_bus(terminals[0])] = kv / math.sqrt(3) if dss.CktElement.NumPhases() > 1 else kv
    levels = list(rated.values())
    queue = deque(rated)
    while queue:
        bus = queue.popleft()
        for neighbour, kv in neighbours.get(bus, ()):
            if neighbour not in rated:
                if kv and not any(abs(level - kv) < SAME_LEVEL * kv for level in levels):
                    levels.append(kv)
                rated[neighbour] = min(levels, key=lambda level: abs(level - kv)) if kv else rated[bus]
                queue.append(neighbour)
    return rated


def complete_bases(dss: Any, rated: Mapping[str, float]) -> None:
    """Keeps the script's voltage bases, but for those that are missing or of another voltage level."""
    fallback = next(iter(rated.values()))  # for buses that no source can reach
    for index, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        base = dss.Bus.kVBase()
        kv = rated.get(bus, base or fallback)
        if not kv / WRONG_BASE < base < kv * WRONG_BASE:
            dss.Text.Command(f'SetkVBase bus="{bus}" kVLN={kv}')


def check_supply(
    dss: Any, neighbours: Neighbours, rated: Mapping[str, float], definitions: Mapping[str, Statement]
) -> None:
    """A load on a bus that no branch names is a slip of the pen; a whole island may be meant."""
    faults, islanded = [], []
    for kind in ("load", "generator", "pvsystem", "storage", "capacitor"):
        for terminals in _elements(dss, kind):
            bus = _bus(terminals[0])
            if bus in rated or not dss.CktElement.Enabled():
                continue
            name = dss.CktElement.Name()
            definition = definitions.get(name.lower(), definitions["vsource.source"])
            if neighbours.get(bus):
                islanded.append(definition.fault(f"no line or switch joins {name} to a source"))
            elif len(faults) < MAX_FAULTS:
                cause = f"{name} is on bus {bus!r}, which no line or transformer reaches"
                faults.append(definition.fault(cause + suggestion(bus, rated)))
    if faults:
        raise InputError(*faults)
    if islanded:
        log.warning("%s (%d such elements)", islanded[0], len(islanded))


def _elements(dss: Any, kind: str) -> Iterator[list[str]]:
    """Makes each element of a class the active one in turn, and gives its terminals."""
    dss.Basic.SetActiveClass(kind)
    more = dss.ActiveClass.First()
    while more:
        yield dss.CktElement.BusNames()
        more = dss.ActiveClass.Next()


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
