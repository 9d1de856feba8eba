"""The `estimator` and `loads` sections."""

from typing import Literal

from pydantic import Field

from appliance.site.section import Section


class Estimator(Section):
    method: Literal["enkf", "fopc", "ekf", "wls"] | None = None
    """Left out: enkf, or fopc where the feeder is too large for it."""
    rate_hz: float = Field(30.0, gt=0, le=1000)
    """Ticks a second."""
    wait_ms: float = Field(50.0, ge=0, le=60_000)
    """How long a tick waits for a late PMU, from its first frame."""


class Loads(Section):
    scale: float = Field(1.0, gt=0, le=100)
    """The forecast: typical load over nameplate."""
