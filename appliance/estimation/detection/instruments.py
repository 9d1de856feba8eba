"""The table's rows for bad data: a channel or a PMU that reads wrongly, in one of the known ways."""

from collections.abc import Sequence

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats, Indices
from appliance.estimation.detection import priors
from appliance.estimation.detection.frame import NEXT_TO_NOTHING, Frame
from appliance.estimation.detection.likelihood_ratio import Cause, Hypotheses
from appliance.estimation.measurements.phasors import DEAD_CURRENT, median_rotation

STIR = 0.1  # of the expected current


def instrument_hypotheses(frame: Frame, watched: bool) -> list[Hypotheses]:
    """What fails is a channel, a PMU, its voltages, or its currents. Each row's subject is those channels."""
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
    # Voltages in secondary volts or kilovolts are far likelier at first hearing than later.
    unheard = (whole & channels.is_voltage)[whole @ channels.is_voltage & (not watched)]
    ratios = frame.whiten((unheard * frame.expected)[:, None])
    wrong_units = Hypotheses(Cause.INSTRUMENT, [*unheard], ratios, priors.WRONG_UNIT)
    return [*failure_hypotheses(frame, groups[kept], np.concatenate(penalties)[kept]), wrong_units]


def _implausible(frame: Frame, groups: Bools, watched: bool) -> Bools:
    """The failures that would take a coincidence, which Gaussian errors do not price."""
    channels, change = frame.channels, frame.changes_pu
    voltages, currents = frame.present & channels.is_voltage, frame.present & ~channels.is_voltage
    dipped = voltages & (change > priors.SAG_PU)
    # None happens to leave its voltages just as they should be, while most others dip.
    steady = groups @ voltages & ~(groups @ (voltages & (change > priors.SAG_PU / 2)))
    implausible = steady & (2 * dipped.sum() > voltages.sum())
    if watched:
        # As a relay tells a blown fuse from a fault: a bad VT moves no current, and a bad CT reads no more.
        stirred = channels.of_pmu @ (
            currents & (change > STIR * abs(frame.expected) / channels.nominal + DEAD_CURRENT)
        )
        implausible |= groups @ (dipped & stirred @ channels.of_pmu) & ~(groups @ currents)
        implausible |= groups @ frame.surging
    return np.asarray(implausible)


def failure_hypotheses(frame: Frame, groups: Bools, penalties: Floats) -> list[Hypotheses]:
    """Every way in which each group × channel may be wrong."""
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
    is_whole = (groups == groups @ frame.channels.of_pmu.T @ frame.channels.of_pmu & frame.present).all(
        axis=1
    )
    silent = ~(groups & (abs(z) > NEXT_TO_NOTHING * abs(expected))).any(axis=1)
    # The known errors: which groups may have one, what they then should have read, and what is still free.
    known = [
        (silent, along, 0 * along),
        (~has_voltage, -own, 0 * along),  # reversed CTs
        (scaled, own - (ratio - 1) * along, ratio * along),
        (scaled & is_whole, own / turn, 1j * along),  # a clock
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
