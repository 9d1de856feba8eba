"""The four methods. They share one model and one test, and differ in what is listed here."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from appliance.common.arrays import Floats
from appliance.estimation.kalman.ekf import KalmanFilter
from appliance.estimation.kalman.enkf import SquareRootEnkf, StochasticEnkf
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.kalman.low_rank import LowRankFilter
from appliance.estimation.model.covariance import Covariance, Gaussian
from appliance.estimation.model.linearisation import (
    Linearisation,
    OperatingPoint,
    by_ensemble,
    by_few_members,
    by_jacobian,
)
from appliance.estimation.model.settings import Adaptation, FopcSettings, Settings

MAX_DENSE_STATES = 1000  # beyond this, a covariance written out does not fit a cycle
CYCLE_S, LARGE_FILTER_CYCLE_S = 10.0, 30.0
# The settings that only some methods read.
READ_BY = {
    "perturbed_members": ("enkf",),
    "power_flow": ("enkf",),
    "process_noise": ("enkf", "ekf"),
    "differencing": ("enkf", "ekf"),
    "fopc": ("enkf", "ekf", "fopc"),
}


Linearise = Callable[[OperatingPoint, Gaussian, Floats | None], Linearisation]


class Method(NamedTuple):
    name: str
    reason: str
    start: Callable[[Floats, Covariance], Filter]
    linearise: Linearise
    recursive: bool  # what the PMUs showed stays in the filter; else only the meters' readings do
    doubts_model: bool  # impedances and controlled taps are states
    process_noise: Adaptation
    differencing: bool
    projection: bool  # weigh meters and sensors by projection statistics
    cycle_s: float
    lag_s: float  # from a cycle's start until its result takes effect
    fopc: FopcSettings | None  # None for plain least squares

    def reads(self, key: str) -> bool:
        return self.name in READ_BY.get(key, (self.name,))


def choose_method(settings: Settings, states: int, nodes: int = 0, channels: int = 0) -> Method:
    small = states <= MAX_DENSE_STATES
    name = settings.method or "enkf"
    size = (
        f"the default; the feeder has {states:,} states, and a full ensemble takes up to {MAX_DENSE_STATES:,}"
    )
    recursive = name in ("enkf", "ekf")
    start: Callable[[Floats, Covariance], Filter] = LowRankFilter.start
    if name == "enkf" and settings.perturbed_members:
        start = partial(StochasticEnkf.start, members=settings.perturbed_members)
    elif small and recursive:
        start = SquareRootEnkf.start if name == "enkf" else KalmanFilter.start
    lag_s = _ample_s(states, nodes, channels) * (2 if recursive and not small else 1)
    cycle_s = settings.cycle_s or max(LARGE_FILTER_CYCLE_S if recursive and not small else CYCLE_S, 2 * lag_s)
    return Method(
        name=name,
        reason="set in the site file" if settings.method else size,
        start=start,
        linearise=by_jacobian if name != "enkf" else by_ensemble if small else by_few_members,
        recursive=recursive,
        doubts_model=name != "wls" and not (name == "enkf" and settings.power_flow == "opendss"),
        process_noise=settings.process_noise if recursive else "fixed",
        differencing=settings.differencing and recursive,
        projection=settings.outliers == "projection",
        cycle_s=cycle_s,
        lag_s=min(lag_s, cycle_s / 2),
        fopc=None if name == "wls" else settings.fopc,
    )


def _ample_s(states: int, nodes: int, channels: int) -> float:
    """About three times what a cycle takes on one core. From sizes alone, so that replays are repeatable."""
    dense = states if states <= MAX_DENSE_STATES else 0
    return 0.4 + 2 * (dense / 1000) ** 3 + 3e-6 * (states + nodes) * max(channels, 50)
