"""Why a frame is not what was expected: instruments that lie, or operations that nobody reported.

Each explanation is scored by the χ² that it removes, less a cost: −2 ln of how rare such a thing is.
"""

import statistics
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from appliance.arrays import Bools, Complexes, Floats
from appliance.estimation.channels import Channels
from appliance.estimation.frame_model import FrameModel
from appliance.estimation.gate import Gate
from appliance.estimation.plain_faults import WILD_VOLTAGE

# For a new suspect, and for one that already stands.
CHANNEL_COST, REVERSED_COST, PMU_COST = (40.0, 14.0), (20.0, 1.0), (70.0, 30.0)
ANY_MOVE_COST, EACH_MOVE_COST, EACH_STEP_COST = 18.0, 12.0, 0.2
OPENING_COST = 30.0  # more for a switch, since it looks much like its loads dropping
MAX_MOVES_TRIED, SUDDEN_TAP_STEPS = 20, 2
CLEAN_SHARE = 0.85  # of a frame's χ²: what operations must explain where other evidence is weak
MATCHING_VOLTAGE = 0.2  # of nominal
OUTAGE_EVIDENCE = 4.0  # χ² by which other PMUs must bear out an outage that only one reads


class FrameTest(NamedTuple):
    """A frame, and one prior to hold it against."""

    channels: Channels
    model: FrameModel
    gate: Gate
    phasors: Complexes  # 0 where absent
    expected: Complexes

    def turned(self, trusted: Bools) -> Complexes:
        """By the median of the voltages' angles, which a few liars cannot drag along."""
        voters = trusted & self.channels.is_voltage
        gaps = (self.expected * self.phasors.conj())[voters if voters.any() else trusted]
        if not len(gaps):
            return self.phasors
        mean = np.angle(np.exp(1j * np.angle(gaps)).sum())
        median = statistics.median(np.angle(gaps * np.exp(-1j * mean)).tolist())
        return np.asarray(self.phasors * np.exp(1j * (mean + median)))

    def whiten(self, phasors: Complexes) -> Floats:
        return (phasors / self.model.sigma).view(float)

    def misfit(self, trusted: Bools) -> float:
        residual = self.whiten(self.turned(trusted) - self.expected)
        return float(residual @ self.gate.among(trusted) @ residual)


class Blame(NamedTuple):
    score: float
    trusted: Bools
    complete: bool  # false if more would have to be blamed than can be: the majority is never wrong


def blame_instruments(test: FrameTest, trusted: Bools, standing: Bools) -> Blame:
    """Set aside the likeliest liar, again and again, until no one else is worth its cost."""
    before, fewest, spent = trusted, trusted.sum() / 2, 0.0
    while (
        best := max(_faults(test, trusted, standing), key=lambda fault: fault[0], default=None)
    ) is not None:
        if (trusted & ~best[2]).sum() < fewest:
            possible = [
                fault for fault in _faults(test, trusted, standing) if (trusted & ~fault[2]).sum() >= fewest
            ]
            if not possible:
                return Blame(0.0, before, complete=False)
            best = max(possible, key=lambda fault: fault[0])
        trusted, spent = trusted & ~best[2], spent + best[1]
    return Blame(test.misfit(before) - test.misfit(trusted) - spent if spent else 0.0, trusted, complete=True)


def _faults(test: FrameTest, trusted: Bools, standing: Bools) -> Iterator[tuple[float, float, Bools]]:
    """The score, cost and channels of each fault that is worth its cost."""
    precision, turned = test.gate.among(trusted), test.turned(trusted)
    pull = precision @ (residual := test.whiten(turned - test.expected))
    if (
        pull @ residual < REVERSED_COST[int((standing & trusted).any())]
    ):  # no fault can explain more than there is
        return
    pairs, picks = pull.reshape(-1, 2), np.arange(len(trusted))
    blocks = (
        precision.reshape(len(trusted), 2, len(trusted), 2)[picks, :, picks]
        + np.eye(2) * ~trusted[:, None, None]
    )
    alone = (pairs * np.linalg.solve(blocks, pairs[..., None])[..., 0]).sum(axis=1)
    flip = test.whiten(2 * turned).reshape(-1, 2)
    flipped = (
        2 * (flip * pairs).sum(axis=1) - np.einsum("ci,cij,cj->c", flip, blocks, flip)
    ) * ~test.channels.is_voltage
    for gains, costs in ((alone, CHANNEL_COST), (flipped, REVERSED_COST)):
        cost = np.where(standing, costs[1], costs[0])
        for channel in np.flatnonzero(trusted & (gains > cost)).tolist():
            yield float(gains[channel] - cost[channel]), float(cost[channel]), picks == channel
    for number, members in enumerate(test.channels.of_pmu & trusted):
        if members.sum() > 1:
            own = np.flatnonzero(members.repeat(2))
            gain = float(pull[own] @ np.linalg.solve(precision[own][:, own], pull[own]))
            # Of two PMUs that only disagree with each other, keep the one that the site lists first.
            whole = PMU_COST[int(standing[members].all())] + (number == 0) * (5 + 0.02 * gain)
            if gain > whole:
                yield gain - whole, whole, members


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
    lowest, highest, step = np.array([element.travel for element in elements]).T
    # What kills or revives a measured voltage is for `outage_or_return`: a sag is not half an outage.
    swings = (abs(test.model.moves.readings) / test.channels.nominal * test.channels.is_voltage).max(
        axis=1, initial=0
    )
    barred = [
        e.name in pinned or (e.rewires and swing > WILD_VOLTAGE)
        for e, swing in zip(elements, swings, strict=True)
    ]
    reach = np.where(barred, 0, most_steps)
    down, up = np.clip((lowest - position) / step, -reach, 0), np.clip((highest - position) / step, 0, reach)
    each_cost = EACH_MOVE_COST + OPENING_COST * position * [element.rewires for element in elements]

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
    channels, moves = test.channels, test.model.moves
    voltages, best = (trusted | wild) & channels.is_voltage, (-np.inf, dict[str, float]())
    for element, effect in zip(moves.elements, moves.readings, strict=True):
        closed = test.model.position(element.name)
        shift = effect * (-closed or 1)
        matches = (
            abs(abs(test.phasors) - abs(test.model.expected + shift)) < MATCHING_VOLTAGE * channels.nominal
        )
        explained = wild & voltages & matches
        if not (element.rewires and explained.any()) or (voltages & ~matches & ~excused).any():
            continue
        # Zeros from one PMU may be its own fault. From two, or a voltage on a dead line, they cannot.
        doubtful = closed and len(np.unique(channels.pmu[explained])) == 1
        gain = test.misfit(trusted) - test._replace(expected=test.expected + shift).misfit(trusted)
        if gain > best[0] and (gain > OUTAGE_EVIDENCE or not doubtful):
            best = gain, {element.name: float(not closed)}
    return best[1]
