"""The table's rows for bad data: a channel or a PMU that reads wrongly, in one of the known ways."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats, Indices
from appliance.estimation.detection import priors
from appliance.estimation.detection.likelihood_ratio import Cause, Hypotheses
from appliance.estimation.measurements.phasors import Channels, median_rotation

NEXT_TO_NOTHING = 0.02  # of the expected reading
STIR, SURGE = 0.1, 2.0  # of the expected current: a change by this much, and a reading of this much


class Frame(NamedTuple):
    """Phasors beside what they should be."""

    channels: Channels
    phasors: Complexes  # rotated to the model's angle; 0 where absent
    expected: Complexes
    sigma: Floats
    present: Bools

    @property
    def surging(self) -> Bools:
        """The currents that are far above what they should be."""
        highest = SURGE * abs(self.expected) + self.channels.nominal / 10
        return np.asarray(~self.channels.is_voltage & (abs(self.phasors) > highest))

    def whiten(self, phasors: Complexes) -> Floats:
        return np.ascontiguousarray(phasors * self.present / self.sigma).view(float)


def failure_groups(frame: Frame, watched: bool) -> tuple[Bools, Floats]:
    """Group × channel, and each one's penalty: a channel, a PMU, its voltages, or its currents."""
    channels, whole = frame.channels, frame.channels.of_pmu & frame.present
    parts = np.vstack([whole, whole & channels.is_voltage, whole & ~channels.is_voltage])
    parts = np.unique(parts[parts.sum(axis=1) > 1], axis=0)
    singles = np.eye(len(channels), dtype=bool)[frame.present]
    is_pmu = (parts[:, None] == whole).all(axis=2).any(axis=1)
    penalties = [
        np.full(len(singles), priors.CHANNEL_FAILS),
        np.where(is_pmu, priors.PMU_FAILS, priors.CHANNEL_FAILS),
    ]
    groups = np.vstack([singles, parts])
    kept = ~_implausible(frame, groups, watched)
    return groups[kept], np.concatenate(penalties)[kept]


def _implausible(frame: Frame, groups: Bools, watched: bool) -> Bools:
    """The failures that would take a coincidence, which Gaussian errors do not price."""
    channels, change = frame.channels, abs(abs(frame.phasors) - abs(frame.expected)) * frame.present
    voltages, currents = frame.present & channels.is_voltage, frame.present & ~channels.is_voltage
    dipped = voltages & (change > priors.SAG_PU * channels.nominal)
    # None happens to leave its voltages just as they should be, while most others dip.
    steady = groups @ voltages & ~(groups @ (voltages & (change > priors.SAG_PU / 2 * channels.nominal)))
    implausible = steady & (2 * dipped.sum() > voltages.sum())
    if watched:
        # As a relay tells a blown fuse from a fault: a bad VT moves no current, and a bad CT reads no more.
        stirred = channels.of_pmu @ (
            currents & (change > STIR * abs(frame.expected) + channels.nominal / 100)
        )
        implausible |= groups @ (dipped & stirred @ channels.of_pmu) & ~(groups @ currents)
        implausible |= groups @ frame.surging
    return np.asarray(implausible)


def instrument_hypotheses(frame: Frame, groups: Bools, penalties: Floats) -> list[Hypotheses]:
    """Each row's subject is its group of channels."""
    z, expected, is_voltage = frame.phasors, frame.expected, frame.channels.is_voltage
    realigned = _realigned(frame, groups)

    # A group that reads anything at all has two free directions for each channel.
    sizes, width = groups.sum(axis=1), max(groups.sum(axis=1), default=1)
    place = groups[:, None] & (groups.cumsum(axis=1)[:, None] == 1 + np.arange(width)[:, None])
    anything = (place * np.maximum(abs(z), abs(expected)))[:, :, None] * np.array([[1], [1j]])
    anything = anything.reshape(len(groups), 2 * width, len(z))
    own, alone = groups * realigned, sizes == 1

    # A wrong ratio or clock is one factor for the whole group. The voltages tell it best.
    has_voltage = groups @ is_voltage
    weights = np.where(has_voltage[:, None], is_voltage, True) / frame.sigma**2
    factor = (own * weights) @ expected.conj() / ((groups * weights) @ abs(expected) ** 2 + 1e-300)
    scaled, along = ~alone & (factor != 0), groups * expected
    ratio, turn = np.where(scaled, abs(factor), 1)[:, None], np.exp(1j * np.angle(factor))[:, None]
    silent = ~(groups & (abs(z) > NEXT_TO_NOTHING * abs(expected))).any(axis=1)
    # The known errors: which groups may have one, what they then should have read, and what is still free.
    known = [
        (silent, along, 0 * along),
        (~has_voltage, -own, 0 * along),  # reversed CTs
        (scaled, own - (ratio - 1) * along, ratio * along),
        (scaled, own / turn, 1j * along),
    ]
    which = np.concatenate([np.flatnonzero(possible) for possible, _, _ in known])
    mended = np.vstack([np.where(groups, right, realigned)[possible] for possible, right, _ in known])
    still_free = np.vstack([free[possible] for possible, _, free in known])

    def rows(at: Indices, mended: Complexes, free: Complexes, scales: Sequence[float]) -> Hypotheses:
        shifts = frame.whiten(z - mended)
        return Hypotheses(
            Cause.INSTRUMENT, [*groups[at]], frame.whiten(free), penalties[at, None], scales, shifts
        )

    return [
        rows(np.flatnonzero(alone), realigned[alone], anything[alone, :2], priors.ERROR_SCALES),
        rows(np.flatnonzero(~alone), realigned[~alone], anything[~alone], priors.ERROR_SCALES),
        rows(which, mended, still_free[:, None], (1.0,)),
    ]


def _realigned(frame: Frame, groups: Bools) -> Complexes:
    """Group × channel: the frame, rotated by the voltages outside each group."""
    voltages = frame.present & frame.channels.is_voltage
    rotations = np.ones(len(groups), complex)
    for k in np.flatnonzero(2 * (groups & voltages).sum(axis=1) >= voltages.sum()):  # fewer move no median
        rotations[k] = median_rotation(
            frame.channels, frame.phasors, frame.expected, frame.present & ~groups[k]
        )
    return np.outer(rotations, frame.phasors)
