"""Places a short circuit: the same test, with a row for each bus and each set of its phases."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats, Indices
from appliance.estimation.detection import priors
from appliance.estimation.detection.frame import Frame
from appliance.estimation.detection.likelihood_ratio import Cause, Hypotheses, Hypothesis, explain, scores
from appliance.estimation.detection.table import Table
from appliance.estimation.model.algebra import inverse

MOST_BUSES = 8
SHORTLIST, ROWS_AT_ONCE = 300, 1000
MARGIN = 2 * np.log(1e4)  # buses within this score of the best are named
WINDOW_ERROR = 0.05  # of a PMU's whole change: its window may not have filled
CHANNEL_ERROR = 0.005  # of a channel's change
REACTANCE_ERROR = 0.05  # of the impedance from the source to the fault
IMPLAUSIBLE = 10.0  # χ² for each reading, beyond which no single fault explains the frame


class ShortCircuit(NamedTuple):
    buses: list[str]  # the likeliest first
    phases: list[int]
    current_a: float


class Location(NamedTuple):
    upstream: bool
    short_circuit: ShortCircuit | None = None  # None for a motor's start, say: that draws reactive power


def locate(table: Table, frame: Frame, sagged: bool) -> Location:
    """`sagged` if something has surely happened, so that a short circuit need only be likelier than a sag."""
    feeder, response, space = table.point.space.feeder, table.response, table.point.space
    change = (frame.phasors - frame.expected) * frame.present
    innovation, precision = frame.whiten(change), _precision(table, frame, change)
    # The grid upstream has an impedance that the model may lack, so the sources' voltages are free.
    sources = response.sources(table.volts, frame.expected)
    free = np.vstack([source.directions(frame.sigma) for source in sources]) * frame.present.repeat(2)
    upstream = Hypothesis(Cause.UPSTREAM, None, 0.0, free, 1.0, 0.0)
    given, source_volts = (
        explain(innovation, precision, [upstream]),
        np.hstack([source.volts for source in sources]),
    )
    amps = priors.FAULT_SCALES[0] * 1e3 * space.kva.sum() / 3 / feeder.base_v

    def directions(nodes: Indices) -> Floats:
        """Row × column × reading, for currents out of the nodes of row × phase."""
        drawn = -response.transfer.T[nodes] * amps[nodes, None]
        return frame.whiten((drawn[:, :, None] * np.array([[1], [1j]])).reshape(len(nodes), -1, len(change)))

    ranked = list[tuple[float, Indices]]()
    for alike in _fault_nodes(table):
        for nodes in np.array_split(alike, 1 + len(alike) // ROWS_AT_ONCE):
            scored = scores(Hypotheses(Cause.SHORT_CIRCUIT, [*nodes], directions(nodes), 0.0), given)
            ranked += zip(scored[:, 0].tolist(), nodes, strict=True)

    needed = priors.UNDECIDED + priors.SHORT_CIRCUIT - sagged * priors.SAG
    if max((score for score, _ in ranked), default=0) < needed:
        return Location(upstream=True)

    found = list[tuple[float, float, Indices, Complexes]]()
    for score, nodes in sorted(ranked, key=lambda row: -row[0])[:SHORTLIST]:
        fault = Hypothesis(Cause.SHORT_CIRCUIT, None, 0.0, directions(nodes[None])[0], 1.0, 0.0)
        fitted = explain(innovation, precision, [upstream, fault])
        levels, current = np.split(fitted.sizes.view(complex), [len(free) // 2])
        current, into = current * amps[nodes], np.zeros((len(amps), 1), complex)
        into[nodes, 0] = current
        drop = response.solve(into)[nodes, 0]
        volts = table.volts[nodes] + source_volts[nodes] @ levels - drop
        # A fault is a resistance: it draws real power, and no more than a trace of reactive.
        power, tolerance = (
            np.vdot(current, volts),
            REACTANCE_ERROR * abs(np.vdot(current, table.volts[nodes] - volts)),
        )
        unreal = (power.imag**2 + min(power.real, 0) ** 2) / (tolerance**2 + (0.01 * abs(power)) ** 2 + 1e-9)
        found.append((score - unreal, fitted.chi_squared + unreal, nodes, current))
    found.sort(key=lambda row: -row[0])
    if found[0][0] < needed or found[0][1] > IMPLAUSIBLE * 2 * frame.present.sum():
        return Location(upstream=False)
    best, _, nodes, current = found[0]
    buses = dict.fromkeys(feeder.bus_of(nodes[0]) for score, _, nodes, _ in found if score > best - MARGIN)
    faulted = nodes[abs(current) > 0.2 * abs(current).max()]
    phases = sorted(feeder.phase_of[faulted].tolist())
    return Location(False, ShortCircuit([*buses][:MOST_BUSES], phases, float(abs(current).max())))


def _precision(table: Table, frame: Frame, change: Complexes) -> Floats:
    """Of all else that moves the readings meanwhile: loads, windows, and errors of model and instruments."""
    channels = frame.channels
    depth = (abs(change) / channels.nominal)[channels.is_voltage].max(initial=0)
    loads = np.vstack([each.directions(frame.sigma) for each in table.response.loads]) * (
        priors.LOAD_RESPONSE * depth + priors.LOAD_SCALES[-1]
    )
    windows = frame.whiten(WINDOW_ERROR * channels.of_pmu * change)
    own = 1 + (CHANNEL_ERROR * abs(change) / frame.sigma).repeat(2) ** 2
    present = frame.present.repeat(2)
    covariance = (loads.T @ loads + windows.T @ windows) * np.outer(present, present) + np.diag(own)
    return inverse(covariance) * np.outer(present, present)


def _fault_nodes(table: Table) -> list[Indices]:
    """Row × phase, for faults on one, two and three phases."""
    feeder, by_bus = table.point.space.feeder, defaultdict[str, list[int]](list)
    for node in np.flatnonzero(table.point.network.live & (feeder.phase_of <= 3)).tolist():
        by_bus[feeder.bus_of(node)].append(node)
    sets = ([some for nodes in by_bus.values() for some in combinations(nodes, count)] for count in (1, 2, 3))
    return [np.array(alike) for alike in sets if alike]
