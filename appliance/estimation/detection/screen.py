"""Decides which channels to trust. It runs when a frame is surprising, and now and then besides."""

from collections.abc import Collection
from enum import Enum
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes
from appliance.estimation.detection.bad_data import blame_instruments, is_majority
from appliance.estimation.detection.range_checks import FrozenWatch, out_of_range
from appliance.estimation.detection.residuals import FrameTest
from appliance.estimation.detection.unreported import (
    CLEAN_SHARE,
    SUDDEN_TAP_STEPS,
    blame_operations,
    outage_or_return,
    small_operations,
    stopped_or_started,
)
from appliance.estimation.measurements.phasors import Channels
from appliance.estimation.tracking.tracker import Tracker


class Symptom(Enum):
    ZERO = "zero"
    FROZEN = "frozen"
    REVERSED = "reversed"
    RATIO = "ratio"
    ANGLE = "angle"
    WILD = "wild"


class Diagnosis(NamedTuple):
    symptom: Symptom
    ratio: complex  # the reading over the expected one
    by_voltages: bool  # the whole PMU is set aside, and this is what its voltages show


class Verdict(NamedTuple):
    operations: dict[str, float]  # if there are any, apply them and ask again
    fits: bool = True


class Screen:
    def __init__(self, channels: Channels) -> None:
        self._channels, self._frozen = channels, FrozenWatch(channels)
        self.trusted: Bools = np.ones(len(channels), bool)
        self.symptoms: dict[int, Diagnosis] = {}

    def review(
        self, time: float, tracker: Tracker, phasors: Complexes, present: Bools, pinned: Collection[str]
    ) -> Verdict:
        """Each channel that is present stands trial anew. `pinned` elements are known not to have moved."""
        phasors, model = np.where(present, phasors, 0), tracker.model
        sudden = FrameTest(self._channels, model, tracker.given.sudden, phasors, tracker.fitted())
        frozen = self._frozen.look(time, phasors, present)
        wild = out_of_range(self._channels, phasors, sudden.expected, present)
        trusted, fits = present & ~wild & ~frozen, True
        if wild.any() and (switched := outage_or_return(sudden, trusted, wild, excused=wild & ~self.trusted)):
            return Verdict(switched)
        if switched := stopped_or_started(sudden, tracker.given.calm, trusted, pinned):
            return Verdict(switched)

        # Taps may have gone anywhere while a PMU was away.
        steps = np.inf if (trusted & self.trusted & ~tracker.informed).any() else SUDDEN_TAP_STEPS
        lasting = sudden._replace(gate=model.lasting, expected=model.forecast)
        for test, most_steps in ((sudden, steps), (lasting, np.inf)):
            blame = blame_instruments(test, trusted, ~self.trusted)
            operations = blame_operations(test, trusted, most_steps, pinned)
            if operations.score > max(blame.score, 0) and (blame.complete or operations.share > CLEAN_SHARE):
                return Verdict(operations.positions)
            trusted, fits = blame.trusted, fits and blame.complete

        like_a_move = tracker.compare(phasors, trusted).like_a_move
        if like_a_move and (moved := small_operations(sudden, tracker.given.calm(), trusted, pinned)):
            return Verdict(moved)
        self._record(sudden, np.where(present, trusted, self.trusted), frozen)
        return Verdict({}, fits and is_majority(trusted, present & model.energised))

    def _record(self, test: FrameTest, trusted: Bools, frozen: Bools) -> None:
        self.symptoms = {channel: found for channel, found in self.symptoms.items() if not trusted[channel]}
        if (new := self.trusted & ~trusted).any():
            # A fault that crept in has partly been learned as a bias.
            unbiased = test.expected / test.model.conditions.space.channel_gain(test.model.state)
            reading = test.phasors != 0
            # With no one left to trust, nothing tells the common angle but the suspects themselves.
            voters = trusted & reading if (trusted & reading).any() else reading
            ratios, by_voltages = test.turned(voters) / np.where(unbiased, unbiased, 1), np.zeros_like(new)
            # Where a whole PMU is off, its voltages say best how: currents also move with the loads.
            for members in self._channels.of_pmu:
                if new[members].all() and (voltages := ratios[members & self._channels.is_voltage]).size:
                    ratios[members], by_voltages[members] = voltages[abs(voltages - 1).argmax()], True
            for channel in np.flatnonzero(new).tolist():
                ratio = complex(ratios[channel])
                symptom = Symptom.FROZEN if frozen[channel] else _symptom(ratio)
                self.symptoms[channel] = Diagnosis(symptom, ratio, bool(by_voltages[channel]))
        self.trusted = trusted


def _symptom(ratio: complex) -> Symptom:
    # Secondary volts or kilovolts are small too, but in phase.
    if abs(ratio) < 1e-4 or (abs(ratio) < 0.02 and abs(np.angle(ratio)) > 0.1):
        return Symptom.ZERO
    if abs(ratio + 1) < 0.4:
        return Symptom.REVERSED
    stretch, turn = abs(np.log(abs(ratio))), abs(np.angle(ratio))
    return Symptom.RATIO if stretch > 3 * turn else Symptom.ANGLE if turn > 3 * stretch else Symptom.WILD
