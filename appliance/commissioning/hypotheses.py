"""The table of wiring errors for one group of channels, scored by the estimator's likelihood-ratio test."""

from itertools import product
from typing import NamedTuple

import numpy as np

from appliance.commissioning import priors
from appliance.commissioning.predicted_measurements import Group, Prediction, parts_of
from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation import Cause, Hypotheses, explain, scores, whitener

MISFIT = 80.0  # χ² of a group beyond which a wiring error explains nothing
# Wires with the same number share a fitted ratio. Those with 0 are right.
RATIO_PATTERNS = np.array([*product((0, 1), repeat=3), (2, 1, 1), (1, 2, 1), (1, 1, 2), (1, 2, 3)])


class WiringError(NamedTuple):
    """A group's readings are right once they are multiplied by `factors × rotation`."""

    choice: int
    factors: Floats
    rotation: complex  # for the whole PMU

    def scaled(self) -> list[Bools]:
        """The wires behind each fitted ratio."""
        return [abs(self.factors) == size for size in dict.fromkeys(abs(self.factors).tolist()) if size != 1]


def likeliest(
    group: Group, own: Complexes, by_choice: Floats, may_rotate: bool, prior: Prediction, given: Prediction
) -> tuple[float, WiringError | None]:
    """The best row and its score. `by_choice` has the penalty of each choice of phases."""
    # One row for each choice of phases × signs × pattern of ratios × clock. The last axis is the wire.
    count, parts = len(own), parts_of(group.slots)
    shape = len(parts), 2**count, len(RATIO_PATTERNS), 1 + may_rotate
    choice, sign, pattern, clock = np.indices(shape).reshape(4, -1)
    signs, slots = np.array(list(product((1.0, -1.0), repeat=count)))[sign], group.slots[choice]
    shares = RATIO_PATTERNS[pattern, None, :count] == np.arange(1, 4)[:, None]  # row × ratio × wire

    expected = given.expected[slots]
    weights = abs(expected) ** 2 / given.covariance.diagonal().reshape(-1, 2).sum(axis=1)[slots] + 1e-12
    gaps, sharing = np.log(expected / own + 1e-30), shares * weights[:, None]
    means = np.einsum("hfw,hw->hf", sharing, gaps.real) / (sharing.sum(axis=2) + 1e-300)
    log_ratios = np.einsum("hf,hfw->hw", means, shares)
    factors = signs * np.exp(log_ratios)
    angles = clock * np.angle((weights * signs * np.exp(1j * gaps.imag)).sum(axis=1))
    corrected = own * factors * np.exp(1j * angles)[:, None]

    # Each choice has its own covariance, so rows are whitened and scored against a perfect fit.
    whiten = whitener(given.covariance[parts[:, :, None], parts[:, None, :]])[choice].transpose(0, 2, 1)
    shifts = ((expected - corrected).view(float)[:, None] @ whiten)[:, 0]
    along = priors.FITTED_SIGMA * expected[:, None]
    free = np.hstack([shares * along, 1j * clock[:, None, None] * along])
    rows = Hypotheses(Cause.INSTRUMENT, range(len(choice)), free.view(float) @ whiten, 0.0, shifts=shifts)
    fit = scores(rows, explain(np.zeros(2 * count), np.eye(2 * count)))[:, 0]
    # Whitening and a ratio both rescale the readings, and so their density.
    rescaling = 2 * np.log(whiten.diagonal(axis1=1, axis2=2)).sum(axis=1) + 4 * log_ratios.sum(axis=1)
    penalties = (
        by_choice[choice]
        + np.take(priors.REVERSED, (signs < 0).sum(axis=1))
        + (priors.WRONG_VT_RATIO if group.is_voltage else priors.WRONG_CT_RATIO)
        * shares.any(axis=2).sum(axis=1)
        + (priors.WRONG_CLOCK * clock + priors.EACH_RADIAN * abs(angles))
        + _load_angle_penalty(np.angle(corrected * prior.expected[slots].conj()), prior.consuming[slots])
    )
    scored = np.where(fit > -MISFIT, fit + rescaling - rescaling[0] - penalties, -np.inf)
    if not scored[best := scored.argmax()] > -priors.UNEXPLAINED:
        return -priors.UNEXPLAINED, None
    return scored[best], WiringError(int(choice[best]), factors[best], complex(np.exp(1j * angles[best])))


def choice_penalties(group: Group, own: Complexes, prior: Prediction, seen: set[tuple[int, ...]]) -> Floats:
    """`seen` has the permutations of the groups before this one."""
    penalties = np.zeros(len(group.choices))
    for choice, places in enumerate(group.choices[1:], start=1):
        alike = group.permutation(choice) in seen and -1 not in group.permutation(choice)
        crossed = priors.SAME_WRONG_PHASES if alike else priors.WRONG_PHASES
        reconnected = places[0].count(".") != group.choices[0][0].count(".")
        penalties[choice] = priors.WRONG_CONNECTION if reconnected else crossed
    off = np.angle(own * prior.expected[group.slots[0]].conj())
    exporting = _lags_as_export(off) & (abs(off) > np.pi / 2) & prior.consuming[group.slots[0]]
    penalties[1:] += priors.NOT_EXPORT * (exporting.sum() == 3)
    return penalties


def _lags_as_export(angles: Floats) -> Bools:
    return np.asarray((angles > -priors.MOST_EXPORT_LAG) & (angles < 0))


def _load_angle_penalty(off: Floats, consuming: Bools) -> Floats:
    """−2 ln of how rare it is for the currents of loads to be so far off their forecast's angle."""
    width = priors.LOAD_ANGLE_SIGMA * np.sqrt(2 * np.pi)
    as_loads = np.exp(-((off / priors.LOAD_ANGLE_SIGMA) ** 2) / 2) + priors.ODD_LOADS * width / (2 * np.pi)
    as_export = (
        (_lags_as_export(off) | ~consuming).all(axis=1) * priors.EXPORTS * width / priors.MOST_EXPORT_LAG
    )
    return np.asarray(-2 * np.log((as_loads**consuming).prod(axis=1) + as_export))
