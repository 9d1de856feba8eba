"""The appliance's messages, checked: anyone on the broker may have written them. Each raises ValueError."""

from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from appliance.common.arrays import Singles
from appliance.reporting.messages import Alarms, Event, Model
from appliance.reporting.status import Status
from drivers.mqtt.payloads import parse_json

MAX_MESSAGE_BYTES = 32 * 2**20
MAX_NOTE_BYTES = 64 * 1024  # of an event, of which many are kept
MAX_VALUE = 1e6  # of a voltage in per unit, or an angle
MODEL_VERSION = 1

T = TypeVar("T")


class Snapshot(NamedTuple):
    """The part of a state that the page shows."""

    time: float
    vm_pu: Singles
    va_deg: Singles
    vm_sigma_pu: Singles
    suspect: list[str]
    fits: bool
    pmu_age_s: float | None
    dead: list[int]
    frequency_hz: float | None


class Losses(TypedDict):
    time: float
    loss_kw: float
    loss_kvar: float


class _State(TypedDict):
    time: float
    vm_pu: list[float]
    va_deg: list[float]
    vm_sigma_pu: list[float]
    suspect: list[str]
    fits: bool
    pmu_age_s: float | None
    dead: list[int]
    frequency_hz: float | None


_MODEL, _STATE, _EVENT = TypeAdapter(Model), TypeAdapter(_State), TypeAdapter(Event)
_ALARMS, _LOSSES = TypeAdapter(Alarms), TypeAdapter(Losses)
_STATUS: TypeAdapter[Status] = TypeAdapter(Annotated[Status, Field(discriminator="online")])


def read_model(payload: bytes) -> Model:
    model = _read(_MODEL, payload, strict=False)  # a strict tuple is no JSON array
    if model["version"] > MODEL_VERSION:
        raise ValueError(f"it is of version {model['version']}, and this phasoredge reads {MODEL_VERSION}")
    buses, branches = model["buses"], model["branches"]
    for table in (buses.values(), branches.values(), [model["nodes"], model["base_v"]]):
        if len({len(column) for column in table}) > 1:  # type: ignore[arg-type]
            raise ValueError("lists that belong together differ in length")
    places = [pmu["bus"] for pmu in model["pmus"]] + [meter["bus"] for meter in model["meters"]]
    _check_places([*branches["from_bus"], *branches["to_bus"], *places], len(buses["name"]), "bus")
    if not model["nodes"] or {node.rpartition(".")[0] for node in model["nodes"]} - {*buses["name"]}:
        raise ValueError("it has no nodes, or one that is on none of its buses")
    low, high = model["vm_limits_pu"]
    if not (0 <= low < high < MAX_VALUE and model["publish_hz"] > 0):
        raise ValueError("its voltage limits or its rate make no sense")
    return model


def read_state(payload: bytes, nodes: int) -> Snapshot:
    state: dict[str, Any] = dict(_read(_STATE, payload))
    for name in ("vm_pu", "va_deg", "vm_sigma_pu"):
        values = np.array(state[name])
        if len(values) != nodes:
            raise ValueError(f"{name} has {len(values):,} values, and the model has {nodes:,} nodes")
        if abs(values).max() > MAX_VALUE:
            raise ValueError(f"{name} has a value over {MAX_VALUE:g}")
        state[name] = values.astype(np.float32)
    _check_places(state["dead"], nodes, "node")
    return Snapshot(**state)


def read_event(payload: bytes) -> Event:
    return _read(_EVENT, payload, limit=MAX_NOTE_BYTES)


def read_status(payload: bytes) -> Status:
    return _read(_STATUS, payload)


def read_alarms(payload: bytes) -> Alarms:
    return _read(_ALARMS, payload)


def read_losses(payload: bytes) -> Losses:
    return _read(_LOSSES, payload)


def _read(adapter: TypeAdapter[T], payload: bytes, strict: bool = True, limit: int = MAX_MESSAGE_BYTES) -> T:
    try:
        return adapter.validate_python(parse_json(payload, limit), strict=strict)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "the message"
        raise ValueError(f"{place}: {first['msg']}"[:200]) from None


def _check_places(places: list[int], size: int, kind: str) -> None:
    if not all(0 <= place < size for place in places):
        raise ValueError(f"it refers to a {kind} that the model lacks")
