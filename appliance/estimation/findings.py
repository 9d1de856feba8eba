"""What the estimator finds out along the way, for someone else to put into words."""

from typing import Literal, NamedTuple

from appliance.estimation.detection.fault_location import ShortCircuit


class Moved(NamedTuple):
    """A switching event that nobody reported."""

    time: float
    element: str
    before: float
    after: float


class Disturbed(NamedTuple):
    kind: Literal["sag", "swell", "interruption", "short_circuit"]
    time: float
    duration_s: float
    depth: float
    phases: list[int]
    upstream: bool
    channel: str  # where it was deepest
    short_circuit: ShortCircuit | None = None


class Restarted(NamedTuple):
    cause: str


class Noisy(NamedTuple):
    """A PMU that is noisier than stated."""

    pmu: int  # its place in the site file
    noise: float


Finding = Moved | Disturbed | Restarted | Noisy
