"""What a meter tells us, whatever its dialect."""

from typing import NamedTuple


class Reading(NamedTuple):
    """A load's mean power over the interval that ends at `time`. Consumption is positive."""

    time: float
    interval_s: float  # 0 for an instant power
    load: str
    p_kw: float
    q_kvar: float | None  # None where the meter gives none: unknown, not zero
    error: float  # relative standard deviation
    topic: str  # names the meter in `suspect`
    phases_kw: tuple[float, ...] = ()  # L1, L2 and L3, which add up to p_kw; empty unless all are known
    phases_kvar: tuple[float, ...] = ()


class Voltage(NamedTuple):
    """What one meter saw across its load, as a mean over the interval that ends at `time`."""

    time: float
    interval_s: float  # 0 for an instant
    load: str
    volts: tuple[float, ...]  # one value, or L1, L2 and L3 with NaN where unknown. All 0 is a last gasp
    error: float  # relative standard deviation of the meter's own, lasting error
    topic: str
