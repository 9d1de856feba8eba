"""Greedy placement: each PMU goes where it does most for a single frame, given all before it."""

from collections.abc import Collection, Iterator
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from appliance.common.arrays import Floats
from appliance.estimation import Filter
from appliance.planning.case import Case, Device
from appliance.planning.model import Errors, Model, informed
from appliance.planning.spots import Spot, channels_at, free_spots

Criterion = Literal["average", "worst"]

LEADING_AXES = 60  # of the error's ellipsoid. One PMU shortens 12 at most, so the longest stays among these.


class Pick(NamedTuple):
    spot: Spot
    errors: Errors  # of WLS, with this PMU and all before it
    worst_case: float  # the longest axis of the error's ellipsoid, per unit


def placement_order(case: Case, device: Device, count: int, by: Criterion = "average") -> list[Spot]:
    """Fewer than `count` if the buses run out."""
    return [pick.spot for pick in islice(picks(Model(case), device, by), count)]


def picks(model: Model, device: Device, by: Criterion, buses: Collection[str] = ()) -> Iterator[Pick]:
    """By ARMSEV (PASE), or by the covariance's largest eigenvalue (Macii et al., appendix B).

    Among `buses`, or else all that have no PMU yet. No bus is picked twice.
    """
    feeder, installed = model.case.feeder, model.case.installed
    taken = {feeder.bus_of(probe.nodes[0]) for probe in installed.probes if not probe.element}
    buses = buses or [bus for bus in feeder.buses if bus not in taken]
    spots = free_spots(feeder, model.network.live, buses, device.currents)
    left = [
        (spot, model.readings(channels_at([spot], device.noise, device.bias)).of_one_frame())
        for spot in spots
    ]
    belief = model.as_installed
    variances, axes = _leading_axes(model, belief)
    while left:
        if by == "average":
            scores = [-(taught**2).sum() for taught in _taught(belief, model.voltages, left)]
        else:
            scores = [
                np.linalg.eigvalsh(np.diag(variances) - taught.T @ taught)[-1]
                for taught in _taught(belief, axes, left)
            ]
        spot, rows = left[np.argmin(scores)]
        left = [other for other in left if other[0].bus != spot.bus]
        belief = informed(belief, rows)
        variances, axes = _leading_axes(model, belief)
        yield Pick(spot, model.errors(belief), float(np.sqrt(variances[-1])))


def _taught(belief: Filter, targets: Floats, spots: list[tuple[Spot, Floats]]) -> Iterator[Floats]:
    """For each spot, T such that its PMU would take TᵀT off the covariance of `targets @ state`."""
    for _, rows in spots:
        seen = belief.times(rows.T)
        root = linalg.cholesky(rows @ seen + np.eye(len(rows)), lower=True)
        yield linalg.solve_triangular(root, (targets @ seen).T, lower=True)


def _leading_axes(model: Model, belief: Filter) -> tuple[Floats, Floats]:
    """The variance along each, rising, and axis × state."""
    covariance = model.voltages @ belief.times(model.voltages.T)
    size = len(covariance)
    variances, axes = linalg.eigh(covariance, subset_by_index=(max(size - LEADING_AXES, 0), size - 1))
    return variances, axes.T @ model.voltages
