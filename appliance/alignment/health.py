"""Each PMU's health, and a notice for the operator when it changes."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from appliance.alignment.clock import DataClock
from appliance.alignment.source import Health, PmuStatus, Source
from drivers.errors import suggestion

HOLD_S = 2.0  # a timing error must last this long to be worth a notice
START_S = 10.0  # time enough for a link to connect
MAX_NOTICES = 1000
MAX_STRANGERS = 20


class Notice(NamedTuple):
    kind: str
    subject: str
    text: str


class HealthWatch:
    def __init__(self, sources: Sequence[Source], clock: DataClock, wait_s: float) -> None:
        self.notices: deque[Notice] = deque(maxlen=MAX_NOTICES)
        self._clock, self._wait_s = clock, wait_s
        self._health: dict[Source, Health] = dict.fromkeys(sources, "waiting")
        self._changing: dict[Source, tuple[Health, float]] = {}  # to what, and since when
        self._strangers: set[int] = set()

    def review(self, now: float) -> None:
        for source, old in self._health.items():
            new = self._judge(source, now)
            if self._changing.get(source, (None,))[0] != new:
                self._changing[source] = new, now
            if new != old and now >= self._changing[source][1] + _hold_s(source, old, new):
                self._health[source] = new
                if (old, new) != ("waiting", "ok"):
                    text = f"PMU {source.idcode} {self._explain(source, new)}"
                    self.notices.append(Notice(f"pmu_{new}", str(source.idcode), text))

    def stranger(self, idcode: int) -> None:
        if len(self._strangers) < MAX_STRANGERS:
            self._strangers.add(idcode)

    def lacks(self, source: Source, channel: str) -> None:
        text = f"PMU {source.idcode} sends no channel named {channel!r}{suggestion(channel, source.spare)}"
        self.notices.append(Notice("channel_missing", f"{source.idcode}/{channel}", text))

    def clock_stepped(self, step_s: float) -> None:
        text = f"The PMUs' time moved by {step_s:+.1f} s against this computer's; states follow the PMUs"
        self.notices.append(Notice("clock_step", "clock", text))

    def status(self, now: float) -> list[PmuStatus]:
        return [
            {
                "idcode": source.idcode,
                "health": "silent" if source.station and source.is_silent(now) else health,
                "age_s": max(0.0, now - source.heard) if source.station else None,
                "rate_hz": source.rate_hz if source.station else None,
                "clock_offset_s": source.stamp - source.heard - self._clock.steps if source.station else None,
                "missing_channels": source.missing,
                "counts": dict(source.counts),
            }
            for source, health in self._health.items()
        ]

    def _judge(self, source: Source, now: float) -> Health:
        if source.is_silent(now):
            return "silent"
        lead = source.offset - self._clock.offset
        if abs(lead) > self._clock.tolerance_s or (source.step and source.step.confirmed):
            return "wild_clock"
        if now > source.awaited_until and source.lag_s > self._wait_s:
            return "late"
        return "early" if lead > self._wait_s + 0.1 else "ok"

    def _explain(self, source: Source, health: Health) -> str:
        lead = source.offset - self._clock.offset
        match health:
            case "silent" if source.station is None and self._strangers:
                heard = ", ".join(map(str, sorted(self._strangers)))
                return f"has sent no data; check its idcode, since data does come from station {heard}"
            case "silent" if source.station is None:
                return "has sent no data; check its link and its idcode"
            case "silent":
                return "has gone silent; the estimate goes on without it"
            case "wild_clock":
                side = "ahead of" if lead > 0 else "behind"
                return f"stamps its frames {abs(lead):.1f} s {side} the rest and is not used; check its clock"
            case "late":
                enough_ms = 10 * math.ceil(120 * source.lag_s)  # a fifth to spare
                return (
                    f"arrives {1e3 * source.lag_s:.0f} ms after the first PMU, too late to be used; "
                    f"set estimator.wait_ms to {enough_ms}, or check its link and its clock"
                )
            case "early":
                return f"arrives {1e3 * lead:.0f} ms before the rest; check its clock, and their links"
        return "is back in use"


def _hold_s(source: Source, old: Health, new: Health) -> float:
    if new == "silent":
        return 0.0 if source.station else START_S
    return 0.0 if new == "ok" and old in ("waiting", "silent") else HOLD_S
