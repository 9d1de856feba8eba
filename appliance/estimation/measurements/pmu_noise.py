"""How noisy each PMU really is. One that is noisier than stated would else be bad data all day."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.estimation.measurements.phasors import VOLTAGE_FLOOR, Channels

FRAMES_KEPT, ENOUGH_FRAMES, LEAST_FRAMES = 128, 48, 24
QUARTILE = 0.3186  # of |a standard normal|: low, so that the frames on which loads moved do not count
CLEARLY_MORE = 2.5  # times the stated noise
LONG_LAG, NOISE_GROWTH = 8, 1.6  # loads drift 3 times as far in that many frames as in one; noise does not
NEIGHBOURS = 3  # each PMU's angle is held against those of so many others


class NoiseEstimate(NamedTuple):
    noise: Floats  # by channel: the stated noise, or its PMU's own if that is clearly more
    noisy: dict[int, float]  # those PMUs and their noise, unless restless loads could be the cause


def estimate_noise(channels: Channels, ticks: Sequence[Complexes]) -> NoiseEstimate:
    """From ratios of voltages, which no source and no common angle moves."""
    frames = np.reshape(ticks, (len(ticks), len(channels)))
    frames = np.where(abs(frames) > channels.nominal / 2, frames, np.nan)  # a dead one is all noise
    volts = [frames[:, members & channels.is_voltage] for members in channels.of_pmu]
    noise, noisy = channels.noise.copy(), {}
    for members, own, timing in zip(channels.of_pmu, volts, _timing_jitter(volts), strict=True):
        seen, white = _ratio_noise(own)
        stated = np.hypot(channels.noise[members][0], VOLTAGE_FLOOR)
        if (largest := max(seen, timing)) > CLEARLY_MORE * stated:
            noise[members] = largest
            if white or timing > CLEARLY_MORE * stated:
                noisy[int(channels.pmu[members][0])] = largest
    return NoiseEstimate(noise, noisy)


def _timing_jitter(volts: list[Complexes]) -> Floats:
    """The noise that all of a PMU's angles share. It shows only against others: the three-cornered hat."""
    variance, white = np.full((len(volts), len(volts)), np.inf), np.zeros((len(volts), len(volts)), bool)
    for a, b in combinations([k for k, own in enumerate(volts) if own.size], 2):
        if b - a <= NEIGHBOURS:
            seen, white[a, b] = _ratio_noise(np.hstack([volts[a][:, :1], volts[b][:, :1]]))
            variance[a, b] = variance[b, a] = 2 * seen**2 or np.inf
    each, partner = np.arange(len(volts)), np.array([row.argmin() for row in variance], int)
    closest = np.nan_to_num(variance[each, partner], posinf=0)
    return np.asarray(
        np.sqrt(np.maximum(closest - closest[partner] / 2, 0)) * (white | white.T)[each, partner]
    )


def _ratio_noise(volts: Complexes) -> tuple[float, bool]:
    """The noise that would explain the changes of the columns' ratios, or 0; and whether they are white."""
    whole = volts[np.all(np.isfinite(volts) & (volts != 0), axis=1)]
    if len(whole) < LEAST_FRAMES or whole.shape[1] < 2:
        return 0.0, False
    log_ratios = np.diff(np.log(whole), axis=1)
    # Change × (of magnitude, of angle), the smallest first.
    quick, slow = (
        np.sort(abs(np.expm1(log_ratios[lag:] - log_ratios[:-lag]).reshape(-1, 1).view(float)), axis=0)
        for lag in (1, LONG_LAG)
    )
    part = quick[len(quick) // 4].argmax()
    seen = float(quick[len(quick) // 4, part]) / QUARTILE / 2  # four readings make a change
    return seen, bool(slow[len(slow) * 3 // 4, part] < NOISE_GROWTH * quick[len(quick) * 3 // 4, part])
