"""What the estimator finds out along the way, for someone else to put into words."""

from typing import NamedTuple

from appliance.estimation.detection.disturbances import Disturbance
from appliance.estimation.detection.missing_load import MissingLoad
from appliance.estimation.model.positions import Origin


class Moved(NamedTuple):
    """A switching event that nobody reported."""

    time: float
    element: str
    before: float
    after: float


class Rephased(NamedTuple):
    """A load that hangs on another phase than was thought."""

    load: str
    in_file: int
    phase: int


class Outage(NamedTuple):
    time: float
    element: str  # the likeliest to be open
    phases: list[int]  # that are dead behind it
    loads: int
    lost_kw: float
    restored: bool


class Position(NamedTuple):
    element: str
    position: float
    origin: Origin


class Standing(NamedTuple):
    """Every position, after any of them has changed."""

    positions: list[Position]


class Restarted(NamedTuple):
    cause: str


class Noisy(NamedTuple):
    """A PMU that is noisier than stated."""

    pmu: int  # its place in the site file
    noise: float


Finding = Moved | Rephased | MissingLoad | Outage | Standing | Disturbance | Restarted | Noisy
