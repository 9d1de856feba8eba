"""Explains a frame by operations of taps, capacitors and switches that nobody has reported."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Floats
from appliance.estimation.detection.innovation import Gate
from appliance.estimation.detection.range_checks import WILD_VOLTAGE
from appliance.estimation.detection.residuals import FrameTest
from appliance.estimation.detection.switching import NO_CURRENT

ANY_MOVE_COST, EACH_MOVE_COST, EACH_STEP_COST = 18.0, 12.0, 0.2
OPENING_COST = 30.0  # more for a switch, since it looks much like its loads dropping
MAX_MOVES_TRIED, SUDDEN_TAP_STEPS = 20, 2
CLEAN_SHARE = 0.85  # of a frame's χ²: what operations must explain where other evidence is weak
MATCHING_VOLTAGE = 0.2  # of nominal
SOME_CURRENT = 0.2  # of what a closed switch should carry
OUTAGE_EVIDENCE = 4.0  # χ² by which other PMUs must bear out an outage that only one reads


class Operations(NamedTuple):
    score: float
    positions: dict[str, float]
    share: float  # what they explain of the χ² that noise does not


def blame_operations(
    test: FrameTest, trusted: Bools, most_steps: float, pinned: Collection[str] = ()
) -> Operations:
    """The few moves of taps, capacitors and switches that together explain the most."""
    elements, precision = test.model.moves.elements, test.gate.among(trusted)
    position = np.array([test.model.position(element.name) for element in elements])
    rewires = np.array([element.rewires for element in elements])
    lowest, highest, step = np.array([element.travel for element in elements]).T
    # What kills or revives a measured voltage is for `outage_or_return`: a sag is not half an outage.
    drastic = rewires & _killed_or_revived(test).any(axis=1)
    barred = drastic | [element.name in pinned for element in elements]
    reach = np.where(barred, 0, most_steps)
    down, up = np.clip((lowest - position) / step, -reach, 0), np.clip((highest - position) / step, 0, reach)
    each_cost = EACH_MOVE_COST + OPENING_COST * position * rewires

    effects = test.whiten(test.model.moves.readings * step[:, None])
    residual, weighted = test.whiten(test.turned(trusted) - test.expected), effects @ precision
    overlap, pull = weighted @ effects.T, weighted @ residual
    size, steps = np.maximum(overlap.diagonal(), 1e-9), np.zeros(len(elements))

    def cost(steps: Floats) -> Floats:
        return np.asarray(each_cost * (steps != 0) + EACH_STEP_COST * abs(steps))

    for _ in range(MAX_MOVES_TRIED):
        left = pull - overlap @ steps
        change = np.clip(np.round(steps + left / size), down.round(6), up.round(6)) - steps
        gains = change * (2 * left - change * size) - cost(steps + change) + cost(steps)
        if gains[best := gains.argmax()] <= 0:
            break
        steps[best] += change[best]
    explained, moved = float(steps @ (2 * pull - overlap @ steps)), position + steps * step
    return Operations(
        explained - cost(steps).sum() - ANY_MOVE_COST,
        {elements[k].name: round(float(moved[k]), 6) for k in np.flatnonzero(steps)},
        explained / max(residual @ precision @ residual - trusted.sum(), 1),
    )


def small_operations(
    sudden: FrameTest, calm: Gate, trusted: Bools, pinned: Collection[str] = ()
) -> dict[str, float]:
    """Moves that loads could also explain, but only by all jumping in just the right way."""
    switches = [element.name for element in sudden.model.moves.elements if element.rewires]
    found = blame_operations(sudden._replace(gate=calm), trusted, SUDDEN_TAP_STEPS, [*pinned, *switches])
    return found.positions if found.score > 0 and found.share > CLEAN_SHARE else {}


def outage_or_return(test: FrameTest, trusted: Bools, wild: Bools, excused: Bools) -> dict[str, float]:
    """The switch, if any, that would make wild voltages right and leave only `excused` ones wrong."""
    channels, moves, magnitudes = test.channels, test.model.moves, abs(test.phasors)
    voltages, best = (trusted | wild) & channels.is_voltage, (-np.inf, dict[str, float]())
    for element, effect in zip(moves.elements, moves.readings, strict=True):
        closed = test.model.position(element.name)
        shift = effect * (-closed or 1)
        matches = abs(magnitudes - abs(test.model.expected + shift)) < MATCHING_VOLTAGE * channels.nominal
        explained = wild & voltages & matches
        if not (element.rewires and explained.any()) or (voltages & ~matches & ~excused).any():
            continue
        # Zeros from one PMU may be its own fault. From two, or a voltage on a dead line, they cannot.
        doubtful = closed and len(np.unique(channels.pmu[explained])) == 1
        gain = test.misfit(trusted) - test._replace(expected=test.expected + shift).misfit(trusted)
        if gain > best[0] and (gain > OUTAGE_EVIDENCE or not doubtful):
            best = gain, {element.name: float(not closed)}
    return best[1]


def stopped_or_started(
    test: FrameTest, calm: Callable[[], Gate], trusted: Bools, pinned: Collection[str]
) -> dict[str, float]:
    """The switch, if any, whose own currents have all stopped or started. Loads never cancel so exactly."""
    moves, amps = test.model.moves, abs(test.phasors)
    for number in np.flatnonzero(moves.carried @ trusted).tolist():
        name, carried, effect = moves.elements[number].name, moves.carried[number], moves.readings[number]
        seen, closed = trusted & (carried > 0), test.model.position(name)
        shares = amps[seen] / carried[seen]
        if name in pinned or not (shares.max() < NO_CURRENT if closed else shares.min() > SOME_CURRENT):
            continue
        if (trusted & _killed_or_revived(test)[number]).any():
            continue  # a voltage says otherwise
        # Shorted CTs read zero too, but then the other channels do not see the load go.
        still, others = test._replace(gate=calm()), trusted & ~seen
        opened = still._replace(expected=test.expected - effect)
        if not closed or opened.misfit(others) < still.misfit(others) + OUTAGE_EVIDENCE:
            return {name: float(not closed)}
    return {}


def _killed_or_revived(test: FrameTest) -> Bools:
    """Move × channel: the measured voltages that it would turn wild."""
    swings = abs(test.model.moves.readings) / test.channels.nominal
    return test.channels.is_voltage & (swings > WILD_VOLTAGE)
