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
REPEAT_FRAMES, REPEAT_SHARE = 100, 0.1  # so many frames are judged at a time; this share of repeats is told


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
        self.link_problems: dict[int, str] = {}  # by idcode
        self._judged = dict.fromkeys(sources, (0, 0))  # its frames and repeats so far
        self._repeating: set[Source] = set()
        self._sharing: set[Source] = set()

    def review(self, now: float) -> None:
        for source, old in self._health.items():
            self._review_repeats(source)
            new = self._judge(source, now)
            if self._changing.get(source, (None,))[0] != new:
                self._changing[source] = new, now
            if new != old and now >= self._changing[source][1] + _hold_s(source, old, new):
                self._health[source] = new
                if (old, new) != ("waiting", "ok"):
                    self._tell(f"pmu_{new}", source, self._explain(source, new))

    def stranger(self, idcode: int) -> None:
        if len(self._strangers) < MAX_STRANGERS:
            self._strangers.add(idcode)

    def lacks(self, source: Source, channel: str) -> None:
        text = f"PMU {source.idcode} sends no channel named {channel!r}{suggestion(channel, source.spare)}"
        self.notices.append(Notice("channel_missing", f"{source.idcode}/{channel}", text))

    def reconfigured(self, source: Source, changes: list[str]) -> None:
        self._tell("pmu_configuration", source, f"has a new configuration: {'; '.join(changes)}")

    def changed_rate(self, source: Source, rate_hz: float) -> None:
        if source.counts["padding"] and rate_hz < source.declared_hz:
            text = (
                f"is padded into a stream of {source.declared_hz:g} frames/s, and used at its own {rate_hz:g}"
            )
        else:
            text = f"now sends {rate_hz:g} frames/s in place of {source.rate_hz:g}, with no new configuration"
        self._tell("pmu_rate", source, text)

    def shares_idcode(self, source: Source, names: list[str]) -> None:
        if source not in self._sharing:
            self._sharing.add(source)
            listed = ", ".join(map(repr, names[:8]))
            text = f"is the idcode of the stations {listed}. The first is used; choose by name with `station`"
            self._tell("pmu_ambiguous", source, text)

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
                "declared_rate_hz": source.declared_hz if source.station else None,
                "clock_offset_s": source.stamp - source.heard - self._clock.steps if source.station else None,
                "missing_channels": source.missing,
                "counts": dict(source.counts),
            }
            for source, health in self._health.items()
        ]

    def _tell(self, kind: str, source: Source, text: str) -> None:
        self.notices.append(Notice(kind, str(source.idcode), f"PMU {source.idcode} {text}"))

    def _review_repeats(self, source: Source) -> None:
        frames, repeats = self._judged[source]
        if (new_frames := source.counts["frames"] - frames) < REPEAT_FRAMES:
            return
        self._judged[source] = source.counts["frames"], source.repeats
        share = (source.repeats - repeats) / new_frames
        if not share:
            self._repeating.discard(source)
        elif share >= REPEAT_SHARE and source not in self._repeating:
            self._repeating.add(source)
            text = f"repeats {share:.0%} of its time stamps, and those frames are not used; check its clock"
            self._tell("pmu_repeats", source, text)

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
            case "silent" if source.station is None and (problem := self.link_problems.get(source.idcode)):
                return f"has sent no data; its link says: {problem}"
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
