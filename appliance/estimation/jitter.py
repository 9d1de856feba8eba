"""How noisy each PMU really is. One that is noisier than stated would else be a suspect all day."""

import numpy as np

from appliance.arrays import Complexes, Floats
from appliance.estimation.channels import VOLTAGE_FLOOR, Channels

FRAMES_KEPT, LEAST_CHANGES = 64, 24
QUARTILE = 0.3186  # of |a standard normal|: low, so that the frames on which loads moved do not count
CLEARLY_MORE = 2.5  # times the stated noise


def measured_noise(channels: Channels, frames: Complexes) -> Floats:
    """By channel: the stated noise, or its PMU's own if that is clearly more. `frames` is tick × channel.

    It is read from the ratios of a PMU's voltages, which the source and the common angle do not move.
    """
    noise = channels.noise.copy()
    for members in channels.of_pmu:
        volts = frames[:, members & channels.is_voltage]
        logs = np.log(volts[np.all(np.isfinite(volts) & (volts != 0), axis=1)])
        changes = np.expm1(np.diff(np.diff(logs, axis=1), axis=0)).ravel().view(float)
        if len(changes) >= LEAST_CHANGES:
            seen = np.quantile(abs(changes), 0.25) / QUARTILE / 2  # four readings make a change
            noise[members] = np.where(
                seen > CLEARLY_MORE * np.hypot(noise[members], VOLTAGE_FLOOR), seen, noise[members]
            )
    return noise
