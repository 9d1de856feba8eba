"""The search for the likeliest wiring errors: one group after another, each given those before it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from appliance.commissioning import priors
from appliance.commissioning.hypotheses import WiringError, choice_penalties, likeliest
from appliance.commissioning.predicted_measurements import Group, Prediction, parts_of
from appliance.common.arrays import Complexes, Indices
from appliance.grid.network import TURN

MARGIN = 4.0  # by which a later start must win, so that a tie goes to what the site lists first


class WiringErrors(NamedTuple):
    score: float
    errors: dict[int, WiringError]  # by group; one that nothing explains is left out
    clean: bool  # all is as the site file says
    prediction: Prediction
    rotation: complex = 1  # of all readings, to the model's reference angle


def find_wiring_errors(
    groups: list[Group], readings: Complexes, predicted: tuple[Prediction, ...]
) -> WiringErrors:
    """`readings` are by wire; none in a group is 0. `predicted` is with the model's taps, and with any."""
    best = WiringErrors(-np.inf, {}, False, predicted[0])
    for prediction, penalty in zip(predicted, (0, priors.OTHER_TAPS), strict=True):
        for order, rotation in _starts(groups, readings, prediction):
            found = _search(groups, order, readings * rotation, prediction)
            if found.score - penalty > best.score + MARGIN:
                best = found._replace(score=found.score - penalty, rotation=rotation)
            if best.clean and best.score > -priors.WRONG_PHASES:
                return best
    return best


def _starts(
    groups: list[Group], readings: Complexes, prediction: Prediction
) -> Iterator[tuple[list[int], complex]]:
    """Any PMU may be the one that is right, and any of its channels may fix the angle that all share."""
    pmus = list(dict.fromkeys(group.pmu for group in groups))
    for first in range(len(pmus)):
        rank = {pmu: (place - first) % len(pmus) for place, pmu in enumerate(pmus)}
        by_kind = sorted(range(len(groups)), key=lambda k: (not groups[k].is_voltage, rank[groups[k].pmu]))
        by_pmu = sorted(by_kind, key=lambda k: rank[groups[k].pmu])
        for order in dict.fromkeys((tuple(by_kind), tuple(by_pmu))):
            for rotation in _rotations(groups[order[0]], readings, prediction, rotated=first == 0):
                yield list(order), rotation


def _rotations(
    reference: Group, readings: Complexes, prediction: Prediction, rotated: bool
) -> Iterator[complex]:
    gaps, tried = prediction.expected[reference.slots] / readings[reference.wires], list[complex]()
    # The size of a reading may show that it is between phases, and not to ground, or the other way.
    sizes = abs(np.log(abs(gaps[:, 0]) + 1e-30))
    others = gaps[(sizes < sizes[0] - 0.3) & reference.is_voltage, 0]
    thirds = gaps[0, 0] * TURN ** np.arange(3 * rotated)
    for rotation in np.exp(1j * np.angle([*gaps[0], *others, *thirds])).tolist():
        if all(abs(rotation - other) > 0.1 for other in tried):
            tried.append(rotation)
            yield rotation


def _search(groups: list[Group], order: list[int], readings: Complexes, prior: Prediction) -> WiringErrors:
    total, errors, clean = 0.0, dict[int, WiringError](), True
    rotations, permutations, given = dict[int, complex](), set[tuple[int, ...]](), prior
    for number in order:
        group = groups[number]
        own = readings[group.wires] * rotations.get(group.pmu, 1)
        may_rotate = bool(rotations) and group.pmu not in rotations
        penalties = choice_penalties(group, own, prior, permutations)
        score, error = likeliest(group, own, penalties, may_rotate, prior, given)
        total += score
        clean &= error is not None and not error.choice and error.rotation == 1 and all(error.factors == 1)
        if error is not None:
            errors[number] = error
            rotations.setdefault(group.pmu, error.rotation)
            permutations.add(group.permutation(error.choice))
            of_pmu = np.concatenate([each.slots.ravel() for each in groups if each.pmu == group.pmu])
            corrected = own * error.factors * error.rotation
            given = _conditioned(given, group.slots[error.choice], corrected, error, of_pmu)
    return WiringErrors(total, errors, clean, prior)


def _conditioned(
    prediction: Prediction, slots: Indices, values: Complexes, error: WiringError, of_pmu: Indices
) -> Prediction:
    """The Kalman update: what all slots should read, given these. A fitted size tells them nothing."""
    scaled, parts = error.scaled(), parts_of(slots)
    fitted = np.zeros((len(scaled) + 1, len(prediction.expected)), complex)
    for row, alike in zip(fitted, scaled, strict=False):
        row[slots] = values * alike
    fitted[-1, of_pmu] = 1j * prediction.expected[of_pmu] * (error.rotation != 1)
    covariance = prediction.covariance + priors.FITTED_SIGMA**2 * fitted.view(float).T @ fitted.view(float)
    gain = np.linalg.solve(covariance[np.ix_(parts, parts)], covariance[parts]).T
    shift = gain @ (values - prediction.expected[slots]).view(float)
    return Prediction(
        prediction.expected + shift.view(complex), covariance - gain @ covariance[parts], prediction.consuming
    )
