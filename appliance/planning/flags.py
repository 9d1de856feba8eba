"""The values of `plan`'s flags. Each function raises InputError."""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from appliance.grid.feeder import Feeder
from appliance.planning.case import PAPER_DEVICE, Device
from appliance.site.meters import Zone
from drivers.errors import Fault, InputError, suggestion
from drivers.text.plain import parse_number, quoted

MAX_PMUS = 64
MAX_ROWS = 200  # of `plan accuracy`, over all its tables


class Range(NamedTuple):
    low: float
    high: float
    whole: bool = False


RANGES = {
    "--pmus": Range(0, MAX_PMUS, whole=True),
    "--noise": Range(0, 0.5),
    "--bias": Range(0, 0.5),
    "--step": Range(0.001, 3600),
    "--target": Range(1e-6, 1),
    "--meter-interval": Range(1, 86_400),
    "--running": Range(1, 365 * 86_400),
    "--unbalance": Range(0, 0.05),
    "--homes": Range(1, 100_000, whole=True),
    "--forecast-error": Range(0, 5),
}


def number(flag: str, text: str) -> float:
    """`1%` is 0.01."""
    low, high, whole = RANGES[flag]
    try:
        value = parse_number(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
        if not low <= value <= high or (whole and value % 1):
            raise ValueError(f"{quoted(text)} must be a {'whole ' * whole}number from {low:g} to {high:,}")
    except ValueError as error:
        raise InputError(Fault(flag, "", str(error))) from None
    return value


def numbers(flag: str, text: str | None, default: float) -> list[float]:
    """With commas between them."""
    return [default] if text is None else list(dict.fromkeys(number(flag, part) for part in text.split(",")))


def devices(noise: str | None, bias: str | None, voltage_only: bool, paper: bool) -> list[Device]:
    usual = PAPER_DEVICE if paper else Device()
    errors = product(numbers("--noise", noise, usual.noise), numbers("--bias", bias, usual.bias))
    return [Device(*pair, currents=usual.currents and not voltage_only) for pair in errors]


def buses(feeder: Feeder, text: str | None) -> list[str]:
    names = list(dict.fromkeys(name.strip().lower() for name in text.split(","))) if text else []
    causes = [
        f"the feeder has no bus {quoted(name)}{suggestion(name, feeder.buses)}"
        for name in names
        if name not in feeder.buses
    ]
    if causes:
        raise InputError(*(Fault("--among", "", cause) for cause in causes))
    return names


def count_rows(*axes: Sequence[object]) -> int:
    if (rows := prod(map(len, axes))) > MAX_ROWS:
        cause = f"these make {rows:,} rows, and the limit is {MAX_ROWS}"
        raise InputError(Fault("--pmus, --noise, --bias and --step", "", cause))
    return rows


def zone(flag: str, text: str) -> ZoneInfo:
    try:
        return ZoneInfo(TypeAdapter(Zone).validate_python(text))
    except ValidationError as error:
        raise InputError(Fault(flag, "", str(error.errors()[0]["ctx"]["error"]))) from None
