"""One PMU of the site: where its frames go on the grid, and how well they have been coming."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NotRequired

from typing_extensions import TypedDict

from appliance.alignment.cadence import STEP_TOLERANCE, Padding, RateWatch
from appliance.site.pmus import Pmu
from drivers.samples import ABSENT_PHASOR, PhasorSample, PhasorStation

SILENT_S = 1.0  # a PMU is silent after this long, or after SILENT_FRAMES periods if that is longer
SILENT_FRAMES = 2.5
OFF_GRID_S = 1e-4
COUNTS = (
    "frames",
    "gaps",
    "late",
    "duplicate",
    "off_grid",
    "flagged",
    "wild_clock",
    "leap_second",
    "padding",
)

Health = Literal["waiting", "ok", "silent", "late", "early", "wild_clock"]


class PmuStatus(TypedDict):
    idcode: int
    health: Health
    age_s: float | None  # since its last frame
    rate_hz: float | None  # as declared, until its stamps keep another pace
    declared_rate_hz: NotRequired[float | None]  # the page also reads appliances that lack it
    clock_offset_s: float | None  # its stamps less their arrival times, so a link's delay is negative
    missing_channels: list[str]
    counts: dict[str, int]


@dataclass(slots=True)
class ClockStep:
    size_s: float
    usual_lead_s: float  # how far the PMU's offset was from the others' before, as their links differ
    began: float
    last_seen: float  # when its offset was last further away than that
    confirmed: bool = False  # another PMU has gone on without stepping


class Source:
    def __init__(self, pmu: Pmu, first_channel: int, tick_hz: float) -> None:
        self.idcode = pmu.idcode
        self.name, self.has_gps = pmu.station, pmu.gps
        self.passed_over: list[PhasorStation] = []  # other stations with its idcode
        self.channels = range(first_channel, first_channel + len(pmu.channels))
        self.counts = dict.fromkeys(COUNTS, 0)
        self.station: PhasorStation | None = None
        self.missing: list[str] = []
        self.spare: list[str] = []  # what it sends, and the site does not use
        self.rate_hz = self.declared_hz = self._grid_hz = tick_hz
        self.period_s = 1 / tick_hz
        self.tolerance_s = STEP_TOLERANCE / tick_hz  # of a step between stamps
        self.rate_watch, self.padding = RateWatch(), Padding()
        self.real_stamp = math.nan  # of its last frame that was not blank
        self.repeats = 0  # frames with the stamp of the one before
        self.patience_s = SILENT_S
        self.heard = -math.inf  # when its last frame arrived
        self.stamp = -math.inf  # of that frame
        self.awaited_until = -math.inf
        self.offset = math.nan  # stamp less arrival, of its promptest frame between the last two votes
        self.best_offset = -math.inf  # the same, since the last vote
        self.valid_stamp = self.valid_offset = math.nan  # of its last valid frame
        self.jitter_s = 0.05  # the mean change of that offset; the link is taken to be poor until it is known
        self.step: ClockStep | None = None  # while it is set, the frames are not used
        self.lag_s = 0.0  # how long after the first frame of a tick its last frame came
        self._names = list(pmu.channels)
        self._places: list[int | None] = []
        self._as_sent = False  # the site lists every channel, in the device's order
        self._tick_hz = Fraction(tick_hz).limit_denominator(100_000)
        self._frames, self._ticks = 1, 1  # this many frames take as long as this many ticks
        self._frame: int | None = None

    def configure(self, sample: PhasorSample) -> None:
        self.station, self.declared_hz = sample.station, sample.rate_hz
        self.set_rate(sample.rate_hz, sample.time)
        sent = [phasor.name for phasor in sample.station.phasors]
        self._places = [_find(name, sent) for name in self._names]
        self._as_sent = self._places == list(range(len(sent)))
        self.spare = [name for place, name in enumerate(sent) if place not in self._places]
        self.missing = [name for name, place in zip(self._names, self._places, strict=True) if place is None]

    def set_rate(self, rate_hz: float, stamp: float) -> None:
        self.rate_hz, self.period_s, self.tolerance_s = rate_hz, 1 / rate_hz, STEP_TOLERANCE / rate_hz
        self.patience_s = max(SILENT_S, SILENT_FRAMES / rate_hz)
        # Slow frames that lie between the multiples of their period are placed best on the declared grid.
        on_grid = abs(math.remainder(stamp, self.period_s)) < 0.5 / self.declared_hz
        self._grid_hz = rate_hz if on_grid else self.declared_hz
        ratio = Fraction(self._grid_hz).limit_denominator(100_000) / self._tick_hz
        self._frames, self._ticks = ratio.as_integer_ratio()
        self._frame = None

    def read(self, sample: PhasorSample) -> list[complex]:
        phasors = sample.phasors
        if self._as_sent:
            return phasors
        return [ABSENT_PHASOR if place is None else phasors[place] for place in self._places]

    def tick_for(self, stamp: float) -> int | None:
        """The tick that a frame serves; None if it is a repeat, or another frame lies nearer that tick."""
        frame = round(stamp * self._grid_hz)
        if frame == self._frame:
            self.counts["duplicate"] += 1
            return None
        if abs(stamp - frame / self._grid_hz) > OFF_GRID_S:
            self.counts["off_grid"] += 1
        if self._frame is not None and frame > self._frame + 1:
            self.counts["gaps"] += 1
        self._frame = frame
        if self._frames == self._ticks:
            return frame
        tick = self._nearest_tick(frame)
        return tick if self._nearest_frame(tick) == frame else None

    def is_due(self, tick: int) -> bool:
        return self._frames >= self._ticks or self._nearest_tick(self._nearest_frame(tick)) == tick

    def is_silent(self, now: float) -> bool:
        return now > self.heard + self.patience_s

    def _nearest_tick(self, frame: int) -> int:
        return (2 * frame * self._ticks + self._frames) // (2 * self._frames)

    def _nearest_frame(self, tick: int) -> int:
        return (2 * tick * self._frames + self._ticks) // (2 * self._ticks)


def _find(name: str, sent: list[str]) -> int | None:
    if name in sent:
        return sent.index(name)
    plain = [each.casefold().split() for each in sent]
    return plain.index(wanted) if (wanted := name.casefold().split()) in plain else None
