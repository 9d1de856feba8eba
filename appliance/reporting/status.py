"""The `status` message."""

from collections.abc import Iterable
from typing import Literal

from typing_extensions import TypedDict

from appliance.alignment.source import PmuStatus
from drivers.links.pmu import PmuConnection
from drivers.meters.reader import MetersStatus

VERSION = 1


class Latency(TypedDict):
    """From the arrival of a tick's last frame to its state being handed to the broker's socket."""

    p50: float
    p99: float
    max: float


class LinkStatus(TypedDict):
    url: str
    idcode: int  # the stream's
    connected: bool
    problem: str  # why not
    counts: dict[str, int]


class SpoolStatus(TypedDict):
    states: int
    bytes: int


class RecorderStatus(TypedDict):
    problem: str  # why nothing is being written
    counts: dict[str, int]


class Offline(TypedDict):
    type: Literal["status"]
    version: int
    site: str
    online: Literal[False]


class Online(TypedDict):
    type: Literal["status"]
    version: int
    site: str
    online: Literal[True]
    time: float  # by the host's clock
    uptime_s: float
    software: str
    method: str
    method_reason: str
    pmus: list[PmuStatus]
    meters: MetersStatus
    suspect: list[str]
    cycle_ms: float | None
    counters: dict[str, int]  # the estimator's
    latency_ms: Latency | None  # over the latest states
    links: list[LinkStatus]
    broker: dict[str, int]
    spool: SpoolStatus
    recorder: RecorderStatus | None
    service: dict[str, int]


Status = Online | Offline


def latency_ms(seconds: Iterable[float]) -> Latency | None:
    if not (ordered := sorted(seconds)):
        return None
    p50, p99, most = (round(1e3 * ordered[(len(ordered) - 1) * share // 100], 3) for share in (50, 99, 100))
    return Latency(p50=p50, p99=p99, max=most)


def link_status(link: PmuConnection) -> LinkStatus:
    return LinkStatus(
        url=link.url,
        idcode=link.client.idcode,
        connected=link.connected,
        problem=link.problem,
        counts=dict(link.counts),
    )
