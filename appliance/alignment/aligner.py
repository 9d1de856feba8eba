"""Gather frames into ticks, and let each tick go as early as it can.

What comes out depends only on the frames and their arrival times, not on when `expire` happens to be
called, so a replay gives the ticks that the live run saw.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from operator import attrgetter

import numpy as np

from appliance.alignment.cadence import Padding, is_blank
from appliance.alignment.clock import DataClock
from appliance.alignment.health import HealthWatch, Notice
from appliance.alignment.source import SILENT_S, ClockStep, PmuStatus, Source
from appliance.alignment.stations import changes, named
from appliance.alignment.steps import StepDetector
from appliance.alignment.tick import Tick
from appliance.site.pmus import Pmu
from drivers.samples import ABSENT_PHASOR, PhasorSample

WILD_S = 2.0  # past the wait, stamps this far from the data's clock are dropped; it bounds the open ticks
COAST_LAG_S = 0.5  # empty ticks trail the data's clock, so that the frames of a returning PMU are in time
MAX_COAST_TICKS = 300  # at once: of a longer gap, only the end is filled
HOST_BACK_S, HOST_FORWARD_S = 0.25, 30.0  # arrival times that jump further mean that the host's clock stepped
MAX_SLIP_HZ = 5.0  # a reported frequency further from nominal is not believed
SAME_INSTANT_S = 2e-5

_deadline_of: Callable[["_OpenTick"], float] = attrgetter("deadline")


@dataclass(slots=True)
class _OpenTick:
    phasors: list[complex]
    awaited: set[Source]
    opened: float
    deadline: float
    held: bool  # only frames from ahead of the data's clock are in, so it must not hurry the rest
    present: set[Source] = field(default_factory=set)
    flagged: list[int] = field(default_factory=list)
    frequencies: list[float] = field(default_factory=list)


class Aligner:
    def __init__(self, pmus: Sequence[Pmu], rate_hz: float, wait_s: float, coast_hz: float) -> None:
        self._rate_hz, self._wait_s, self._coast_hz = rate_hz, wait_s, coast_hz
        firsts = accumulate((len(pmu.channels) for pmu in pmus), initial=0)
        self._sources = [Source(pmu, first, rate_hz) for pmu, first in zip(pmus, firsts, strict=False)]
        self._by_idcode = {source.idcode: source for source in self._sources}
        channels = [channel for pmu in pmus for channel in pmu.channels.values()]
        self._gains = np.array([cmath.rect(c.ratio, math.radians(c.angle_deg)) for c in channels], complex)
        self._clock = DataClock(self._sources, WILD_S + wait_s)
        self._steps = StepDetector(self._sources, self._clock)
        self._watch = HealthWatch(self._sources, self._clock, wait_s)
        self._coast_lag_s = wait_s + COAST_LAG_S if pmus else 0.0
        self._open: dict[int, _OpenTick] = {}
        self._now = math.nan  # this and the other arrival times kept here are on the steady clock
        self._quiet_at = -math.inf  # when coasting starts, unless a frame comes
        self._last_time = -math.inf  # of the last tick let go
        self._next_coast = 0  # in periods of 1/coast_hz
        self._first_offset = 0.0  # stamp less arrival, of the frame that opened the last tick
        self.deadline: float | None = None  # the arrival time at which to call `expire`; None before any call

    def add(self, arrival: float, samples: Sequence[PhasorSample]) -> list[Tick]:
        if arrival - self._clock.steps > self._now + HOST_FORWARD_S:
            self._notice_host_leap(arrival, samples)
            self.deadline = self._due()
        ticks = self.expire(arrival)
        now = self._now
        for sample in samples:
            if source := self._by_idcode.get(sample.station.idcode):
                if sample.station is source.station or self._adopt(source, sample, samples, now):
                    self._take(source, sample, now)
            else:
                self._watch.stranger(sample.station.idcode)
        while self._open and not (first := self._open[index := min(self._open)]).awaited and not first.held:
            self._release(index, ticks)
        self.deadline = self._due()
        return ticks

    def expire(self, now: float) -> list[Tick]:
        """The ticks whose wait is over, or empty ones while no PMU is of use."""
        if not now - self._clock.steps >= self._now - HOST_BACK_S:
            self._start_or_step_back(now)
            self.deadline = self._due()
        self._now = now - self._clock.steps
        ticks: list[Tick] = []
        while self.deadline is not None and now >= self.deadline:
            if self._open:
                self._release(min(self._open), ticks)
            else:
                newest = math.floor((self._now + self._clock.offset - self._coast_lag_s) * self._coast_hz)
                self._coast(max(newest, self._next_coast), ticks)
                self._watch.review(self._now)
            self.deadline = self._due()
        return ticks

    def finish(self) -> list[Tick]:
        """The ticks still open at the end of a recording."""
        ticks: list[Tick] = []
        for index in sorted(self._open):
            self._release(index, ticks)
        return ticks

    def data_time(self, arrival: float) -> float:
        return arrival - self._clock.steps + self._clock.offset

    def status(self, now: float) -> list[PmuStatus]:
        return self._watch.status(now - self._clock.steps)

    def count_on_from(self, earlier: "Aligner") -> None:
        for source, before in zip(self._sources, earlier._sources, strict=True):
            source.counts, source.padding = before.counts, Padding(before.counts["frames"])

    def note_link_problems(self, problems: dict[int, str]) -> None:
        self._watch.link_problems = problems

    def take_notices(self) -> list[Notice]:
        notices = list(self._watch.notices)
        self._watch.notices.clear()
        return notices

    def _due(self) -> float:
        """As an arrival time, so that rounding cannot leave a caller waiting on a past one."""
        if self._open:
            return min(map(_deadline_of, self._open.values())) + self._clock.steps
        coasting = self._next_coast / self._coast_hz - self._clock.offset + self._coast_lag_s
        return max(self._quiet_at, coasting) + self._clock.steps

    def _take(self, source: Source, sample: PhasorSample, now: float) -> None:
        source.counts["frames"] += 1
        source.heard, source.stamp = now, sample.time
        if sample.in_leap_second:  # Unix time has no name for it
            source.counts["leap_second"] += 1
            return
        if (phasors := sample.phasors) and not abs(phasors[0]) > 0 and is_blank(sample):
            if source.padding.covers(source.counts["frames"], source.declared_hz):
                source.counts["padding"] += 1
                return
        else:
            if abs(sample.time - source.real_stamp - source.period_s) > source.tolerance_s:
                self._note_odd_step(source, sample.time)
            source.real_stamp = sample.time
        if valid := sample.valid or (not source.has_gps and sample.measured):
            self._steps.observe(source, sample.time, now)
        clock, offset = self._clock, sample.time - now
        if offset > source.best_offset:
            source.best_offset = offset
        if now >= clock.next_vote or not clock.is_set:
            self._vote(source, now)
        if abs(offset - clock.offset) > clock.tolerance_s or (source.step and source.step.confirmed):
            source.counts["wild_clock"] += 1
        elif (index := source.tick_for(sample.time)) is None:
            pass
        elif index / self._rate_hz <= self._last_time + SAME_INSTANT_S:
            source.counts["late"] += 1
            source.lag_s = self._first_offset - (index / self._rate_hz - now)
            if source.lag_s <= self._wait_s:  # it would have been in time, had the tick waited for it
                source.awaited_until = now + source.patience_s
        elif source.step:
            source.counts["wild_clock"] += 1
        else:
            self._place(source, sample, valid, index, now)

    def _place(self, source: Source, sample: PhasorSample, valid: bool, index: int, now: float) -> None:
        expected = sample.time - self._clock.offset
        early = now < expected - self._wait_s
        if (tick := self._open.get(index)) is None:
            tick = self._open[index] = self._open_tick(index, now, expected if early else now, early)
        if source in tick.present:
            source.counts["duplicate"] += 1
            return
        tick.present.add(source)
        tick.awaited.discard(source)
        source.awaited_until = now + source.patience_s
        if source.awaited_until > self._quiet_at:
            self._quiet_at = source.awaited_until
        if tick.held:
            self._reconsider(tick, sample.time, now, early)
        if not valid:
            source.counts["flagged"] += 1
            tick.flagged += source.channels
            return
        phasors = source.read(sample)
        if abs(slip_hz := sample.frequency_hz - sample.station.nominal_hz) < MAX_SLIP_HZ:
            tick.frequencies.append(sample.frequency_hz)
            if abs(ahead_s := index / self._rate_hz - sample.time) > SAME_INSTANT_S:
                turn = cmath.rect(1, math.tau * slip_hz * ahead_s)
                phasors = [phasor * turn for phasor in phasors]
        tick.phasors[source.channels.start : source.channels.stop] = phasors

    def _open_tick(self, index: int, now: float, waits_from: float, held: bool) -> _OpenTick:
        expected = [source for source in self._sources if source.awaited_until >= now]
        if not expected:  # at the start, and after they all fell silent, PMUs are likely to come together
            expected = self._sources
            for source in expected:
                source.awaited_until = now + SILENT_S
        awaited = {source for source in expected if source.is_due(index)}
        return _OpenTick([ABSENT_PHASOR] * len(self._gains), awaited, now, waits_from + self._wait_s, held)

    def _reconsider(self, tick: _OpenTick, stamp: float, now: float, early: bool) -> None:
        if not early:
            tick.held, tick.opened, tick.deadline = False, now, min(tick.deadline, now + self._wait_s)
        elif all(source in tick.present or source.awaited_until < now for source in self._sources):
            tick.held, self._clock.offset = False, stamp - now  # all are early, so the clock is slow

    def _release(self, index: int, ticks: list[Tick]) -> None:
        tick, time = self._open.pop(index), index / self._rate_hz
        self._coast(math.ceil((index - 0.5) / self._rate_hz * self._coast_hz) - 1, ticks)
        phasors = np.array(tick.phasors, complex)
        phasors *= self._gains
        frequency = sorted(tick.frequencies)[len(tick.frequencies) // 2] if tick.frequencies else None
        for source in self._sources:
            if source.step and self._is_flagged(source, source.step) and source not in tick.present:
                tick.flagged += source.channels
        ticks.append(Tick(time, phasors, tuple(sorted(tick.flagged)), frequency))
        self._last_time, self._first_offset = time, time - tick.opened
        self._next_coast = math.ceil((index + 0.5) / self._rate_hz * self._coast_hz)

    def _is_flagged(self, source: Source, step: ClockStep) -> bool:
        """A step beyond the tolerance is left to the vote, which may yet follow it."""
        return step.confirmed and abs(source.valid_offset - self._clock.offset) <= self._clock.tolerance_s

    def _coast(self, last: int, ticks: list[Tick]) -> None:
        """Empty ticks, up to the `last` multiple of 1/coast_hz, where no frame has served."""
        if last < self._next_coast:
            return
        if self._last_time == -math.inf and self._clock.is_set:  # no gap lies before the first tick
            self._next_coast = last + 1
        for multiple in range(max(self._next_coast, last + 1 - MAX_COAST_TICKS), last + 1):
            self._last_time, self._next_coast = multiple / self._coast_hz, multiple + 1
            ticks.append(Tick(self._last_time, np.full(len(self._gains), ABSENT_PHASOR)))

    def _note_odd_step(self, source: Source, stamp: float) -> None:
        if stamp == source.real_stamp:
            source.repeats += 1
        if rate_hz := source.rate_watch.observe(source.real_stamp, stamp):
            self._watch.changed_rate(source, rate_hz)
            source.set_rate(rate_hz, stamp)

    def _adopt(
        self, source: Source, sample: PhasorSample, samples: Sequence[PhasorSample], now: float
    ) -> bool:
        """For a station that is not the one in use: a new configuration, or a second with the same idcode."""
        station, current = sample.station, None if source.is_silent(now) else source.station
        if current and any(station is each for each in source.passed_over):
            return False
        alike = (s.station for s in samples if s.station.idcode == source.idcode and s.time == sample.time)
        rivals = list({id(each): each for each in alike}.values())
        if len(rivals) == 1 and current and current != station and 0 <= source.stamp - sample.time < SILENT_S:
            rivals.insert(0, current)  # it came on another link
        chosen = named(rivals, source.name) or rivals[0]
        if len(rivals) > 1:
            source.passed_over = [each for each in rivals if each is not chosen]
            if not named(rivals, source.name):
                self._watch.shares_idcode(source, [each.name for each in rivals])
        if chosen is station:
            self._configure(source, sample)
        return chosen is station

    def _configure(self, source: Source, sample: PhasorSample) -> None:
        known, old = source.missing, source.station
        if old and (found := changes(old, source.declared_hz, sample.station, sample.rate_hz)):
            self._watch.reconfigured(source, found)
        source.configure(sample)
        for name in source.missing:
            if name not in known:
                self._watch.lacks(source, name)

    def _vote(self, source: Source, now: float) -> None:
        was_set = self._clock.is_set
        if not was_set:  # do not coast on the host's time while the PMUs are settling theirs
            self._quiet_at = now + source.patience_s
        if (step := self._clock.vote(now)) is not None:
            if was_set or self._last_time > -math.inf:
                self._watch.clock_stepped(step)
            self._restart_grid(now)
        self._watch.review(now)

    def _restart_grid(self, now: float) -> None:
        self._open.clear()
        self._last_time = -math.inf
        self._next_coast = math.ceil((now + self._clock.offset) * self._coast_hz)

    def _start_or_step_back(self, arrival: float) -> None:
        if self._clock.is_set:
            self._clock.steps = arrival - self._now
        else:
            self._restart_grid(arrival)
            self._quiet_at = arrival + SILENT_S if self._sources else arrival

    def _notice_host_leap(self, arrival: float, samples: Sequence[PhasorSample]) -> None:
        """A long pause, after which a PMU goes on where it left off, was a step of the host's clock."""
        for sample in samples:
            source = self._by_idcode.get(sample.station.idcode)
            if (
                self._clock.is_set
                and source
                and 0 < sample.time - source.stamp < SILENT_S + 1 / source.rate_hz
            ):
                self._clock.steps = arrival - max(self._now, source.heard + sample.time - source.stamp)
                return
