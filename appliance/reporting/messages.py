"""The messages that the pipeline makes. Each goes out on `phasoredge/<site>/<type>`."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from appliance.common.arrays import Singles


class Buses(TypedDict):
    name: list[str]
    x: list[float | None]
    y: list[float | None]
    distance_km: list[float]  # from the source, along the lines


class Branches(TypedDict):
    name: list[str]  # "Line.650632"
    from_bus: list[int]  # places in Buses
    to_bus: list[int]
    phases: list[int]


class PmuPlace(TypedDict):
    idcode: int
    channels: list[str]
    bus: int


class MeterPlace(TypedDict):
    topic: str
    bus: int


class Model(TypedDict):
    type: Literal["model"]
    version: int
    site: str
    nodes: list[str]  # "bus.node"
    loads: list[str]
    base_v: list[float]  # each node's, to ground
    nominal_hz: float
    publish_hz: float
    vm_limits_pu: tuple[float, float]
    buses: Buses
    branches: Branches
    pmus: list[PmuPlace]
    meters: list[MeterPlace]


class State(TypedDict):
    type: Literal["state"]
    time: float
    vm_pu: Singles
    va_deg: Singles
    vm_sigma_pu: Singles
    p_kw: Singles
    q_kvar: Singles
    suspect: list[str]
    fits: bool  # whether the estimate explains the measurements that it trusts
    pmu_age_s: float | None  # of the newest trusted PMU data; None before any has come
    dead: list[int]  # de-energised nodes, by their places in the model; their voltage is 0
    frequency_hz: float | None  # as the PMUs report it
    reference_deg: float | None  # the reference node's angle against UTC: add it to va_deg for synchrophasors


class Event(TypedDict):
    type: Literal["event"]
    time: float
    kind: str  # "suspect", "trusted", "tap", "capacitor", "switch", "restart", ...
    subject: str  # the channel, meter or element
    text: str
    # Of a sag, swell, interruption or short circuit, whose `time` is when it began:
    duration_s: NotRequired[float]
    depth: NotRequired[float]  # the largest change of a measured voltage, as a share of its value before
    phases: NotRequired[list[int]]  # by node number
    origin: NotRequired[Literal["upstream", "feeder"]]
    # Of a short circuit alone:
    buses: NotRequired[list[str]]  # the likeliest first
    current_a: NotRequired[float]  # into the fault, on its worst phase
    # Of an outage, which also has `phases`:
    lost_kw: NotRequired[float]
    restored: NotRequired[bool]
    # Of a `model` event:
    withdrawn: NotRequired[bool]  # the model was right after all


class Position(TypedDict):
    element: str
    position: float  # a tap's ratio, 1 for closed or 0 for open, or a load's phase
    known: Literal["reported", "found", "assumed"]


class Positions(TypedDict):
    type: Literal["positions"]
    time: float
    positions: list[Position]


class Flows(TypedDict):
    type: Literal["flows"]
    time: float
    amps: Singles  # into terminal 1: each branch's phases in turn
    amps_sigma: Singles
    loading: list[float | None]  # by branch: the largest current over the normal rating, if there is one
    loss_kw: float
    loss_kvar: float
    unbalance: list[float | None]  # by bus: negative over positive sequence, where it has three live phases


class Alarm(TypedDict):
    kind: Literal["low_voltage", "high_voltage", "overload"]
    subject: str  # the node or branch
    value: float  # per unit, or loading
    limit: float
    probability: float  # that the limit is broken


class Alarms(TypedDict):
    type: Literal["alarms"]
    time: float
    count: int
    alarms: list[Alarm]  # the worst of those that stand


Output = State | Event | Positions | Flows | Alarms
