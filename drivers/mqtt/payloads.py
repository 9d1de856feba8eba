"""MQTT payloads, which anyone on the broker may have written."""

import codecs
import re
from typing import Any

import orjson

MAX_PAYLOAD_BYTES = 64 * 1024
MAX_JSON_DEPTH = 32

# C and Python print these for a missing value, though JSON has no such words. Strings match first, and stay.
_STRING_OR_NON_NUMBER = re.compile(rb'("(?:[^"\\]|\\.)*+"?)|-?\b(?:nan|inf|infinity|none)\b', re.I | re.S)


class PayloadError(ValueError):
    """A payload that cannot be read, and why."""


def payload_text(payload: bytes) -> str:
    check_size(payload)
    return payload.decode("utf-8-sig", "replace").strip("\0 \t\r\n")


def parse_json(payload: bytes, limit: int = MAX_PAYLOAD_BYTES) -> Any:
    """The payload's value, in which every number is finite: `NaN` reads as null. Raises PayloadError."""
    check_size(payload, limit)
    try:
        value = orjson.loads(payload)
    except orjson.JSONDecodeError:
        value = _parse_loosely(payload)
    if payload.count(b"{") + payload.count(b"[") > MAX_JSON_DEPTH:
        _check_depth(value)
    return value


def _parse_loosely(payload: bytes) -> Any:
    text = payload.removeprefix(codecs.BOM_UTF8).rstrip(b"\0").decode(errors="replace").encode()
    try:
        return orjson.loads(_STRING_OR_NON_NUMBER.sub(lambda found: found[1] or b"null", text))
    except orjson.JSONDecodeError as error:
        raise PayloadError(f"not JSON: {error.msg}") from None


def check_size(payload: bytes, limit: int = MAX_PAYLOAD_BYTES) -> None:
    if len(payload) > limit:
        raise PayloadError(f"{len(payload):,} bytes, over the limit of {limit:,}")


def _check_depth(value: Any) -> None:
    level = [value]
    for _ in range(MAX_JSON_DEPTH):
        level = [
            child
            for parent in level
            if isinstance(parent, dict | list)
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, dict | list)
        ]
    if level:
        raise PayloadError(f"JSON nested deeper than the limit of {MAX_JSON_DEPTH}")
