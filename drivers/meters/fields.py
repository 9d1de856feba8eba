"""Fields of a JSON payload. Each raises ValueError with the cause."""

from typing import Any

from drivers.meters.report import UnusableError
from drivers.meters.values import meter_number
from drivers.mqtt.payloads import parse_json
from drivers.text.plain import plain_key


def object_of(payload: bytes) -> dict[str, Any]:
    if not isinstance(body := parse_json(payload), dict):
        raise ValueError("the payload is not a JSON object")
    return {plain_key(key): value for key, value in body.items()}


def number_of(value: object, name: str) -> float:
    try:
        return meter_number(value)
    except UnusableError as error:
        raise ValueError(
            f"{name} is missing" if error.problem == "no_value" else f"{name}: {error.detail}"
        ) from None
