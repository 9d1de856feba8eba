"""How long each value of a series lasts, and whether the values are running totals."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_RUN = 4  # so many equal steps in a row are the meter's own, and no gap


def usual_step(steps: Floats) -> float:
    usual = np.quantile(steps, 0.5, method="lower")
    return round(float(steps[abs(steps - usual) < usual / 2].mean()), 6)  # jitter cancels in a mean


def intervals_of(times: Floats, stamps_start: bool) -> Floats:
    """The usual step, except where the meter kept to another. Needs two times or more."""
    steps = np.diff(times)
    steady = np.zeros(len(steps), bool)
    if len(steps) >= _RUN:
        runs = np.ptp(sliding_window_view(steps, _RUN), axis=1) < 1e-3
        steady = np.convolve(runs, np.ones(_RUN)) > 0
    lasting = np.where(steady, steps, usual_step(steps))
    return np.append(lasting, lasting[-1]) if stamps_start else np.append(lasting[0], lasting)


def is_running_total(values: Floats, is_energy: bool, headed_so: bool) -> bool | None:
    """None where it could be either. An interval's value falls about as often as it rises."""
    changes = np.diff(values)
    rises, falls = changes[changes > 0], int((changes < 0).sum())
    if len(rises) <= (3 if headed_so else 10) * falls:
        return False
    if len(rises) >= (12 if is_energy else 40) or (headed_so and is_energy):
        return True
    height = values[0] / np.median(rises) if is_energy else 0  # in steps
    return True if height > 500 else None if height > 50 else False


def rises_of(totals: Floats) -> Floats:
    """From each total to the next. NaN at a reset, and where the count comes back from a dip."""
    peak = np.maximum.accumulate(totals)[:-1]
    back_from_dip = (totals[:-1] < peak) & (totals[1:] >= peak)
    return np.where((np.diff(totals) < 0) | back_from_dip, np.nan, np.diff(totals))
