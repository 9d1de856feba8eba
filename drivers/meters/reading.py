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
