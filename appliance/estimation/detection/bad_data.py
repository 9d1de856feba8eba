"""Explains a frame by instruments that lie."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Floats
from appliance.estimation.detection.residuals import FrameTest

# For a new suspect, and for one that already stands.
CHANNEL_COST, REVERSED_COST, PMU_COST = (40.0, 14.0), (20.0, 1.0), (70.0, 30.0)


class Blame(NamedTuple):
    score: float
    trusted: Bools
    complete: bool  # false if more would have to be blamed than can be: the majority is never wrong


class _Fault(NamedTuple):
    gain: float
    cost: float
    channels: Bools


def blame_instruments(test: FrameTest, trusted: Bools, standing: Bools) -> Blame:
    """Set aside the likeliest liar, again and again, until no one else is worth its cost."""
    before, voters, spent = trusted, trusted & test.model.energised, 0.0
    while faults := [fault for fault in _faults(test, trusted, standing) if fault.gain > fault.cost]:
        possible = [fault for fault in faults if is_majority(trusted & ~fault.channels, voters)]
        if not possible:
            return Blame(0.0, before, complete=False)
        best = max(possible, key=lambda fault: fault.gain - fault.cost)
        trusted, spent = trusted & ~best.channels, spent + best.cost
    return Blame(test.misfit(before) - test.misfit(trusted) - spent if spent else 0.0, trusted, complete=True)


def is_majority(trusted: Bools, voters: Bools) -> bool:
    return bool(2 * (trusted & voters).sum() >= voters.sum())


def _faults(test: FrameTest, trusted: Bools, standing: Bools) -> Iterator[_Fault]:
    precision, turned = test.gate.among(trusted), test.turned(trusted)
    residual = test.whiten(turned - test.expected)
    pull = precision @ residual
    if pull @ residual < REVERSED_COST[int((standing & trusted).any())]:  # none can remove more than there is
        return
    yield from _channel_faults(test, precision, pull, test.whiten(turned), trusted, standing)
    for number, members in enumerate(test.channels.of_pmu & trusted):
        if members.sum() > 1:
            own = np.flatnonzero(members.repeat(2))
            gain = float(pull[own] @ np.linalg.solve(precision[own][:, own], pull[own]))
            # Of two PMUs that only disagree with each other, keep the one that the site lists first.
            seniority = 5 + 0.02 * gain if number == 0 else 0
            yield _Fault(gain, PMU_COST[int(standing[members].all())] + seniority, members)


def _channel_faults(
    test: FrameTest, precision: Floats, pull: Floats, readings: Floats, trusted: Bools, standing: Bools
) -> Iterator[_Fault]:
    """One channel that reads anything at all, or one current that reads its own opposite."""
    count, channels = len(trusted), np.arange(len(trusted))
    blocks = precision.reshape(count, 2, count, 2)[channels, :, channels]
    blocks[~trusted] = np.eye(2)
    pulls, flips = pull.reshape(-1, 2), 2 * readings.reshape(-1, 2)
    left_out = (pulls * np.linalg.solve(blocks, pulls[..., None])[..., 0]).sum(axis=1)
    flipped = 2 * (flips * pulls).sum(axis=1) - np.einsum("ci,cij,cj->c", flips, blocks, flips)
    for gains, (new, old) in ((left_out, CHANNEL_COST), (flipped * ~test.channels.is_voltage, REVERSED_COST)):
        costs = np.where(standing, old, new)
        for channel in np.flatnonzero(trusted & (gains > costs)).tolist():
            yield _Fault(float(gains[channel]), float(costs[channel]), channels == channel)
