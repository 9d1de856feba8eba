"""A meter's numbers: sent as text or not, missing in many ways, in any unit."""

import math
from collections.abc import Iterable
from typing import Literal

from drivers.meters.report import UnusableError
from drivers.text.plain import parse_number, quoted

Unit = Literal["W", "kW", "MW", "mW", "Wh", "kWh", "MWh"]

KILO: dict[Unit, float] = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "mW": 1e-6, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}

_NO_VALUE_WORDS = {"", "nan", "-nan", "none", "null", "unknown", "unavailable", "n/a", "inf", "-inf", "-"}
_NO_VALUE_NUMBERS = {-8388.608, -8388608.0}  # the lowest 24-bit number, Zigbee's mark for "invalid"


def meter_number(value: object) -> float:
    """Raises UnusableError for "no value" and for what is no number."""
    if isinstance(value, str):
        try:
            value = None if value.strip().lower() in _NO_VALUE_WORDS else parse_number(value)
        except ValueError as error:
            raise UnusableError("unreadable", str(error)) from None
    if isinstance(value, bool) or not isinstance(value, int | float | None):
        raise UnusableError("unreadable", f"{quoted(str(value))} is not a number")
    if value is None or round(value, 3) in _NO_VALUE_NUMBERS:
        raise UnusableError("no_value", "the meter says that it has no value")
    return float(value)


def number_or_nan(value: object, factor: float = 1.0) -> float:
    """For a value whose loss must not cost the rest of the message."""
    try:
        return factor * meter_number(value)
    except UnusableError:
        return math.nan


def scaled(factor: float, values: Iterable[float]) -> tuple[float, ...]:
    return tuple([factor * value for value in values])


def last_digit(number: float) -> float:
    """The place of the last digit that is not zero, from 1 down: 0.01 for 913.48."""
    return next((10.0**-places for places in range(6) if round(number, places) == number), 1e-6)
