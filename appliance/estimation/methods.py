"""The four methods. They share one cycle and one frame step, and differ only in what is listed here."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from appliance.arrays import Floats
from appliance.estimation.beliefs.belief import Belief, Noise
from appliance.estimation.beliefs.ensemble import ExactEnsemble, PerturbedEnsemble
from appliance.estimation.beliefs.gaussian import Gaussian
from appliance.estimation.beliefs.structured import Structured
from appliance.estimation.linear import Conditions, Linear, by_ensemble, by_jacobian
from appliance.site.estimator import Estimator, Fopc

MAX_DENSE_STATES = 1000  # beyond this, a covariance written out does not fit a cycle
CYCLE_S, LARGE_FILTER_CYCLE_S = 10.0, 30.0
AFRESH = {"predictions": 0, "corrections": 100, "preconditioned": True}  # to convergence, on every tick


class Method(NamedTuple):
    name: str
    reason: str
    start: Callable[[Floats, Noise], Belief]
    linearise: Callable[[Conditions, Belief], Linear]
    remembers: bool  # what the PMUs showed stays in the belief; else only the meters' readings do
    process_noise: Literal["likelihood", "innovations", "fixed"]
    differencing: bool
    projection: bool  # weigh meters and sensors by projection statistics
    cycle_s: float
    lag_s: float  # from a cycle's start until its result takes effect
    tuning: Fopc


def choose_method(settings: Estimator, states: int, nodes: int = 0, channels: int = 0) -> Method:
    small = states <= MAX_DENSE_STATES
    name = settings.method or ("enkf" if small else "fopc")
    size = f"the feeder has {states:,} states, and a full ensemble takes up to {MAX_DENSE_STATES:,}"
    remembers = name in ("enkf", "ekf")
    start: Callable[[Floats, Noise], Belief] = Structured.start
    if name == "enkf" and settings.perturbed_members:
        start = partial(PerturbedEnsemble.start, members=settings.perturbed_members)
    elif small and remembers:
        start = ExactEnsemble.start if name == "enkf" else Gaussian.start
    lag_s = _ample_s(states, nodes, channels) * (2 if remembers and not small else 1)
    cycle_s = settings.cycle_s or max(LARGE_FILTER_CYCLE_S if remembers and not small else CYCLE_S, 2 * lag_s)
    return Method(
        name=name,
        reason="set in the site file" if settings.method else size,
        start=start,
        linearise=by_ensemble if name == "enkf" else by_jacobian,
        remembers=remembers,
        process_noise=settings.process_noise if remembers else "fixed",
        differencing=settings.differencing and remembers,
        projection=settings.outliers == "projection",
        cycle_s=cycle_s,
        lag_s=min(lag_s, cycle_s / 2),
        tuning=settings.fopc.model_copy(update=AFRESH if name == "wls" else {}),
    )


def _ample_s(states: int, nodes: int, channels: int) -> float:
    """About three times what a cycle takes on one core. From sizes alone, so that replays are repeatable."""
    dense = states if states <= MAX_DENSE_STATES else 0
    return 0.4 + 2 * (dense / 1000) ** 3 + 3e-6 * (states + nodes) * max(channels, 50)
