"""A meter's clock, judged against the times at which its messages arrive."""

from datetime import tzinfo

from drivers.meters.report import Note, UnusableError
from drivers.text.times import possible_times

HOUR_S = 3600.0
EARLY_S = 10.0  # how far ahead an honest clock may be
PROMPT_S = 1500.0  # a longer delay is counted as late
LATEST_INSTANT_S = 24 * HOUR_S  # a longer delay is a wrong clock
LATEST_AVERAGE_S = 35 * 24 * HOUR_S

_TRANSIT_S = 120.0  # a delay within this of whole hours points to a time zone
_FROZEN_S = 2.0  # stamps in whole seconds may repeat for this long
_UNSET_BEFORE = 1262304000.0  # 2010: clocks start in 1970 or in 2000


class MeterClock:
    def __init__(self, zone: tzinfo, note: Note) -> None:
        self._zone = zone
        self._note = note
        self._offset = 0.0  # what a wrong clock needs added
        self._last: tuple[float, float] | None = None  # the last new stamp, and its arrival
        self._repeats = 0

    def stamp(self, spelled: object, arrival: float) -> float | None:
        """What the meter's clock says, or None if it says nothing."""
        if spelled is None:
            return None
        times = possible_times(spelled, self._zone)
        if not times:
            self._note("bad_time", "its time cannot be read")
        elif times == {0}:
            self._note("clock_unset", "its time is 0")
        else:
            if max(times) - min(times) == HOUR_S:
                self._note("repeated_hour", "a local time that occurs twice")
            # Aiming well behind the arrival prefers a late reading to one from the future.
            delay = max(self._last[1] - self._last[0] if self._last else 0, PROMPT_S)
            return min(times, key=lambda time: abs(arrival - delay - time))
        return None

    def follow(self, other: "MeterClock") -> None:
        """Takes on the error that the same meter's other messages have shown."""
        self._offset = other._offset or self._offset

    def true_time(self, stamp: float, arrival: float, interval_s: float, instant: bool) -> float:
        """The stamp, corrected if the clock is wrong. Raises UnusableError for a repeat."""
        if self._last and stamp == self._last[0]:
            # One repeat of an average may be a corrected value, and that is no news about the present.
            self._repeats += 1
            if arrival - self._last[1] < _FROZEN_S or (not instant and self._repeats < 2):
                raise UnusableError("duplicate", "a second value for the same time")
            self._note("clock_frozen", f"its time has stood for {arrival - self._last[1]:.0f} s")
            return arrival

        delay, offset = arrival - stamp, self._new_offset(stamp, arrival, interval_s, instant)
        in_burst = self._last and arrival - self._last[1] < _FROZEN_S
        unplaceable = in_burst and self._offset and offset not in (0, self._offset)
        self._offset, self._last, self._repeats = offset, (stamp, arrival), 0
        if unplaceable:
            raise UnusableError("bad_time", "a backlog from a wrong clock")
        if stamp < _UNSET_BEFORE and self._offset:
            self._note("clock_unset", "its clock was never set")
        elif self._offset:
            self._note("clock_behind" if delay > 0 else "clock_ahead", f"by {abs(self._offset):.0f} s")
        elif delay > PROMPT_S:
            self._note("late", f"by {delay:.0f} s")
        return stamp + self._offset

    def _new_offset(self, stamp: float, arrival: float, interval_s: float, instant: bool) -> float:
        delay = arrival - stamp
        if is_prompt(delay):
            return 0.0
        if is_prompt(delay - self._offset) and (self._last is None or stamp > self._last[0]):
            return self._offset
        carries_on = self._last and not self._offset and self._last[0] < stamp < arrival
        if carries_on or 0 < delay <= (LATEST_INSTANT_S if instant else LATEST_AVERAGE_S):
            return self._hours_behind(stamp, arrival, interval_s, instant)
        hours = _whole_hours(delay)
        return delay if hours is None else hours

    def _hours_behind(self, stamp: float, arrival: float, interval_s: float, instant: bool) -> float:
        """Tells a clock that is behind from a message that is late, which takes evidence."""
        if self._last is None or self._offset:
            # Averages often come hours late, but an instant power that is late by whole hours is no chance.
            return (_whole_hours(arrival - stamp) or 0.0) if instant or self._offset > 0 else 0.0
        last_stamp, last_arrival = self._last
        step = (arrival - last_arrival) - (stamp - last_stamp)
        in_rhythm = arrival - last_arrival > interval_s / 2 and stamp < last_stamp
        return HOUR_S if in_rhythm and abs(step - HOUR_S) < _TRANSIT_S else 0.0


def is_prompt(delay: float) -> bool:
    return -EARLY_S <= delay <= PROMPT_S


def _whole_hours(delay: float) -> float | None:
    hours = round(delay / HOUR_S) * HOUR_S
    return hours if hours and -EARLY_S <= delay - hours <= _TRANSIT_S else None
