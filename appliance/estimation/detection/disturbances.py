"""Sags, swells, interruptions and short circuits, each from its first frame to its last.

The thresholds are those of IEEE 1159, taken against the voltages just before.
"""

from collections import deque
from typing import Literal, NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes
from appliance.estimation.detection.fault_location import ShortCircuit, locate
from appliance.estimation.detection.likelihood_ratio import Cause
from appliance.estimation.detection.priors import LONGEST_FAULT_S, LONGEST_SAG_S, SAG_PU, outlasts_windows
from appliance.estimation.detection.table import Table, Verdict

INTERRUPTION_PU, HYSTERESIS = 0.1, 0.02
FRAMES_KEPT = 1000


class Disturbance(NamedTuple):
    kind: Literal["sag", "swell", "interruption", "short_circuit"]
    time: float
    duration_s: float
    depth: float
    phases: list[int]
    channel: str  # where it was deepest
    upstream: bool
    short_circuit: ShortCircuit | None = None


class DisturbanceRecord:
    def __init__(self, time: float, table: Table, first: Verdict) -> None:
        self._table, self._before = table, np.abs(first.frame.expected)
        self._lowest = self._highest = np.ones(len(self._before))  # of each voltage, over its value before
        self._span: tuple[float, float] | None = (
            None  # from the first frame past a threshold to the first back
        )
        self._sizes = deque([(time, 0.0)], maxlen=FRAMES_KEPT)  # of the change in each frame that was tested
        self._strongest, self._active_at = (0.0, first.frame), time
        self._beyond = self._interrupted = self._faulted = False
        self._fitted = False  # a sag that fits in none of its frames may be only bad data

    def add(
        self, time: float, table: Table, phasors: Complexes, usable: Bools, verdict: Verdict | None
    ) -> bool:
        """Takes every frame, with its verdict if it was tested. False once the disturbance is over."""
        channels, before = table.channels, self._before
        # What a switch on the feeder has cut off is no part of it, but a lost supply is.
        voltages = usable & channels.is_voltage & (before > channels.nominal / 2)
        voltages &= table.model.energised | self._interrupted
        if voltages.any():
            ratios = np.where(voltages, abs(phasors) / np.maximum(before, 1e-9), 1)
            self._lowest, self._highest = np.minimum(self._lowest, ratios), np.maximum(self._highest, ratios)
            self._interrupted |= bool(ratios[voltages].max() < INTERRUPTION_PU)
            # A return toward nominal is the end of something, and no new event.
            away = abs(abs(phasors) - channels.nominal) > abs(before - channels.nominal)
            was_beyond, threshold = self._beyond, SAG_PU - HYSTERESIS * self._beyond
            self._beyond = bool((abs(ratios - 1) * away).max() > threshold)
            if self._beyond or was_beyond:
                self._span, self._active_at = (self._span[0] if self._span else time, time), time
        if verdict:
            self._sizes.append((time, size := float(np.linalg.norm(verdict.frame.changes_pu))))
            self._strongest = max(self._strongest, (size, verdict.frame), key=lambda each: each[0])
            self._fitted |= verdict.fits and self._beyond
            if verdict.has(Cause.SHORT_CIRCUIT) or (verdict.disturbed and verdict.frame.surging.any()):
                self._faulted, self._active_at = True, time
        too_long = self._span and time - self._span[0] > LONGEST_SAG_S and not self._interrupted
        return not (too_long or outlasts_windows(time - self._active_at))

    def describe(self) -> Disturbance | None:
        """None if it passed no threshold and was no short circuit. Too slow for the hot path."""
        span, channels = self._span if self._fitted else None, self._table.channels
        if not (span or self._faulted):
            return None
        falls, rises = 1 - self._lowest, self._highest - 1
        is_sag = falls.max() > SAG_PU or falls.max() >= rises.max()
        changes = falls if is_sag else rises
        depth, deepest = float(changes.max()), channels.names[changes.argmax()]

        upstream, fault = (
            (True, None) if self._interrupted else locate(self._table, self._strongest[1], bool(span))
        )
        times, sizes = np.array(self._sizes).T
        first, last = np.flatnonzero(sizes >= sizes.max() / 2)[[0, -1]]
        lasted_s = times[min(last + 1, len(times) - 1)] - times[first]
        if fault and lasted_s < LONGEST_FAULT_S:  # what lasts longer is a load
            return Disturbance(
                "short_circuit", times[first], lasted_s, depth, fault.phases, deepest, False, fault
            )
        if not span:
            return None
        phases = 1 + np.flatnonzero(channels.on_phase(self._table.point.space.feeder) @ (changes > SAG_PU))
        return Disturbance(
            "interruption" if self._interrupted else "sag" if is_sag else "swell",
            span[0],
            span[1] - span[0],
            depth,
            phases.tolist(),
            deepest,
            upstream,
        )
