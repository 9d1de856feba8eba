"""Which ticks a message goes out on."""

import math
from typing import NamedTuple


class Beat(NamedTuple):
    rate_hz: float
    tick_hz: float

    def falls_on(self, time: float) -> bool:
        """Whether this tick is the nearest to a multiple of 1/rate_hz since the epoch."""
        tick, beats_a_tick = round(time * self.tick_hz), self.rate_hz / self.tick_hz
        return math.floor((tick + 0.499) * beats_a_tick) != math.floor((tick - 0.501) * beats_a_tick)
