"""What the estimator finds out along the way, for someone else to put into words."""

from typing import NamedTuple


class Moved(NamedTuple):
    """An operation that nobody reported."""

    element: str
    before: float
    after: float


class Restarted(NamedTuple):
    cause: str


class Noisy(NamedTuple):
    """A PMU that is noisier than stated."""

    pmu: int  # its place in the site file
    noise: float


Finding = Moved | Restarted | Noisy
