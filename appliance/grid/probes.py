"""What an instrument would read. Any voltage or current phasor is a weighted sum of node voltages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from appliance.common.arrays import Complexes, Indices
from appliance.grid.feeder import GROUND, Element, Feeder, Kind
from appliance.grid.network import SEQUENCES, Network
from drivers.errors import suggestion

POSITIVE_SEQUENCE = SEQUENCES[:, 0].conj() / 3


class UnknownPlaceError(ValueError):
    """The text names nothing on the feeder."""


@dataclass(frozen=True)
class Probe:
    """A voltage over `nodes`, or where there is an `element`, a current into its conductors at `nodes`."""

    nodes: Indices
    weights: Complexes
    element: Element | None = None


def voltage_probe(feeder: Feeder, place: str) -> Probe:
    """`bus.node`, `bus.node.node`, or `bus.+`."""
    bus, *numbers = place.lower().strip().split(".")
    present = [str(number) for number in range(1, 11) if f"{bus}.{number}" in feeder.node_index]
    if not present:
        raise UnknownPlaceError(f"the feeder has no bus {bus!r}{suggestion(bus, feeder.buses)}")
    if numbers[1:] == ["0"]:
        numbers.pop()
    if not 1 <= len(numbers) <= 2 or len(set(numbers)) < len(numbers):
        raise UnknownPlaceError(
            f"{place!r} is not bus.node, bus.node.node or bus.+; try '{bus}.{present[0]}'"
        )
    weights = np.array([1, -1], complex)[: len(numbers)]
    if numbers == ["+"]:
        numbers, weights = ["1", "2", "3"], POSITIVE_SEQUENCE
    if missing := [number for number in numbers if f"{bus}.{number}" not in feeder.node_index]:
        raise UnknownPlaceError(f"bus {bus!r} has no node {missing[0]}, only {', '.join(present)}")
    return Probe(np.array([feeder.node_index[f"{bus}.{number}"] for number in numbers]), weights)


def current_probe(feeder: Feeder, place: str) -> Probe:
    """`element.conductor` or `element.+`, flowing into terminal 1."""
    name, _, conductor = place.strip().rpartition(".")
    if whole := feeder.element(place):
        raise UnknownPlaceError(f"{place!r} names no conductor; try '{whole.name}.1'")
    element = find_element(feeder, name)
    if element.kind is Kind.SOURCE:
        raise UnknownPlaceError(f"{element.name} is a source: name the line or transformer that it feeds")
    weights = np.zeros(element.terminals.shape[1], complex)
    if conductor == "+" and element.phases == 3:
        weights[:3] = POSITIVE_SEQUENCE
    elif conductor in map(str, range(1, len(weights) + 1)):
        weights[int(conductor) - 1] = 1
    else:
        raise UnknownPlaceError(f"{element.name} has no conductor {conductor!r}, only 1 to {len(weights)}")
    return Probe(element.terminals[0], weights, element)


def power_probes(feeder: Feeder, place: str) -> tuple[Probe, ...]:
    """`element` or `element.conductor`: the conductors' voltages at terminal 1, then their currents."""
    if whole := feeder.element(place):
        places = [f"{whole.name}.{k + 1}" for k in np.flatnonzero(whole.terminals[0] != GROUND)]
    elif place.count(".") < 2 or place.endswith("+"):
        places = [find_element(feeder, place).name]
    else:
        places = [place]
    currents = [current_probe(feeder, conductor) for conductor in places]
    return *(Probe(current.nodes, current.weights) for current in currents), *currents


def control_probes(regulator: Element) -> tuple[Probe, Probe]:
    """The voltage that its control senses, and the current into the first of those two conductors."""
    assert regulator.control and regulator.control.sensed
    conductors, nodes = [*regulator.control.sensed], regulator.terminals.ravel()
    weights = np.eye(len(nodes), dtype=complex)[conductors[0]]
    return Probe(nodes[conductors], np.array([1, -1], complex)), Probe(nodes, weights, regulator)


def find_load(feeder: Feeder, name: str) -> int:
    if (load := feeder.load_index.get(name.strip().lower().removeprefix("load."))) is None:
        raise UnknownPlaceError(f"the feeder has no load {name!r}{suggestion(name, feeder.loads)}")
    return load


def find_element(feeder: Feeder, name: str) -> Element:
    if element := feeder.element(name):
        return element
    raise UnknownPlaceError(f"the feeder has no element {name!r}{suggestion(name, feeder.elements)}")


def probe_matrix(network: Network, probes: Sequence[Probe]) -> sparse.csr_array:
    """Probe × node: takes node voltages to readings, in volts and amperes."""
    columns, values = [np.empty(0, int)], [np.empty(0, complex)]
    for probe in probes:
        if element := probe.element:
            admittance = network.admittance_of(element)
            columns.append(element.terminals.ravel())
            values.append(probe.weights @ admittance[: len(probe.weights)])
        else:
            columns.append(probe.nodes)
            values.append(probe.weights)
    row = np.repeat(np.arange(len(probes)), [len(nodes) for nodes in columns[1:]])
    column, value = np.concatenate(columns), np.concatenate(values)
    kept = column != GROUND
    return sparse.csr_array((value[kept], (row[kept], column[kept])), shape=(len(probes), len(network.live)))


def conductor_matrix(network: Network, probes: Sequence[Probe]) -> sparse.csr_array:
    """Probe × conductor: takes the currents into every element's conductors to readings."""
    columns, values = [np.empty(0, int)], [np.empty(0, complex)]
    for probe in probes:
        first, weights = (
            (network.first_conductor(probe.element), probe.weights) if probe.element else (0, values[0])
        )
        columns.append(first + np.arange(len(weights)))
        values.append(weights)
    ends = np.cumsum([len(each) for each in columns])
    shape = len(probes), network.conductors.shape[1]
    return sparse.csr_array((np.concatenate(values), np.concatenate(columns), ends), shape=shape)
