"""Several meters that add up to one load. A sum goes out only when every meter has its share in it."""

import bisect
import math
from collections import deque
from collections.abc import Hashable, Sequence
from itertools import takewhile
from operator import attrgetter

from drivers.meters.coverage import Coverage
from drivers.meters.reading import Reading

MAX_WAITING = 512  # readings of each meter
MAX_SKEW_S = 300.0  # between instant powers that are added

_LEAST_SKEW_S = 5.0
_UNKNOWN_PERIOD_S = 120.0
_JOINED_S = 30.0  # fast instants are kept as means this long, so that they reach hours back
_ENOUGH = 0.9  # of an interval that every meter must cover
_WORST_ERROR = 10.0  # the relative error has no bound where import and export cancel


class Share:
    """One meter's recent readings, as stretches of time."""

    def __init__(self, holds: bool) -> None:
        self.holds = holds  # an instant stands until the next, however long that takes
        self.newest: Reading | None = None
        self.used = True  # whether the newest is in a sum of instants already
        self.period_s = _UNKNOWN_PERIOD_S
        self.spans: deque[Reading] = deque()  # in the order of their ends

    def add(self, reading: Reading) -> None:
        if self.newest:
            self.period_s = abs(reading.time - self.newest.time)
        if reading.interval_s:
            self._keep(reading)
        elif self.newest and self.holds:
            self._keep(self.newest._replace(time=reading.time, interval_s=self.period_s))
        elif self.newest and self.period_s:  # an instant stands for the time since the one before
            span = reading._replace(interval_s=min(self.period_s, MAX_SKEW_S))
            if self.spans and (joined_s := self.spans[-1].interval_s + self.period_s) <= _JOINED_S:
                span = _mean([(part.interval_s, part) for part in (self.spans.pop(), span)])
                span = span._replace(interval_s=joined_s)
            self._keep(span)
        self.newest, self.used = reading, False

    @property
    def averages(self) -> bool:
        return bool(self.newest and self.newest.interval_s)

    def touching(self, window: Reading) -> list[Reading]:
        recent = takewhile(lambda span: span.time > window.time - window.interval_s, reversed(self.spans))
        return [span for span in recent if _overlap(span, window) > 0][::-1]

    def over(self, window: Reading) -> Reading | None:
        """The meter's mean over a window, if it can tell."""
        parts = [(_overlap(span, window), span) for span in self.touching(window)]
        if self.holds and self.newest and not self.averages and self.newest.time < window.time:
            parts.append((min(window.time - self.newest.time, window.interval_s), self.newest))
        if self.averages and any(span.interval_s > 1.5 * window.interval_s for _, span in parts):
            return None  # the longer interval is the window to use
        return _mean(parts) if sum(weight for weight, _ in parts) >= _ENOUGH * window.interval_s else None

    def _keep(self, span: Reading) -> None:
        bisect.insort(self.spans, span, key=attrgetter("time"))
        if len(self.spans) > MAX_WAITING:
            self.spans.popleft()


class LoadTotal:
    def __init__(self) -> None:
        self._shares: dict[Hashable, Share] = {}
        self._told = Coverage()

    def expect(self, meter: Hashable, holds: bool = False) -> None:
        if meter not in self._shares:
            self._shares[meter] = Share(holds)

    def add(self, meter: Hashable, reading: Reading, holds: bool = False) -> list[Reading]:
        self.expect(meter, holds)
        if len(self._shares) == 1:
            return [reading]
        self._shares[meter].add(reading)
        if any(share.averages for share in self._shares.values()):
            return self._averages(reading._replace(interval_s=reading.interval_s or MAX_SKEW_S))
        return self._instant()

    def _instant(self) -> list[Reading]:
        shares = self._shares.values()
        fresh = [share.newest for share in shares if share.newest and (share.holds or not share.used)]
        periodic = [share for share in shares if not share.holds]
        times = [share.newest.time for share in periodic if share.newest]
        # Within half the slowest meter's period, each reading pairs with its nearest neighbours.
        allowed = min(max([_LEAST_SKEW_S, *(share.period_s / 2 for share in periodic)]), MAX_SKEW_S)
        if len(fresh) < len(shares) or (times and max(times) - min(times) > allowed):
            return []
        for share in shares:
            share.used = True
        return [_sum(fresh, max(reading.time for reading in fresh), 0.0)]

    def _averages(self, new: Reading) -> list[Reading]:
        """Sums over the meters' own intervals that the new reading touches, the longest first."""
        shares = self._shares.values()
        spans = (span for share in shares if share.averages for span in share.touching(new))
        windows = {(-span.interval_s, span.time): span for span in spans}
        totals = []
        for _, window in sorted(windows.items()):
            if self._told.holds(window):
                continue
            means = [mean for share in shares if (mean := share.over(window))]
            if len(means) == len(shares):
                totals.append(_sum(means, window.time, window.interval_s))
                self._told.add(window)
        return sorted(totals, key=lambda total: total.time)


def _overlap(one: Reading, other: Reading) -> float:
    return min(one.time, other.time) - max(one.time - one.interval_s, other.time - other.interval_s)


def _mean(parts: Sequence[tuple[float, Reading]]) -> Reading:
    seconds = sum(weight for weight, _ in parts)
    known_q = [weight * part.q_kvar for weight, part in parts if part.q_kvar is not None]
    return parts[-1][1]._replace(
        p_kw=sum(weight * part.p_kw for weight, part in parts) / seconds,
        q_kvar=sum(known_q) / seconds if len(known_q) == len(parts) else None,
        phases_kw=_by_phase([(weight / seconds, part.phases_kw) for weight, part in parts]),
        phases_kvar=_by_phase([(weight / seconds, part.phases_kvar) for weight, part in parts]),
    )


def _sum(shares: Sequence[Reading], time: float, interval_s: float) -> Reading:
    p_kw = sum(share.p_kw for share in shares)
    known_q = [share.q_kvar for share in shares if share.q_kvar is not None]
    spread = math.hypot(*(share.error * share.p_kw for share in shares))
    error = min(spread / abs(p_kw), _WORST_ERROR) if p_kw else max(share.error for share in shares)
    topic = " + ".join(dict.fromkeys(share.topic for share in shares))
    q_kvar = sum(known_q) if len(known_q) == len(shares) else None
    phases_kw = _by_phase([(1, share.phases_kw) for share in shares])
    phases_kvar = _by_phase([(1, share.phases_kvar) for share in shares])
    return Reading(time, interval_s, shares[0].load, p_kw, q_kvar, error, topic, phases_kw, phases_kvar)


def _by_phase(parts: Sequence[tuple[float, tuple[float, ...]]]) -> tuple[float, ...]:
    """Each phase's weighted sum, if every part has its phases."""
    if not all(phases for _, phases in parts):
        return ()
    return tuple(sum(weight * phases[phase] for weight, phases in parts) for phase in range(3))
