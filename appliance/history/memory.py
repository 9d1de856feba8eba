"""What outlives a restart: positions and learned biases, as plain JSON and by name."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from appliance.common.arrays import Floats
from appliance.estimation import Channels
from appliance.grid.feeder import Feeder, Positions
from appliance.inbox.operations import check_position

MAX_BIAS_SIGMAS = 10.0


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Bias(_Stored):
    wiring: str  # a channel that now measures something else starts afresh
    mean: tuple[float, float]  # relative magnitude, radians


class _Memory(_Stored):
    positions: dict[str, float]
    known_at: dict[str, float] = Field(default_factory=dict)
    biases: dict[str, _Bias]


class Memory(NamedTuple):
    positions: Positions
    known_at: dict[str, float]
    biases: Floats  # in units of each channel's prior σ


def fingerprint(feeder: Feeder) -> str:
    """Of the feeder's names and wiring. Corrected impedances or nameplates keep what was learned."""
    digest = hashlib.sha256("\n".join([*feeder.nodes, *feeder.loads, *feeder.elements]).encode())
    for element in feeder.elements.values():
        digest.update(element.terminals.astype("<i8").tobytes())
    return digest.hexdigest()[:32]


def pack(memory: Memory, channels: Channels, wiring: list[str]) -> dict[str, Any]:
    named = zip(channels.names, wiring, (channels.bias[:, None] * memory.biases).tolist(), strict=True)
    biases = {name: _Bias(wiring=wired, mean=mean) for name, wired, mean in named}
    stored = _Memory(positions=dict(memory.positions), known_at=memory.known_at, biases=biases)
    return stored.model_dump(mode="json")


def unpack(packed: dict[str, Any], feeder: Feeder, channels: Channels, wiring: list[str]) -> Memory:
    """Raises ValueError."""
    try:
        stored = _Memory.model_validate(packed)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise ValueError(f"its {place} is not as we write it") from None
    for name, position in stored.positions.items():
        if name not in feeder.elements:
            raise ValueError(f"the feeder has no element {name!r}")
        check_position(feeder.elements[name], position)
    mean = np.zeros((len(channels), 2))
    for number, (name, prior) in enumerate(zip(channels.names, channels.bias, strict=True)):
        if prior and (bias := stored.biases.get(name)) and bias.wiring == wiring[number]:
            mean[number] = np.clip(np.divide(bias.mean, prior), -MAX_BIAS_SIGMAS, MAX_BIAS_SIGMAS)
    return Memory(stored.positions, stored.known_at, mean)
