"""The sizes of the slips, from all readings together, as numbers that a person would write."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from appliance.commissioning.outlook import Group, Outlook, parts_of
from appliance.commissioning.slips import Slip
from appliance.common.arrays import Bools, Complexes, Floats

FIRST_FIT_SIGMA = 0.2  # how far a size may be from what its own group gave
ROUNDING_SIGMAS, MOST_ROUNDING = 2.0, 0.2
ROOT_3 = math.sqrt(3)
KNOWN_FACTORS = (1e3, 1e-3, ROOT_3, 1 / ROOT_3)


class Wiring(NamedTuple):
    """By wire. A reading is right once it is multiplied by `factors × exp(j angles)`."""

    choices: dict[int, int]  # by group, for those that are explained
    factors: Floats
    angles: Floats
    sigmas: Floats  # of the factors, relative

    @property
    def gains(self) -> Complexes:
        return np.asarray(self.factors * np.exp(1j * self.angles))


def fit(
    groups: list[Group], slips: dict[int, Slip], readings: Complexes, ratios: Floats, outlook: Outlook
) -> Wiring:
    """`ratios` are the site file's. Each new one is rounded, and the rest are fitted to agree with it."""
    count = len(readings)
    choices = {number: slip.choice for number, slip in slips.items()}
    wiring, slots = Wiring(choices, np.ones(count), np.zeros(count), np.zeros(count)), np.full(count, -1)
    for number, slip in slips.items():
        own = groups[number].wires
        wiring.factors[own], slots[own] = slip.factors, groups[number].slots[slip.choice]
    scaled, turned = list(_scaled(groups, slips, count)), []
    for among, turn in _turned(groups, slips, count):
        wiring.angles[among] = np.angle(turn)
        turned.append(among)
    if not (scaled or turned):
        return wiring

    used = slots >= 0
    parts, mended = parts_of(slots[used]), readings * wiring.gains
    changes = [*(mended * among for among in scaled), *(1j * mended * among for among in turned)]
    slopes = np.array([change[used].view(float) for change in changes])
    weighted = np.linalg.solve(outlook.covariance[np.ix_(parts, parts)], slopes.T).T
    information = weighted @ slopes.T
    sigmas = np.sqrt(np.linalg.inv(information + np.eye(len(slopes))).diagonal())
    covariance = np.linalg.inv(information + np.eye(len(slopes)) / FIRST_FIT_SIGMA**2)
    sizes = covariance @ weighted @ (outlook.expected[slots[used]] - mended[used]).view(float)
    for k, among in enumerate(scaled):
        factor, ratio = abs(wiring.factors[among][0]), abs(ratios[among][0])
        tolerance = min(ROUNDING_SIGMAS * math.sqrt(max(covariance[k, k], 0)), MOST_ROUNDING)
        stretch = _roundest(factor * max(1 + sizes[k], 0.1), ratio, tolerance) / factor
        wiring.factors[among] *= stretch
        wiring.sigmas[among] = sigmas[k]
        gain = covariance[k] / covariance[k, k]
        sizes = sizes + gain * (stretch - 1 - sizes[k])
        covariance = covariance - np.outer(gain, covariance[k])
    for among, size in zip(turned, sizes[len(scaled) :], strict=True):
        wiring.angles[among] += size
    return wiring


def _scaled(groups: list[Group], slips: dict[int, Slip], count: int) -> Iterator[Bools]:
    """The wires behind each fitted ratio."""
    for number, slip in slips.items():
        for alike in slip.scaled():
            yield np.isin(np.arange(count), np.array(groups[number].wires)[alike])


def _turned(groups: list[Group], slips: dict[int, Slip], count: int) -> Iterator[tuple[Bools, complex]]:
    """The wires behind each clock that is out."""
    for number, slip in slips.items():
        if slip.turn != 1:
            wires = [k for group in groups if group.pmu == groups[number].pmu for k in group.wires]
            yield np.isin(np.arange(count), wires), slip.turn


def _roundest(factor: float, ratio: float, tolerance: float) -> float:
    """A factor that undoes the ratio, is a well-known one, or else gives the ratio the fewest digits."""
    rounded = [float(f"{ratio * factor:.{digits}g}") / ratio for digits in range(1, 7)]
    for candidate in (1 / ratio, *KNOWN_FACTORS, *rounded):
        if candidate != 1 and abs(math.log(candidate / factor)) < tolerance:
            return candidate
    return factor
