"""The sizes of the wiring errors, from all readings together, as numbers that a person would write."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from appliance.commissioning.hypotheses import WiringError
from appliance.commissioning.predicted_measurements import Group, Prediction, parts_of
from appliance.commissioning.priors import FITTED_SIGMA
from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation import Cause, Hypothesis, explain, inverse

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
    def corrections(self) -> Complexes:
        return np.asarray(self.factors * np.exp(1j * self.angles))


def fit(
    groups: list[Group],
    errors: dict[int, WiringError],
    readings: Complexes,
    ratios: Floats,
    prediction: Prediction,
) -> Wiring:
    """`ratios` are the site file's. Each new one is rounded, and the rest are fitted to agree with it."""
    count = len(readings)
    choices = {number: error.choice for number, error in errors.items()}
    wiring, slots = Wiring(choices, np.ones(count), np.zeros(count), np.zeros(count)), np.full(count, -1)
    for number, error in errors.items():
        own = groups[number].wires
        wiring.factors[own], slots[own] = error.factors, groups[number].slots[error.choice]
    scaled, rotated = list(_scaled(groups, errors, count)), []
    for among, rotation in _rotated(groups, errors, count):
        wiring.angles[among] = np.angle(rotation)
        rotated.append(among)
    if not (scaled or rotated):
        return wiring

    used = slots >= 0
    parts, corrected = parts_of(slots[used]), readings * wiring.corrections
    changes = [*(corrected * among for among in scaled), *(1j * corrected * among for among in rotated)]
    slopes = np.array([change[used].view(float) for change in changes])
    innovation = (prediction.expected[slots[used]] - corrected[used]).view(float)
    precision = inverse(prediction.covariance[np.ix_(parts, parts)])
    near, free = (
        explain(innovation, precision, [Hypothesis(Cause.INSTRUMENT, None, 0.0, sigma * slopes, sigma, 0.0)])
        for sigma in (FITTED_SIGMA, 1.0)  # the stated σ owes nothing to the first fit
    )
    sizes, covariance = FITTED_SIGMA * near.sizes, FITTED_SIGMA**2 * near.size_root @ near.size_root.T
    for k, among in enumerate(scaled):
        factor, ratio = abs(wiring.factors[among][0]), abs(ratios[among][0])
        tolerance = min(ROUNDING_SIGMAS * math.sqrt(max(covariance[k, k], 0)), MOST_ROUNDING)
        stretch = _roundest(factor * max(1 + sizes[k], 0.1), ratio, tolerance) / factor
        wiring.factors[among] *= stretch
        wiring.sigmas[among] = np.linalg.norm(free.size_root[k])
        gain = covariance[k] / covariance[k, k]
        sizes = sizes + gain * (stretch - 1 - sizes[k])
        covariance = covariance - np.outer(gain, covariance[k])
    for among, size in zip(rotated, sizes[len(scaled) :], strict=True):
        wiring.angles[among] += size
    return wiring


def _scaled(groups: list[Group], errors: dict[int, WiringError], count: int) -> Iterator[Bools]:
    """The wires behind each fitted ratio."""
    for number, error in errors.items():
        for alike in error.scaled():
            yield np.isin(np.arange(count), np.array(groups[number].wires)[alike])


def _rotated(
    groups: list[Group], errors: dict[int, WiringError], count: int
) -> Iterator[tuple[Bools, complex]]:
    """The wires behind each clock that is out."""
    for number, error in errors.items():
        if error.rotation != 1:
            wires = [k for group in groups if group.pmu == groups[number].pmu for k in group.wires]
            yield np.isin(np.arange(count), wires), error.rotation


def _roundest(factor: float, ratio: float, tolerance: float) -> float:
    """A factor that undoes the ratio, is a well-known one, or else gives the ratio the fewest digits."""
    rounded = [float(f"{ratio * factor:.{digits}g}") / ratio for digits in range(1, 7)]
    for candidate in (1 / ratio, *KNOWN_FACTORS, *rounded):
        if candidate != 1 and abs(math.log(candidate / factor)) < tolerance:
            return candidate
    return factor
