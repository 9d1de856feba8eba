"""Finds the PMU whose clock has stepped. Off nominal frequency its angles are turned, so it must stay out.

A clock step makes the stamps jump while the frames keep arriving at their pace. Lost frames move stamps and
arrivals alike, and a change in a link's delay moves only the arrivals. An offset is a stamp less its arrival.
"""

import math
import statistics
from collections.abc import Sequence

from appliance.alignment.clock import DataClock
from appliance.alignment.source import ClockStep, Source

MIN_STEP_S = 0.05  # a smaller step cannot be told from a lost frame, even on a steady link
MIN_STEP_IN_GAP_S = 0.5  # over a gap the link's delay may have changed as well
JITTERS = 4  # a step must be larger by this many times the link's jitter
MAX_JITTER_S = 0.2  # a larger change is a stall or a step
CONFIRM_S = 0.5  # time for the other clocks to step too, or for reordered frames to pass
RECOVER_S = 2.0  # a stalled link can make a clock that is ahead look right for a while


class StepDetector:
    def __init__(self, sources: Sequence[Source], clock: DataClock) -> None:
        self._sources, self._clock = sources, clock

    def observe(self, source: Source, stamp: float, now: float) -> None:
        """Sets or clears `source.step`. For valid frames only: a clock that admits its error may step."""
        jump = stamp - source.valid_stamp - source.period_s
        before = source.valid_offset
        source.valid_stamp, source.valid_offset = stamp, stamp - now
        jumped = abs(jump) > MIN_STEP_S
        if jumped and not source.step:
            self._detect(source, jump, before, now)
        if source.step:
            self._review(source, source.step, jumped, now)
        elif (change := abs(stamp - now - before)) < MAX_JITTER_S:
            source.jitter_s += (change - source.jitter_s) / 16  # interarrival jitter

    def _detect(self, source: Source, jump: float, before: float, now: float) -> None:
        offset = source.valid_offset
        size = offset - max(before, source.offset) if jump > 0 else offset - before
        least = max(MIN_STEP_S + JITTERS * source.jitter_s, min(abs(jump) / 2, MIN_STEP_IN_GAP_S))
        if math.copysign(1, jump) * size < least:
            return
        if abs(offset - self._clock.steps) < MIN_STEP_S:  # onto the host's time, so a correction
            return
        usual_lead = abs(offset - size - self._reference(self._peers(source, now)))
        source.step = ClockStep(size, usual_lead, now, now)

    def _review(self, source: Source, step: ClockStep, jumped: bool, now: float) -> None:
        peers = self._peers(source, now)
        if all(peer.step for peer in peers):
            # Clocks that step together are followed. But the others' silence does not make one right.
            alike = [p for p in peers if p.step and abs(p.step.size_s - step.size_s) < abs(step.size_s) / 2]
            if alike or not step.confirmed:
                for each in (source, *alike):
                    each.step = None
                return
        trust_one_frame = jumped or not step.confirmed
        offset = source.valid_offset if trust_one_frame else source.offset
        if abs(offset - self._reference(peers)) > step.usual_lead_s + MIN_STEP_S:
            step.last_seen = now
            step.confirmed |= any(not peer.step and peer.heard > step.began + CONFIRM_S for peer in peers)
        elif trust_one_frame or now > step.last_seen + RECOVER_S:
            source.step = None

    def _peers(self, source: Source, now: float) -> list[Source]:
        """The other PMUs that are sending valid frames, leaving out clocks that were wild all along."""
        return [
            peer
            for peer in self._sources
            if peer is not source
            and now <= peer.valid_stamp - peer.valid_offset + peer.patience_s
            and (peer.step or abs(peer.valid_offset - self._clock.offset) <= self._clock.tolerance_s)
        ]

    def _reference(self, peers: list[Source]) -> float:
        """The offset of the clocks that have not stepped."""
        offsets = [peer.valid_offset for peer in peers if not peer.step]
        return statistics.median(offsets) if offsets else self._clock.offset
