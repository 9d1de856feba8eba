"""Several meters that add up to one load. A sum goes out only when every meter has its share in it."""

import math
from collections import deque
from collections.abc import Hashable, Iterable, Sequence

from drivers.meters.coverage import Coverage
from drivers.meters.reading import Reading

MAX_WAITING = 512  # readings of each meter
MAX_SKEW_S = 300.0  # between instant powers that are added

_LEAST_SKEW_S = 5.0
_UNKNOWN_PERIOD_S = 120.0
_ENOUGH = 0.9  # of an interval that every meter must cover
_WORST_ERROR = 10.0  # the relative error has no bound where import and export cancel


class LoadTotal:
    def __init__(self) -> None:
        self._recent: dict[Hashable, deque[Reading]] = {}
        self._unused: set[Hashable] = set()  # meters whose newest instant is in no sum yet
        self._told = Coverage()

    def expect(self, meter: Hashable) -> None:
        self._recent.setdefault(meter, deque(maxlen=MAX_WAITING))

    def add(self, meter: Hashable, reading: Reading) -> list[Reading]:
        if meter not in self._recent:
            self.expect(meter)
        if len(self._recent) == 1:
            return [reading]
        self._recent[meter].append(reading)
        self._unused.add(meter)
        if not all(self._recent.values()):
            return []
        if any(readings[-1].interval_s for readings in self._recent.values()):
            return self._averages(reading)
        return self._instant()

    def _instant(self) -> list[Reading]:
        newest = [readings[-1] for readings in self._recent.values()]
        # Within half the slowest meter's period, each reading pairs with its nearest neighbours.
        period = max(
            r[-1].time - r[-2].time if len(r) > 1 else _UNKNOWN_PERIOD_S for r in self._recent.values()
        )
        time = max(reading.time for reading in newest)
        skew = time - min(reading.time for reading in newest)
        if len(self._unused) < len(newest) or skew > min(max(period / 2, _LEAST_SKEW_S), MAX_SKEW_S):
            return []
        self._unused.clear()
        return [_sum(newest, time, 0.0)]

    def _averages(self, new: Reading) -> list[Reading]:
        """Sums over the longest of the meters' intervals that the new reading touches."""
        since = new.time - (new.interval_s or MAX_SKEW_S)
        windows = [
            reading
            for readings in self._recent.values()
            for reading in readings
            if reading.interval_s and _overlap(reading, since, new.time)
        ]
        totals = []
        for window in sorted(windows, key=lambda reading: (-reading.interval_s, reading.time)):
            if not self._told.holds(window):
                shares = [_share(readings, window) for readings in self._recent.values()]
                if None not in shares:
                    totals.append(_sum(list(filter(None, shares)), window.time, window.interval_s))
                    self._told.add(window)
        return sorted(totals)


def _overlap(reading: Reading, start: float, end: float) -> float:
    return max(0.0, min(reading.time, end) - max(reading.time - reading.interval_s, start))


def _share(readings: Iterable[Reading], window: Reading) -> Reading | None:
    """One meter's mean over a window, if it can tell."""
    start, previous = window.time - window.interval_s, None
    parts: list[tuple[float, Reading]] = []
    for reading in readings:
        span = reading
        if not reading.interval_s and previous:  # an instant stands for the time since the one before
            span = reading._replace(interval_s=min(reading.time - previous.time, MAX_SKEW_S))
        previous = reading
        if weight := _overlap(span, start, window.time):
            if reading.interval_s > 1.5 * window.interval_s:
                return None  # the longer interval is the window to use
            parts.append((weight, reading))
    covered = sum(weight for weight, _ in parts)
    if covered < _ENOUGH * window.interval_s:
        return None
    known_q = [weight * part.q_kvar for weight, part in parts if part.q_kvar is not None]
    return parts[-1][1]._replace(
        p_kw=sum(weight * part.p_kw for weight, part in parts) / covered,
        q_kvar=sum(known_q) / covered if len(known_q) == len(parts) else None,
    )


def _sum(shares: Sequence[Reading], time: float, interval_s: float) -> Reading:
    p_kw = sum(share.p_kw for share in shares)
    known_q = [share.q_kvar for share in shares if share.q_kvar is not None]
    spread = math.hypot(*(share.error * share.p_kw for share in shares))
    error = min(spread / abs(p_kw), _WORST_ERROR) if p_kw else max(share.error for share in shares)
    topic = " + ".join(dict.fromkeys(share.topic for share in shares))
    q_kvar = sum(known_q) if len(known_q) == len(shares) else None
    return Reading(time, interval_s, shares[0].load, p_kw, q_kvar, error, topic)
