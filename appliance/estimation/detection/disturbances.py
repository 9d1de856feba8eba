"""Sags, swells, interruptions and short circuits, each from its first frame to its last.

The thresholds are those of IEEE 1159, taken against the voltages just before.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.detection.likelihood_ratio import Cause
from appliance.estimation.detection.priors import LONGEST_SAG_S, SAG_PU, outlasts_windows
from appliance.estimation.detection.table import Table, Verdict
from appliance.grid.feeder import Kind

INTERRUPTION_PU, HYSTERESIS = 0.1, 0.02
FRAMES_KEPT = 1000


class Disturbance(NamedTuple):
    kind: Literal["sag", "swell", "interruption"] | None  # None if no voltage passed a threshold
    time: float
    duration_s: float
    depth: float
    phases: list[int]
    channel: str  # where it was deepest
    fault: tuple[Table, Verdict] | None  # its strongest frame, if it may be a short circuit
    fault_span: tuple[float, float]  # when the change was over half of that frame's


@dataclass
class _Open:
    table: Table
    before: Floats  # each channel's magnitude
    lowest: Floats  # of each channel, over that
    highest: Floats
    last_seen: float
    interrupted: bool = False
    span: tuple[float, float] | None = None  # from the first frame past a threshold to the first one back
    faulted: bool = False
    fitted: bool = False  # a sag that no frame of it fits may be only bad data
    beyond: bool = False
    strongest: tuple[float, Verdict] | None = None
    sizes: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=FRAMES_KEPT))


class DisturbanceLog:
    def __init__(self) -> None:
        self.ended: deque[Disturbance] = deque()
        self._open: _Open | None = None
        self.is_open = False

    def see(
        self, time: float, table: Table, phasors: Complexes, usable: Bools, verdict: Verdict | None = None
    ) -> None:
        """Each frame that was tested, and while `is_open`, every other too."""
        faulted = verdict is not None and (
            verdict.has(Cause.SHORT_CIRCUIT) or (verdict.disturbed and bool(verdict.frame.surging.any()))
        )
        if self._open is None:
            if not (verdict and (verdict.disturbed or _loses_supply(table, verdict))):
                return
            ones = np.ones(len(phasors))
            self._open = _Open(table, np.abs(verdict.frame.expected), ones, ones.copy(), time)
        event, channels = self._open, table.channels
        # What a switch on the feeder has cut off is no part of it, but a lost supply is.
        watched = (
            channels.is_voltage & event.table.model.energised & (table.model.energised | event.interrupted)
        )
        watched &= usable & (event.before > channels.nominal / 2)
        ratios = np.where(watched, abs(phasors) / np.maximum(event.before, 1e-9), 1)
        event.lowest, event.highest = np.minimum(event.lowest, ratios), np.maximum(event.highest, ratios)
        if watched.any():
            event.interrupted |= bool(ratios[watched].max() < INTERRUPTION_PU)
            if event.beyond and event.span:
                event.span = event.span[0], time
            # A return toward nominal is the end of something, and no new event.
            away = abs(abs(phasors) - channels.nominal) > abs(event.before - channels.nominal)
            event.beyond = bool((abs(ratios - 1) * away).max() > SAG_PU - HYSTERESIS * event.beyond)
            if event.beyond and not event.span:
                event.span = time, time
        if verdict:
            frame, event.fitted = verdict.frame, event.fitted or (verdict.fits and event.beyond)
            size = float(
                np.linalg.norm(frame.present * (abs(frame.phasors) - abs(frame.expected)) / channels.nominal)
            )
            event.sizes.append((time, size / math.sqrt(frame.present.sum())))
            if event.strongest is None or size > event.strongest[0]:
                event.strongest = size, verdict
        if event.beyond or faulted:
            event.last_seen, event.faulted = time, event.faulted or faulted
        too_long = event.span is not None and time - event.span[0] > LONGEST_SAG_S and not event.interrupted
        if outlasts_windows(time - event.last_seen) or too_long:
            self._end(event, time)
        self.is_open = self._open is not None

    def forget(self) -> None:
        self._open, self.is_open = None, False

    def _end(self, event: _Open, time: float) -> None:
        self._open = None
        assert event.strongest
        verdict, falls, rises = event.strongest[1], 1 - event.lowest, event.highest - 1
        changes = falls if falls.max() > SAG_PU or falls.max() >= rises.max() else rises
        kind: Literal["sag", "swell", "interruption"] | None = None
        if event.span and event.fitted:
            kind = "interruption" if event.interrupted else "sag" if changes is falls else "swell"
        faulted = bool(kind or event.faulted) and not event.interrupted
        times, sizes = np.array([*event.sizes, (time, 0)]).T
        first, last = np.flatnonzero(sizes >= sizes.max() / 2)[[0, -1]]
        if not (kind or faulted):
            return
        began, ended = event.span or (time, time)
        channels = event.table.channels
        phases = channels.on_phase(event.table.point.space.feeder) @ (changes > SAG_PU)
        self.ended.append(
            Disturbance(
                kind=kind,
                time=began,
                duration_s=ended - began,
                depth=float(changes.max()),
                phases=(1 + np.flatnonzero(phases)).tolist(),
                channel=channels.names[changes.argmax()],
                fault=(event.table, verdict) if faulted else None,
                fault_span=(times[first], times[last + 1]),
            )
        )


def _loses_supply(table: Table, verdict: Verdict) -> bool:
    return any(
        table.effects[name].element.kind is Kind.SOURCE and not to for name, to in verdict.moves.items()
    )
