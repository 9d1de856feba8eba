"""The frames that the next cycle takes in, as one mean."""

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats

NOISE_WORTH_A_CYCLE = 3e-3  # about what a feeder's readings drift in one


def averaging_s(noise: Floats, cycle_s: float) -> float:
    """Noisy PMUs need every frame. Precise ones are best read at the last moment, before loads move on."""
    return cycle_s * min(float(noise.max(initial=0)) / NOISE_WORTH_A_CYCLE, 1.0)


class Window:
    def __init__(self, channels: int) -> None:
        self._sum: Complexes = np.zeros(channels, complex)
        self._fresh = np.zeros(channels)
        self._throughout, self._times = np.ones(channels, bool), list[float]()

    def add(self, time: float, phasors: Complexes, fresh: Bools, informed: Bools) -> None:
        """A slower PMU is filled in between its frames, so that all means are of the same span."""
        self._sum += phasors
        self._fresh += fresh
        self._throughout &= informed
        self._times.append(time)

    def mean(self, now: float) -> tuple[float, Complexes, Floats]:
        """Its time, the phasors, and the number of frames behind each."""
        if not self._times:
            return now, self._sum, self._fresh
        middle = (self._times[0] + self._times[-1]) / 2
        return middle, np.asarray(self._sum / len(self._times)), np.maximum(self._fresh, 1) * self._throughout
