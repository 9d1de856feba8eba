"""Bad data that needs no statistics."""

import numpy as np

from appliance.common.arrays import Bools, Complexes
from appliance.estimation.measurements.phasors import Channels

# Of nominal. An earth fault raises the sound phases by √3 at most.
HIGHEST_VOLTAGE, HIGHEST_CURRENT = 2.0, 1000.0
FROZEN_S, LIVELY_CHANGES = 2.0, 3


def out_of_range(channels: Channels, phasors: Complexes) -> Bools:
    highest = np.where(channels.is_voltage, HIGHEST_VOLTAGE, HIGHEST_CURRENT) * channels.nominal
    return np.asarray(abs(phasors) > highest)


class FrozenWatch:
    """Finds PMUs whose values used to change from one look to the next, and now all stay to the last bit."""

    def __init__(self, channels: Channels) -> None:
        self._channels, self._last = channels, np.zeros(len(channels), complex)
        self._changed_at, self._changes = np.zeros(len(channels)), np.zeros(len(channels), int)

    def look(self, time: float, phasors: Complexes, present: Bools) -> Bools:
        changed, long_ago = present & (phasors != self._last), abs(time - self._changed_at) >= FROZEN_S
        stuck = ~changed & long_ago & (self._changes >= LIVELY_CHANGES)
        self._changes[changed] = ((self._changes + 1) * ~long_ago)[changed]
        self._last[changed], self._changed_at[changed] = phasors[changed], time
        reading = self._channels.of_pmu & present & (phasors != 0)
        frozen = reading.any(axis=1) & ~(reading & ~stuck).any(axis=1)
        return np.asarray(present & self._channels.of_pmu[frozen].any(axis=0))
