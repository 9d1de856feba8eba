"""Faults that need no statistics."""

import numpy as np

from appliance.common.arrays import Bools, Complexes
from appliance.estimation.measurements.phasors import Channels

WILD_VOLTAGE, WILD_CURRENT = 0.5, 1000.0  # of nominal: off the expected magnitude, and outright
DEEPEST_SAG, HIGHEST_SWELL = 0.2, 1.5  # per unit
FROZEN_S, LIVELY_CHANGES = 2.0, 3


def out_of_range(channels: Channels, phasors: Complexes, expected: Complexes, present: Bools) -> Bools:
    """A PMU whose every voltage is wild takes its currents with it. What all PMUs see is not wild."""
    per_unit, expected_pu = abs(phasors) / channels.nominal, abs(expected) / channels.nominal
    voltages = present & channels.is_voltage & (expected_pu > DEEPEST_SAG / 2)
    if (
        len(set(channels.pmu[voltages].tolist())) > 1
        and DEEPEST_SAG < per_unit[voltages].max() < HIGHEST_SWELL
    ):
        ratios = per_unit[voltages] / expected_pu[voltages]
        expected_pu = expected_pu * np.clip(1, ratios.min(), ratios.max())
    off = np.where(channels.is_voltage, abs(per_unit - expected_pu) / WILD_VOLTAGE, per_unit / WILD_CURRENT)
    wild = present & (off > 1)
    return present & (wild | _whole_pmus(channels, wild, among=present & channels.is_voltage))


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
        return present & _whole_pmus(self._channels, stuck, among=present & (phasors != 0))


def _whole_pmus(channels: Channels, marked: Bools, among: Bools) -> Bools:
    """The channels of each PMU that has some `among`, and all of those `marked`."""
    counted = channels.of_pmu & among
    return np.asarray(channels.of_pmu[counted.any(axis=1) & ~(counted & ~marked).any(axis=1)].any(axis=0))
