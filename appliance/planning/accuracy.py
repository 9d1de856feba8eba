"""The error to expect of WLS and of the filter, before anything is bought (PASE, section IV-G)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from appliance.estimation import BIAS_S, MAX_DENSE_STATES, Filter, KalmanFilter, Transition
from appliance.planning.case import Case, Device
from appliance.planning.model import Errors, Model, Readings, informed, widened
from appliance.planning.spots import Spot, channels_at, spot_at

COARSENING = 0.2  # frames are pooled over this share of their age


class Accuracy(NamedTuple):
    wls: Errors
    filter: Errors | None  # None on a feeder so large that the appliance runs no filter by default

    @property
    def gain(self) -> float | None:
        """The share of WLS's ARMSEV that the filter saves."""
        return 1 - self.filter.armsev / self.wls.armsev if self.filter else None


def expected_accuracy(
    case: Case, device: Device, spots: Sequence[Spot | str], step_s: float | None = None
) -> Accuracy:
    """With a device at each spot, besides those installed. A bus's name stands for its voltages alone."""
    placed = [spot_at(case.feeder, spot) if isinstance(spot, str) else spot for spot in spots]
    return accuracy_of(Model(case), device, placed, step_s or case.step_s)


def accuracy_of(model: Model, device: Device, spots: Sequence[Spot], step_s: float) -> Accuracy:
    readings = model.readings(model.case.installed, channels_at(spots, device.noise, device.bias))
    wls = model.errors(informed(model.metered, readings.of_one_frame()))
    if model.space.size > MAX_DENSE_STATES:
        return Accuracy(wls, None)
    return Accuracy(wls, model.errors(settled(model, readings, step_s)) if len(readings.rows) else wls)


def settled(model: Model, readings: Readings, step_s: float, coarsening: float = COARSENING) -> Filter:
    """The filter's belief once it has run for the case's time, with a state for each bias.

    A day holds millions of frames. Older ones matter less, so they are taken in ever larger pools.
    """
    case, biases = model.case, np.diag(readings.bias)[:, readings.bias > 0]
    rows, ones = np.hstack([readings.rows, biases]), np.ones(biases.shape[1])
    belief: Filter = KalmanFilter.start(np.zeros(rows.shape[1]), widened(model.prior, ones))
    for older, newer in pairwise(_ages(round(case.running_s / step_s), coarsening)):
        frames = older - newer
        step, kept = model.step(frames * step_s), np.exp(-frames * step_s / BIAS_S) * ones
        belief = belief.predict(Transition(np.append(step.decay, kept), widened(step.noise, 1 - kept**2)))
        # As for WLS, the present is midway between two meter readings.
        before, now = (0.5 - age * step_s / case.meter_interval_s for age in (older, newer))
        for meters in model.meter_rows(now % 1 * case.meter_interval_s) if now // 1 > before // 1 else ():
            belief = informed(belief, sparse.csr_array(meters, shape=(meters.shape[0], rows.shape[1])))
        belief = informed(belief, rows / np.sqrt(readings.noise**2 / frames + readings.floor**2)[:, None])
    return belief


def _ages(frames: int, coarsening: float) -> list[int]:
    """The edges of the pools, in frames before the present, the oldest first."""
    ages = [0, 1]
    while ages[-1] < frames:
        ages.append(min(frames, ages[-1] + max(1, int(coarsening * ages[-1]))))
    return ages[::-1]
