"""Gathers the frames that the next cycle takes in."""

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.measurements.phasors import PhasorMeans

NOISE_WORTH_A_CYCLE = 3e-3  # about what a feeder's readings drift in one


def averaging_s(noise: Floats, cycle_s: float) -> float:
    """Noisy PMUs need every frame. Precise ones are best read at the last moment, before loads move on."""
    return cycle_s * min(float(noise.max(initial=0)) / NOISE_WORTH_A_CYCLE, 1.0)


class FrameMean:
    def __init__(self, channels: int) -> None:
        self._sum: Complexes = np.zeros(channels, complex)
        self._fresh = np.zeros(channels)
        self._throughout, self._times = np.ones(channels, bool), list[float]()
        self.fullest: Complexes = np.full(channels, np.nan, complex)  # the last tick with the most channels

    def add(self, time: float, tick: Complexes, filled: Complexes, fresh: Bools, active: Bools) -> None:
        """`filled` has a slower PMU filled in between its frames, so that all means are of the same span."""
        self._sum += filled
        self._fresh += fresh
        self._throughout &= active
        self._times.append(time)
        if np.count_nonzero(np.isnan(tick)) <= np.count_nonzero(np.isnan(self.fullest)):
            self.fullest = tick

    def mean(self, now: float) -> PhasorMeans:
        if not self._times:
            return PhasorMeans(now, self._sum, self._fresh)
        middle, frames = (self._times[0] + self._times[-1]) / 2, np.maximum(self._fresh, 1) * self._throughout
        return PhasorMeans(middle, self._sum / len(self._times), frames)
