"""Tells an added leap second from the second before it, which has the same SOC."""

from time import gmtime

REMOVED, OCCURRED, PENDING = 0x40, 0x20, 0x10  # in the time quality byte
_DAY_S = 86_400


class LeapWatch:
    """Follows the time stamps of one stream."""

    def __init__(self, period_s: float) -> None:
        # Starting the second again steps back by 1 s less a period. Reordering steps back far less.
        self._least_step_back_s = max(1 - period_s, 0) / 2
        self._soc = -1
        self._fraction_s = 0.0
        self._quality = 0
        self._repeated_soc = -1

    def is_added(self, soc: int, fraction_s: float, quality: int) -> bool:
        if soc == self._soc and (fraction_s <= self._fraction_s or quality != self._quality):
            self._look_closer(soc, fraction_s, quality)
        self._soc, self._fraction_s, self._quality = soc, fraction_s, quality
        return soc == self._repeated_soc

    def _look_closer(self, soc: int, fraction_s: float, quality: int) -> None:
        began_again = self._fraction_s - fraction_s >= self._least_step_back_s
        just_occurred = quality & ~self._quality & OCCURRED
        # A leap second can only end a month, so there we believe a device that sets no flag.
        if not quality & REMOVED and (just_occurred or (began_again and _is_turn_of_month(soc))):
            self._repeated_soc = soc


def _is_turn_of_month(soc: int) -> bool:
    """Devices repeat either 23:59:59 or 00:00:00."""
    return (soc + 1) % _DAY_S <= 1 and gmtime(soc + 1).tm_mday == 1
