"""What the estimator finds out along the way, for someone else to put into words."""

from typing import NamedTuple

from appliance.estimation.detection.disturbances import Disturbance


class Moved(NamedTuple):
    """A switching event that nobody reported."""

    time: float
    element: str
    before: float
    after: float


class Restarted(NamedTuple):
    cause: str


class Noisy(NamedTuple):
    """A PMU that is noisier than stated."""

    pmu: int  # its place in the site file
    noise: float


Finding = Moved | Disturbance | Restarted | Noisy
