"""The `estimator` section."""

from typing import Literal

from pydantic import Field

from appliance.site.section import Section

MethodName = Literal["enkf", "fopc", "ekf", "wls"]


class Fopc(Section):
    predictions: int = Field(1, ge=0, le=1000)
    """P: steps taken while waiting for the frames. The result stands in for any that do not come."""
    corrections: int = Field(3, ge=1, le=1000)
    """C: the most gradient steps taken when they come."""
    gamma: float = Field(0.0, ge=0, le=1)
    """How far a prediction also closes in on the optimum: 0 only moves with it."""
    regulariser: float = Field(1.0, ge=1e-6, le=1e6)
    """The weight of the prior against the frames."""
    huber: float = Field(4.0, gt=0)
    """Standard deviations beyond which a residual counts linearly."""
    preconditioned: bool = True
    """Steps follow the gain. Otherwise they follow the plain gradient, as in the paper."""


class Estimator(Section):
    method: MethodName | None = None
    """Left out: enkf."""
    rate_hz: float = Field(30.0, gt=0, le=1000)
    """Ticks a second."""
    wait_ms: float = Field(50.0, ge=0, le=60_000)
    """How long a tick waits for a late PMU, from its first frame."""
    cycle_s: float | None = Field(None, ge=0.1, le=3600)
    """Seconds between cycles. Left out: 10, or more where the feeder needs it."""
    perturbed_members: int | None = Field(None, ge=10, le=5000)
    """For enkf: this many random members with perturbed observations, in place of exact moments."""
    power_flow: Literal["builtin", "opendss"] = "builtin"
    """For enkf: what solves the members."""
    process_noise: Literal["likelihood", "innovations", "fixed"] = "likelihood"
    """For enkf and ekf: how the loads' process noise is learned."""
    differencing: bool = False
    """For enkf and ekf: loads walk at random, and the forecast is taken in by time differencing."""
    outliers: Literal["gate", "projection"] = "gate"
    """For meters and sensors: refuse the implausible, or also weigh the rest by projection statistics."""
    fopc: Fopc = Fopc()
    """The step that every method but wls takes on each tick."""
