"""How noisy each PMU really is. One that is noisier than stated would else be a suspect all day."""

from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.estimation.measurements.phasors import VOLTAGE_FLOOR, Channels

FRAMES_KEPT, LEAST_CHANGES = 64, 24
QUARTILE = 0.3186  # of |a standard normal|: low, so that the frames on which loads moved do not count
CLEARLY_MORE = 2.5  # times the stated noise
LONG_LAG, NOISE_GROWTH = 8, 1.6  # loads drift 3 times as far in that many frames as in one; noise does not


class Jitter(NamedTuple):
    noise: Floats  # by channel: the stated noise, or its PMU's own if that is clearly more
    blamed: dict[int, float]  # those PMUs and their noise, unless restless loads could be the cause


def measure_jitter(channels: Channels, frames: Complexes) -> Jitter:
    """From the ratios of a PMU's voltages, which the source and the common angle do not move.

    `frames` is tick × channel.
    """
    noise, blamed = channels.noise.copy(), {}
    for members in channels.of_pmu:
        volts = frames[:, members & channels.is_voltage]
        ratios = np.diff(np.log(volts[np.all(np.isfinite(volts) & (volts != 0), axis=1)]), axis=1)
        seen = _spread(ratios, lag=1)
        if (noisier := members & (seen > CLEARLY_MORE * np.hypot(channels.noise, VOLTAGE_FLOOR))).any():
            noise[noisier] = seen
            if _spread(ratios, LONG_LAG) < NOISE_GROWTH * seen:
                blamed[int(channels.pmu[noisier][0])] = seen
    return Jitter(noise, blamed)


def _spread(log_ratios: Complexes, lag: int) -> float:
    """The noise that would explain their changes over `lag` frames. NaN if there are too few to tell."""
    changes = np.expm1(log_ratios[lag:] - log_ratios[:-lag]).ravel().view(float)
    if len(changes) < LEAST_CHANGES:
        return np.nan
    return float(np.quantile(abs(changes), 0.25)) / QUARTILE / 2  # four readings make a change
