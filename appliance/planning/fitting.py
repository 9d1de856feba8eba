"""What load traces say of how loads change. Traces are trace × step, in kW, with NaN in a gap.

As in PASE, a trace's forecast is its own mean.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from appliance.common.arrays import Floats, Indices
from appliance.site.loads import LoadModel

MIN_CHANGES = 30  # behind any figure
LONGEST_LAG_S = 12 * 3600.0  # beyond it the daily round brings a load back to where it was
TIME_CONSTANTS = 120  # tried for each of the two
LEAST_SEPARATION = 3.0  # the slow one over the fast
SIGMA_RANGES = {"fast_sigma": (1e-3, 100.0), "slow_sigma": (1e-3, 10.0), "common_sigma": (0.0, 10.0)}


class Change(NamedTuple):
    """Of a sum of homes over a time step: PASE, sections V-A and V-C."""

    homes: int
    step_s: float
    mean_kw: float
    laplace_kw: float  # the scale b; a Laplace change has the variance 2 b²
    sigma_kw: float  # of the changes themselves, which is more where their tails are heavier
    forecast_sigma: float  # relative to the mean
    correlation: float  # of the forecast's errors, a step apart


class Fit(NamedTuple):
    model: LoadModel
    lags_s: Floats
    measured_kw: Floats  # root mean square change of a load over each lag
    fitted_kw: Floats
    notes: list[str]


def summed(traces: Floats, homes: int) -> Floats:
    """Loads of so many traces each, drawn without replacement, and the same on every call."""
    drawn = np.random.default_rng(0).permutation(len(traces))[: len(traces) // homes * homes]
    loads = traces[drawn].reshape(-1, homes, traces.shape[1]).sum(axis=1)
    return np.asarray(loads[np.isfinite(loads).any(axis=1)])


def changes(traces: Floats, step_s: float, homes: Sequence[int], lags: Sequence[int]) -> Iterator[Change]:
    """For each number of homes and each lag, in steps, that the traces suffice for."""
    for count in homes:
        loads = summed(traces, count)
        means = np.nanmean(loads, axis=1, keepdims=True)
        errors = loads - means
        for lag in lags:
            both = np.isfinite(errors[:, lag:] + errors[:, :-lag])
            later, earlier = errors[:, lag:][both], errors[:, :-lag][both]
            if len(later) >= MIN_CHANGES and later.any() and earlier.any() and means.mean() > 0:
                yield Change(
                    homes=count,
                    step_s=lag * step_s,
                    mean_kw=float(means.mean()),
                    laplace_kw=float(abs(later - earlier).mean()),
                    sigma_kw=float(np.sqrt(np.mean((later - earlier) ** 2))),
                    forecast_sigma=float(np.sqrt(np.nanmean(errors**2) / np.mean(means**2))),
                    correlation=float(later @ earlier / np.sqrt((later @ later) * (earlier @ earlier))),
                )


def fit_load_model(loads: Floats, step_s: float, averaged: bool, forecast_error: float = 0.0) -> Fit:
    """Match the variogram, which unlike the autocovariance owes nothing to an estimated mean.

    `averaged` values are each the mean over their step. `forecast_error` is how far a load's mean may be
    from its forecast, which traces cannot show. Raises ValueError with the cause.
    """
    longest = max(4, min(loads.shape[1] // 4, round(LONGEST_LAG_S / step_s)))
    lags = np.unique(np.geomspace(1, longest, 24).round().astype(int))
    means = np.nanmean(loads, axis=1)
    own, shared = np.array([_variograms(loads, means, lag) for lag in lags]).T
    lags, own, shared = (each[own > 0] for each in (lags, own, shared))
    if len(lags) < 4:
        raise ValueError("the traces never change, or have too many gaps")

    weights = lags**-0.25  # a long lag has few independent changes behind it
    slow_range = np.geomspace(step_s / 2, 2 * longest * step_s, TIME_CONSTANTS).tolist()
    coarse = step_s >= LoadModel().fast_s
    fast_range = [LoadModel().fast_s] if coarse else slow_range
    rises = {seconds: _rise(lags, step_s / seconds, averaged) for seconds in {*fast_range, *slow_range}}
    pairs = [(fast, slow) for fast in fast_range for slow in slow_range if slow >= LEAST_SEPARATION * fast]

    def matched(pair: tuple[float, float]) -> tuple[Floats, float]:
        """Given the time constants, the variances are a linear problem: so no search can stop short."""
        variances, misfit = optimize.nnls(
            np.transpose([weights * rises[each] / own for each in pair]), weights
        )
        return variances, misfit

    fast_s, slow_s = min(pairs, key=lambda pair: matched(pair)[1])
    fast, slow = matched((fast_s, slow_s))[0]
    rise = weights * rises[slow_s]
    common = np.clip(rise @ (weights * shared) / (rise @ rise), 0, slow)

    variances = fast * (means**2).sum() / means.sum(), slow - common + forecast_error**2, common
    sigmas = {
        key: np.clip(v**0.5, *SIGMA_RANGES[key]) for key, v in zip(SIGMA_RANGES, variances, strict=True)
    }
    fitted = {key: float(f"{v:.3g}") for key, v in (sigmas | {"fast_s": fast_s, "slow_s": slow_s}).items()}
    notes = {
        "The step is too long to show fast_s, which keeps its default.": coarse,
        "slow_s is at the longest that these traces can show.": slow_s == slow_range[-1],
        "One load cannot show what loads share, so common_sigma is 0.": len(loads) == 1,
    }
    kw = np.sqrt(2 * np.mean(means**2) * np.array([own, fast * rises[fast_s] + slow * rises[slow_s]]))
    applying = [note for note, applies in notes.items() if applies]
    return Fit(LoadModel.model_validate(fitted), lags * step_s, kw[0], kw[1], applying)


def _variograms(loads: Floats, means: Floats, lag: int) -> tuple[float, float]:
    """Half the mean square of a load's relative change, and half the mean product of two loads' changes."""
    change = loads[:, lag:] - loads[:, :-lag]
    known = np.isfinite(change)
    if known.sum() < MIN_CHANGES:
        return 0.0, 0.0
    change[~known] = 0
    squares, weight = (change**2).sum(), means**2 @ known.sum(axis=1)
    products, pairs = (change.sum(axis=0) ** 2).sum() - squares, ((means @ known) ** 2).sum() - weight
    return squares / weight / 2, products / pairs / 2 if pairs > 1e-9 * weight else 0.0


def _rise(lags: Indices, span: float, averaged: bool) -> Floats:
    """The variogram of a fading state of variance 1. `span` is a step over its time constant."""
    if not averaged:
        return np.asarray(-np.expm1(-span * lags))
    variance = 2 * (span + np.expm1(-span)) / span**2
    return np.asarray(variance - (np.expm1(-span) / span) ** 2 * np.exp(-span * (lags - 1)))
