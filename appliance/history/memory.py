"""What outlives a restart: positions, biases and what was learned of the model, as JSON and by name."""

import base64
import hashlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from appliance.estimation import Knowledge, Origin, Problem
from appliance.grid.feeder import Feeder, Positions
from appliance.inbox.operations import check_position

MAX_SIGMAS = 10.0


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Bias(_Stored):
    wiring: str  # a channel that now measures something else starts afresh
    mean: tuple[float, float]  # relative magnitude, radians


class _Learned(_Stored):
    """Each state is in units of its prior σ. Its name changes with whatever would change its meaning."""

    time: float | None
    names: list[str]
    mean: list[float]
    root: str  # of their covariance: the lower triangle row by row, as 32-bit floats in Base64


class _Memory(_Stored):
    positions: dict[str, float]
    known_at: dict[str, float] = Field(default_factory=dict)
    biases: dict[str, _Bias]
    # Since format 2:
    origins: dict[str, Literal["REPORTED", "FOUND", "OUTAGE", "ASSUMED"]] = Field(default_factory=dict)
    learned: _Learned | None = None


class Memory(NamedTuple):
    positions: Positions
    origins: Mapping[str, Origin]
    known_at: dict[str, float]
    knowledge: Knowledge


def fingerprint(feeder: Feeder) -> str:
    """Of the feeder's names and wiring. Corrected impedances or nameplates keep what was learned."""
    digest = hashlib.sha256("\n".join([*feeder.nodes, *feeder.loads, *feeder.elements]).encode())
    for element in feeder.elements.values():
        digest.update(element.terminals.astype("<i8").tobytes())
    return digest.hexdigest()[:32]


def pack(memory: Memory, problem: Problem, wiring: list[str]) -> dict[str, Any]:
    channels, (time, mean, covariance) = problem.channels, memory.knowledge
    means = channels.bias[:, None] * mean[: 2 * len(channels)].reshape(-1, 2)
    variances, axes = np.linalg.eigh(covariance)  # it may be singular, to rounding
    root = np.asarray(np.linalg.qr((axes * np.sqrt(np.maximum(variances, 0))).T, mode="r")).T
    triangle = base64.b64encode(root[np.tril_indices(len(root))].astype("<f4").tobytes()).decode()
    stored = {
        "positions": dict(memory.positions),
        "origins": {name: origin.name for name, origin in memory.origins.items()},
        "known_at": memory.known_at,
        "biases": {
            name: {"wiring": wired, "mean": each}
            for name, wired, each in zip(channels.names, wiring, means.tolist(), strict=True)
        },
        "learned": {"time": time, "names": _names(problem, wiring), "mean": mean.tolist(), "root": triangle},
    }
    return _Memory.model_validate(stored).model_dump(mode="json")


def unpack(packed: dict[str, Any], problem: Problem, wiring: list[str]) -> Memory:
    """Raises ValueError."""
    try:
        stored = _Memory.model_validate(packed)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise ValueError(f"its {place} is not as we write it") from None
    for name, position in stored.positions.items():
        _check(problem.space.feeder, name, position)
    # It may have moved while no one listened, so an old report counts as no more than a finding.
    origins = {
        name: Origin["FOUND" if origin == "REPORTED" else origin]
        for name, origin in stored.origins.items()
        if name in stored.positions
    }
    return Memory(stored.positions, origins, stored.known_at, _knowledge(stored, problem, wiring))


def _check(feeder: Feeder, name: str, position: float) -> None:
    if name in feeder.elements:
        lowest, highest = feeder.elements[name].reach
        if not lowest <= position <= highest:
            check_position(feeder.elements[name], position)
    elif feeder.load_named(name) is not None:
        if (
            position not in (1, 2, 3)
            or feeder.connection(name, round(position)).split(".")[0] + f".{position:.0f}"
            not in feeder.node_index
        ):
            raise ValueError(f"{name} cannot be on phase {position:g}")
    elif not feeder.part_of(name) or position not in (0, 1):
        raise ValueError(f"the feeder has no element {name!r}")


def _knowledge(stored: _Memory, problem: Problem, wiring: list[str]) -> Knowledge:
    channels, (_, mean, covariance) = problem.channels, Knowledge.none(problem.space)
    for number, (name, prior) in enumerate(zip(channels.names, channels.bias, strict=True)):
        if prior and (bias := stored.biases.get(name)) and bias.wiring == wiring[number]:
            mean[2 * number : 2 * number + 2] = np.divide(bias.mean, prior)
    if learned := stored.learned:
        size, triangle = len(learned.names), np.empty(0, "<f4")
        with suppress(ValueError):
            triangle = np.frombuffer(base64.b64decode(learned.root), "<f4")
        if (
            len(learned.mean) != size
            or len(triangle) != size * (size + 1) // 2
            or not np.isfinite(triangle).all()
        ):
            raise ValueError("its learned states are not as we write them")
        root, place = np.zeros((size, size)), {name: k for k, name in enumerate(learned.names)}
        root[np.tril_indices(size)] = triangle
        pairs = [(k, place[name]) for k, name in enumerate(_names(problem, wiring)) if name in place]
        ours, theirs = np.array(pairs, int).reshape(-1, 2).T
        mean[ours], covariance[np.ix_(ours, ours)] = (
            np.array(learned.mean)[theirs],
            root[theirs] @ root[theirs].T,
        )
    return Knowledge(learned.time if learned else None, np.clip(mean, -MAX_SIGMAS, MAX_SIGMAS), covariance)


def _names(problem: Problem, wiring: list[str]) -> list[str]:
    """Of `space.lasting`. What was learned of impedances does not hold for a file with other impedances."""
    space, channels = problem.space, problem.channels
    parameters, branches = (
        space.parameters,
        [*space.feeder.branches, *map(space.feeder.elements.get, space.feeder.source_volts)],
    )
    sums = np.array(
        [
            abs(each.admittance.trace()) * (each.position if each.tap else 1)
            for each in branches
            if each and not each.control
        ]
    )
    model = _digest(
        sums, abs(parameters.impedance.data), parameters.impedance.indices, abs(parameters.source_ohms)
    )
    pools = _digest(problem.pools.of_leg)
    return [
        *(
            f"{name} {part}, {wired} ± {sigma:g}"
            for name, wired, sigma in zip(channels.names, wiring, channels.bias, strict=True)
            for part in ("magnitude", "angle")
        ),
        *(f"meters {pools} {k}" for k in range(len(space.meter_bias))),
        *(f"impedance {model} {k}" for k in range(len(space.source_impedance) + len(space.impedance))),
        *(f"{each.name} from {each.position:g}" for each in parameters.regulators),
    ]


def _digest(*arrays: ArrayLike) -> str:
    """Of four digits of each number, so that another machine's rounding does not matter."""
    text = " ".join(f"{value:.4g}" for array in arrays for value in np.ravel(array).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:8]
