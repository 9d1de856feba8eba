"""Energy counters to mean powers. Where a counter misbehaves, an interval is lost and none is made up."""

import math
from typing import NamedTuple

from drivers.meters.report import Note

SHORTEST_INTERVAL_S = 10.0

_JUMP = 5.0  # times the meter's peak so far
_QUEUED = 50.0  # the same, over an interval too short to use
_ORDINARY_KW = 15.0  # any home may draw this without warning
_IDLE_KW = 0.05  # a standing counter reads as zero once the power must be under this
_DEEP_DIP = 10.0  # times the rise across the dip


class Count(NamedTuple):
    time: float
    kwh: tuple[float, ...]  # registers, each counting away from zero; those for export are negative
    kvarh: tuple[float, ...]
    phases_kwh: tuple[float, ...] = ()
    phases_kvarh: tuple[float, ...] = ()


class Mean(NamedTuple):
    time: float
    interval_s: float
    p_kw: float
    q_kvar: float | None
    rounding: float = 0.0  # relative standard deviation from the counter's last digit
    phases_kw: tuple[float, ...] = ()
    phases_kvar: tuple[float, ...] = ()


class EnergyCounter:
    def __init__(self, note: Note) -> None:
        self._note = note
        self._step = math.inf  # the finest last digit seen
        self._peak_kw = 0.0
        self._blameless = True  # it began above zero, and has only counted up
        self._start: Count | None = None  # of the open interval
        self._stood = False  # whether that interval began with the counter standing
        self._before_fall: Count | None = None
        self._doubted: Mean | None = None  # a sudden rise, until the next interval bears it out

    def add(self, count: Count, step: float) -> list[Mean]:
        self._step = min(self._step, step)
        start = self._start
        if start is None or len(count.kwh) != len(start.kwh):
            self._before_fall = None
            return self._restart(count)
        if count.time <= start.time and _rise(start, count) > 0:
            self._note("clock_behind", "its clock stepped back")
            return self._restart(count)
        if count.time <= start.time:
            self._note("out_of_order", "a count older than the last")
            return []
        if _fell(start.kwh, count.kwh):
            self._note("counter_fell", f"from {sum(start.kwh):g} to {sum(count.kwh):g} kWh")
            self._before_fall = self._before_fall or start
            return self._restart(count)
        if before := self._before_fall:
            if count.kwh == start.kwh:
                return []
            self._before_fall = None
            if not _fell(before.kwh, count.kwh):
                # After a deep dip the count is back on its line. A shallow one may have been a step back.
                if _rise(start, count) < _DEEP_DIP * _rise(before, count):
                    return self._restart(count)
                start = self._start = before
        return self._close(start, count)

    def finish(self) -> list[Mean]:
        """A first interval waits only because nothing came before it to judge it by."""
        doubted, self._doubted = self._doubted, None
        return self._accept(doubted) if doubted and self._blameless and not self._peak_kw else []

    def _close(self, start: Count, count: Count) -> list[Mean]:
        """Intervals run from one change to another, or a coarse counter would read 0, 0, 60 kW, 0."""
        mean, rise = self._mean(start, count), _rise(start, count)
        if mean.interval_s < SHORTEST_INTERVAL_S:
            # Counts that queued up and arrive together would put their energy into the next interval.
            queued = self._peak_kw and abs(mean.p_kw) > _QUEUED * self._peak_kw
            return self._restart(count) if queued else []
        if not rise and self._step * 3600 / mean.interval_s > _IDLE_KW:
            return []
        if self._stood and 0 < rise < 1.5 * self._step:
            return self._restart(count)  # this one step gathered over an unknown time

        doubted, self._doubted = self._doubted, None
        self._start, self._stood = count, not rise
        if doubted and abs(doubted.p_kw) / _JUMP <= abs(mean.p_kw) <= abs(doubted.p_kw) * _JUMP:
            return self._accept(doubted, mean)
        if doubted:
            self._note_jump(doubted)
        if abs(mean.p_kw) > max(_JUMP * self._peak_kw, _ORDINARY_KW):
            self._doubted = mean
            return []
        return self._accept(mean)

    def _mean(self, start: Count, count: Count) -> Mean:
        interval_s = count.time - start.time
        kwh, kvarh = sum(count.kwh) - sum(start.kwh), sum(count.kvarh) - sum(start.kvarh)
        has_q = 0 < len(count.kvarh) == len(start.kvarh) and not _fell(start.kvarh, count.kvarh)
        # Nothing vouches for the reactive registers, so past a power factor of 0.1 they count as unknown.
        q_kvar = kvarh * 3600 / interval_s if has_q and abs(kvarh) <= 10 * _rise(start, count) else None
        rounding = self._step / math.sqrt(6) / max(abs(kwh), self._step)  # of two evenly spread errors
        phases_kw = _rates(start.phases_kwh, count.phases_kwh, interval_s)
        phases_kvar = _rates(start.phases_kvarh, count.phases_kvarh, interval_s)
        return Mean(count.time, interval_s, kwh * 3600 / interval_s, q_kvar, rounding, phases_kw, phases_kvar)

    def _accept(self, *means: Mean) -> list[Mean]:
        self._peak_kw = max(self._peak_kw, *(abs(mean.p_kw) for mean in means))
        return list(means)

    def _restart(self, count: Count) -> list[Mean]:
        if self._doubted:
            self._note_jump(self._doubted)
        self._blameless = self._start is None and any(count.kwh)  # some meters say 0 while they boot
        self._start, self._stood, self._doubted = count, False, None
        return []

    def _note_jump(self, mean: Mean) -> None:
        self._blameless = False
        self._note("counter_jumped", f"as if by {mean.p_kw:.4g} kW")


def _rates(earlier: tuple[float, ...], later: tuple[float, ...], interval_s: float) -> tuple[float, ...]:
    return tuple((after - before) * 3600 / interval_s for before, after in zip(earlier, later, strict=False))


def _fell(earlier: tuple[float, ...], later: tuple[float, ...]) -> bool:
    return any(abs(after) < abs(before) for before, after in zip(earlier, later, strict=True))


def _rise(earlier: Count, later: Count) -> float:
    return sum(map(abs, later.kwh)) - sum(map(abs, earlier.kwh))
