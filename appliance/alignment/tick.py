"""What every PMU measured at one instant."""

from typing import NamedTuple

from appliance.common.arrays import Complexes


class Tick(NamedTuple):
    time: float
    phasors: Complexes  # every channel of the site, in file order: primary volts or amperes, NaN if absent
    flagged: tuple[int, ...] = ()  # channels that arrived, but invalid or from a clock that has stepped
    frequency_hz: float | None = None
