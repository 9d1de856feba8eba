"""A payload that holds readings of several times, as one message for each time."""

from collections.abc import Sequence
from datetime import UTC
from itertools import groupby
from typing import Any

import orjson

from drivers.meters.paths import MAX_SEARCHED, Formula, Step, children
from drivers.meters.report import UnusableError
from drivers.mqtt.message import Message
from drivers.mqtt.payloads import parse_json
from drivers.text.times import possible_times

Series = list[Any] | dict[str, Any]


def split_batch(time: Formula, values: Sequence[Formula], message: Message) -> list[Message]:
    """Oldest first. `values` are the formulas of all that goes with a time."""
    if b"[" not in message.payload and "*" not in time.text:
        return [message]
    if not message.payload.lstrip().startswith((b"{", b"[")):
        return [message]
    payload = parse_json(message.payload)
    if isinstance(payload, list) and not time.pick(payload):  # a list of whole payloads
        parts = payload if len(payload) <= MAX_SEARCHED else []
    else:
        parts = _by_time(time, values, payload)
    stamps = [possible_times(found[0][1], UTC) for part in parts if (found := time.pick(part))]
    if not stamps:
        return [message]
    if stamps[0] and stamps[-1] and min(stamps[0]) > min(stamps[-1]):
        parts.reverse()
    return [message._replace(payload=orjson.dumps(part)) for part in parts]


def _by_time(time: Formula, values: Sequence[Formula], payload: object) -> list[object]:
    times = [spelled for _, spelled in time.pick(payload)]
    if all(spelled == times[0] for spelled in times) or "phase" in time.text.lower():
        return []
    own = _series_of([time], payload)
    others = _series_of(values, payload)
    # Either each record has its time and its values, or arrays run side by side.
    series = own if own.keys() & others.keys() else own | others
    if not others or any(len(each) != len(times) for each in series.values()):
        raise UnusableError("unreadable", f"its {len(times)} times do not pair up with its values")
    runs = [list(run) for _, run in groupby(range(len(times)), times.__getitem__)]
    return [_narrowed(payload, series, run) for run in runs]


def _series_of(formulas: Sequence[Formula], payload: object) -> dict[int, Series]:
    """By identity: where each path first branches."""
    terms = (term for formula in formulas for terms in formula.alternatives for term in terms)
    return {id(found): found for term in terms if (found := _branching(payload, term.steps))}


def _branching(value: object, steps: tuple[Step, ...]) -> Series | None:
    for step in steps:
        if step == "*":
            return value if isinstance(value, list | dict) else None
        value = next(iter(children(value, step)), None)
    return value if isinstance(value, list) else None


def _narrowed(value: object, series: dict[int, Series], kept: list[int]) -> object:
    """The payload with only these members of each series."""
    if isinstance(value, list):
        if id(value) in series:
            return [value[index] for index in kept]
        return [_narrowed(child, series, kept) for child in value]
    if isinstance(value, dict):
        if id(value) in series:
            members = list(value.items())
            return dict(members[index] for index in kept)
        return {key: _narrowed(child, series, kept) for key, child in value.items()}
    return value
