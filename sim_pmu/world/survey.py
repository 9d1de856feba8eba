"""What a crew would find on walking a feeder, and where that differs from the model."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

NEAR = 3  # a line is near a bus if at most this many branches lie between them
OTHER_PHASE = np.sin(np.radians(20))  # a phase is 30° or more from any other pair of nodes, either way round


class Survey(NamedTuple):
    """Elements go by `class.name`, in lower case."""

    positions: dict[str, tuple[float, ...]]  # of regulators, capacitors and lines
    off_load_taps: dict[str, tuple[float, ...]]  # each winding's, over the first one's
    phases: dict[str, complex]  # the unit phasor across each live single-phase load
    load_buses: dict[str, str]
    branches: dict[str, set[str]]  # the buses of each


class Differences(NamedTuple):
    moved: set[str]  # equipment that is not where the model has it
    wrong: set[str]  # transformers on another off-load tap, and loads on another phase
    near_extra_load: set[str]  # lines
    off_load: set[str]  # the transformers that have no control


def survey(dss: Any, phases: dict[str, complex]) -> Survey:
    element = dss.CktElement
    found = Survey({}, {}, phases, {}, {})
    regulators = set()
    for name in dss.RegControls.AllNames() if dss.RegControls.Count() else ():  # disabled ones too
        dss.RegControls.Name(name)
        regulators.add(dss.RegControls.Transformer().lower())
    for transformer in dss.Transformers:
        taps = []
        for winding in range(transformer.NumWindings()):
            transformer.Wdg(winding + 1)
            taps.append(transformer.Tap())
        table = found.positions if transformer.Name() in regulators else found.off_load_taps
        table[element.Name().lower()] = tuple(round(tap / taps[0], 4) for tap in taps)
        found.branches[element.Name().lower()] = set(_buses(element))
    for _ in dss.Lines:
        found.positions[element.Name().lower()] = (element.IsOpen(1, 0) or element.IsOpen(2, 0),)
        found.branches[element.Name().lower()] = set(_buses(element))
    for capacitor in dss.Capacitors:
        found.positions[element.Name().lower()] = (0 if element.IsOpen(1, 0) else sum(capacitor.States()),)
    for _ in dss.Loads:
        found.load_buses[element.Name().lower()] = _buses(element)[0]
    return found


def differences(plant: Survey, model: Survey) -> Differences:
    moved = {name for name, at in model.positions.items() if plant.positions.get(name, at) != at}
    taps = {name for name, at in model.off_load_taps.items() if plant.off_load_taps.get(name, at) != at}
    loads = {
        name for name, at in model.phases.items() if abs((plant.phases.get(name, at) / at).imag) > OTHER_PHASE
    }
    neighbours: dict[str, set[str]] = defaultdict(set)
    for ends in plant.branches.values():
        for bus in ends:
            neighbours[bus] |= ends
    near = {bus for name, bus in plant.load_buses.items() if name not in model.load_buses}
    for _ in range(NEAR):
        near = near.union(*(neighbours[bus] for bus in near))
    lines = {name for name, ends in model.branches.items() if name.startswith("line.") and ends & near}
    return Differences(moved, taps | loads, lines, set(model.off_load_taps))


def _buses(element: Any) -> list[str]:
    return [bus.split(".")[0].lower() for bus in element.BusNames()]
