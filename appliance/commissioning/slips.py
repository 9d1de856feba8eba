"""The likeliest wiring slips: those that best bring the readings back under the estimator's wide prior.

Groups are taken one after another, each given those before it. As in the estimator's explanations, a slip
has to remove more χ² than its cost, which is −2 ln of how rare it is.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from appliance.commissioning.outlook import Group, Outlook, parts_of
from appliance.common.arrays import Bools, Complexes, Floats, Indices
from appliance.grid.network import TURN

PHASES_COST, SAME_PHASES_COST, CONNECTION_COST = 20.0, 4.0, 26.0
REVERSED_COSTS = np.array([0.0, 10.0, 16.0, 14.0])  # by the number of wires
RATIO_COST, CLOCK_COST, EACH_RADIAN_COST = 30.0, 32.0, 3.0
OTHER_TAPS_COST, UNEXPLAINED_COST = 15.0, 150.0
FITTED_SIGMA = 0.2  # a fitted size tells later groups nothing
MISFIT = 80.0  # χ² of a group beyond which a slip explains nothing
MARGIN = 4.0  # by which a later account must win, so that a tie goes to what the site lists first
# The wide prior lets any load turn into a generator. Most do not, and keep near their forecast's angle.
LOAD_ANGLE_SIGMA, ODD_LOADS = np.radians(20), 0.02
# Generation that the model lacks takes P away and leaves Q, so that all phases lag further together.
MOST_EXPORT_LAG, EXPORTS = np.radians(160), 0.05
# The prior knows no such generation, so the more there is, the better rotated phases seem to explain it.
NOT_EXPORT_COST = 12.0


class Slip(NamedTuple):
    """A group's readings are right once they are multiplied by `factors × turn`."""

    choice: int
    factors: Floats
    turn: complex  # for the whole PMU

    def scaled(self) -> list[Bools]:
        """The wires behind each fitted ratio."""
        return [abs(self.factors) == size for size in dict.fromkeys(abs(self.factors).tolist()) if size != 1]


class Account(NamedTuple):
    score: float
    slips: dict[int, Slip]  # by group; one that nothing explains is left out
    clean: bool  # all is as the site file says
    outlook: Outlook
    turn: complex = 1  # lays all readings onto the outlook


def find_slips(groups: list[Group], readings: Complexes, outlooks: tuple[Outlook, Outlook]) -> Account:
    """`readings` are by wire; none in a group is 0. The outlooks are with the model's taps, and with any."""
    best = Account(np.inf, {}, False, outlooks[0])
    for outlook, cost in zip(outlooks, (0, OTHER_TAPS_COST), strict=True):
        for order, turn in _starts(groups, readings, outlook):
            account = _account(groups, order, readings * turn, outlook)
            if account.score + cost < best.score - MARGIN:
                best = account._replace(score=account.score + cost, turn=turn)
            if best.clean and best.score < PHASES_COST:
                return best
    return best


def _starts(
    groups: list[Group], readings: Complexes, outlook: Outlook
) -> Iterator[tuple[list[int], complex]]:
    """Any PMU may be the one that is right, and any of its channels may fix the angle that all share."""
    pmus = list(dict.fromkeys(group.pmu for group in groups))
    for first in range(len(pmus)):
        rank = {pmu: (place - first) % len(pmus) for place, pmu in enumerate(pmus)}
        by_kind = sorted(range(len(groups)), key=lambda k: (not groups[k].is_voltage, rank[groups[k].pmu]))
        by_pmu = sorted(by_kind, key=lambda k: rank[groups[k].pmu])
        for order in dict.fromkeys((tuple(by_kind), tuple(by_pmu))):
            for turn in _turns(groups[order[0]], readings, outlook, rotated=first == 0):
                yield list(order), turn


def _turns(anchor: Group, readings: Complexes, outlook: Outlook, rotated: bool) -> Iterator[complex]:
    gaps, tried = outlook.expected[anchor.slots] / readings[anchor.wires], list[complex]()
    # The size of a reading may show that it is between phases, and not to ground, or the other way.
    sizes = abs(np.log(abs(gaps[:, 0]) + 1e-30))
    others = gaps[(sizes < sizes[0] - 0.3) & anchor.is_voltage, 0]
    thirds = gaps[0, 0] * TURN ** np.arange(3 * rotated)
    for turn in np.exp(1j * np.angle([*gaps[0], *others, *thirds])).tolist():
        if all(abs(turn - other) > 0.1 for other in tried):
            tried.append(turn)
            yield turn


def _account(groups: list[Group], order: list[int], readings: Complexes, outlook: Outlook) -> Account:
    score, slips, clean = 0.0, dict[int, Slip](), True
    turns, shuffles, given = dict[int, complex](), set[tuple[int, ...]](), outlook
    for number in order:
        group = groups[number]
        own = readings[group.wires] * turns.get(group.pmu, 1)
        may_turn = bool(turns) and group.pmu not in turns
        costs = _choice_costs(group, shuffles)
        costs[1:] += NOT_EXPORT_COST * _may_be_exporting(group, own, outlook)
        cost, slip = _likeliest(group, own, costs, may_turn, outlook, given)
        score += cost
        clean &= slip is not None and not slip.choice and slip.turn == 1 and bool(np.all(slip.factors == 1))
        if slip is not None:
            slips[number] = slip
            turns.setdefault(group.pmu, slip.turn)
            shuffles.add(_shuffle(group, slip.choice))
            of_pmu = np.concatenate([each.slots.ravel() for each in groups if each.pmu == group.pmu])
            given = _given(given, group.slots[slip.choice], own * slip.factors * slip.turn, slip, of_pmu)
    return Account(score, slips, clean, outlook)


def _shuffle(group: Group, choice: int) -> tuple[int, ...]:
    """For each wire, the wire whose place it takes, or −1."""
    written = group.choices[0]
    return tuple(written.index(place) if place in written else -1 for place in group.choices[choice])


def _choice_costs(group: Group, shuffles: set[tuple[int, ...]]) -> Floats:
    """A crew that has crossed some phases is likely to cross others in the same way."""
    costs = [0.0]
    for choice, places in enumerate(group.choices[1:], start=1):
        reconnected = places[0].count(".") != group.choices[0][0].count(".")
        alike = _shuffle(group, choice) in shuffles and -1 not in _shuffle(group, choice)
        costs.append(CONNECTION_COST if reconnected else SAME_PHASES_COST if alike else PHASES_COST)
    return np.array(costs)


def _may_be_exporting(group: Group, own: Complexes, outlook: Outlook) -> bool:
    """Whether three phases of a load's current, as written, all lag as generation would make them."""
    written = group.slots[0]
    off = np.angle(own * outlook.expected[written].conj())
    lagging = _lags_as_export(off) & (abs(off) > np.pi / 2)
    return len(own) == 3 and bool((lagging & outlook.consuming[written]).all())


def _lags_as_export(angles: Floats) -> Bools:
    return np.asarray((angles > -MOST_EXPORT_LAG) & (angles < 0))


def _likeliest(
    group: Group, own: Complexes, costs: Floats, may_turn: bool, prior: Outlook, given: Outlook
) -> tuple[float, Slip | None]:
    """Tries every choice × signs × ratios × clock at once; the last axis is the wire."""
    parts = parts_of(group.slots)
    blocks, expected = given.covariance[parts[:, :, None], parts[:, None, :]], given.expected[group.slots]
    variance = blocks.diagonal(axis1=1, axis2=2).reshape(len(parts), -1, 2).sum(axis=2)
    weights = abs(expected) ** 2 / variance + 1e-12

    signs = np.array(list(product((1.0, -1.0), repeat=len(own))))
    ratios, ratio_costs = _ratios(np.log(abs(expected / own) + 1e-30), weights)
    factors = signs[None, :, None] * ratios[:, None]
    gaps = weights * np.exp(1j * np.angle(expected / own))
    overlap = (gaps[:, None, None] * np.sign(factors)).sum(axis=-1)
    angles = np.angle(overlap)[..., None] * ([0, 1] if may_turn else [0])
    mended = (own * factors)[..., None, :] * np.exp(1j * angles)[..., None]

    precision, residual = np.linalg.inv(blocks), (mended - expected[:, None, None, None]).view(float)
    misfit = (residual @ precision[:, None, None] * residual).sum(axis=-1)
    widths = np.linalg.slogdet(blocks)[1]
    rescaling = 4 * np.log(ratios).sum(axis=-1)  # a ratio also changes the scale of the density
    scores = (
        np.where(misfit < MISFIT, misfit, np.inf)
        + (costs + widths - widths[0])[:, None, None, None]
        + REVERSED_COSTS[(signs < 0).sum(axis=1), None, None]
        + (ratio_costs - rescaling)[:, None, :, None]
        + CLOCK_COST * np.arange(angles.shape[-1])
        + EACH_RADIAN_COST * abs(angles)
        + _oddness(mended, prior.expected[group.slots], prior.consuming[group.slots])
    )
    best = np.unravel_index(scores.argmin(), scores.shape)
    if not scores[best] < UNEXPLAINED_COST:
        return UNEXPLAINED_COST, None
    return float(scores[best]), Slip(int(best[0]), factors[best[:3]], complex(np.exp(1j * angles[best])))


def _ratios(gaps: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Choice × option × wire, and each option's cost: a ratio for some wires, the rest too, or each."""

    def mean(among: Bools) -> Floats:
        return np.asarray(((weights * gaps) @ among / (weights @ among + 1e-300))[:, None])

    count = gaps.shape[1]
    subsets = np.array(list(product((False, True), repeat=count)))
    options = [(int(some.any()), some * (mean(some) - mean(~some))) for some in subsets]
    options += [(2, np.where(one, mean(one), mean(~one))) for one in np.eye(count, dtype=bool)]
    numbers, sizes = zip(*options, (count, gaps), strict=True)
    return np.exp(np.stack(sizes, axis=1)), RATIO_COST * np.array(numbers, float)


def _oddness(mended: Complexes, forecast: Complexes, consuming: Bools) -> Floats:
    """−2 ln of how rare such angles are in the currents of loads."""
    off, counted = np.angle(mended * forecast.conj()[:, None, None, None]), consuming[:, None, None, None]
    width = LOAD_ANGLE_SIGMA * np.sqrt(2 * np.pi)
    as_loads = np.exp(-((off / LOAD_ANGLE_SIGMA) ** 2) / 2) + ODD_LOADS * width / (2 * np.pi)
    exporting = (_lags_as_export(off) | ~counted).all(axis=-1)
    return np.asarray(
        -2 * np.log((as_loads**counted).prod(axis=-1) + exporting * EXPORTS * width / MOST_EXPORT_LAG)
    )


def _given(outlook: Outlook, slots: Indices, values: Complexes, slip: Slip, of_pmu: Indices) -> Outlook:
    """What all slots should read once these have."""
    scaled, parts = slip.scaled(), parts_of(slots)
    fitted = np.zeros((len(scaled) + 1, len(outlook.expected)), complex)
    for row, alike in zip(fitted, scaled, strict=False):
        row[slots] = values * alike
    fitted[-1, of_pmu] = 1j * outlook.expected[of_pmu] * (slip.turn != 1)
    covariance = outlook.covariance + FITTED_SIGMA**2 * fitted.view(float).T @ fitted.view(float)
    gain = np.linalg.solve(covariance[np.ix_(parts, parts)], covariance[parts]).T
    shift = gain @ (values - outlook.expected[slots]).view(float)
    return Outlook(
        outlook.expected + shift.view(complex), covariance - gain @ covariance[parts], outlook.consuming
    )
