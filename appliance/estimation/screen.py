"""Decides which channels to trust. It runs when a frame is surprising, and now and then besides."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from appliance.arrays import Bools, Complexes
from appliance.estimation.channels import Channels
from appliance.estimation.explanations import Test, blame_instruments, blame_operations
from appliance.estimation.tracker import Tracker

WILD_VOLTAGE, WILD_CURRENT = 0.5, 1000.0  # of nominal: off the expected magnitude, and outright
MATCHING_VOLTAGE = 0.2
OUTAGE_EVIDENCE = 4.0  # χ² by which other PMUs must bear out an outage that only one reads
SUDDEN_TAP_STEPS = 2
FROZEN_S, LIVELY_CHANGES = 2.0, 3


class Symptom(Enum):
    ZERO = "zero"
    FROZEN = "frozen"
    REVERSED = "reversed"
    RATIO = "ratio"
    ANGLE = "angle"
    WILD = "wild"


class Verdict(NamedTuple):
    operations: dict[str, float]  # if there are any, apply them and ask again
    fits: bool


class Screen:
    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self.trusted: Bools = np.ones(len(channels), bool)
        self.symptoms: dict[int, tuple[Symptom, complex]] = {}  # with the reading over the expected one
        self._last = np.zeros(len(channels), complex)
        self._changed_at, self._changes = np.zeros(len(channels)), np.zeros(len(channels), int)

    def review(self, time: float, tracker: Tracker, phasors: Complexes, present: Bools) -> Verdict:
        """Every channel that is present stands trial anew. The others keep their last verdict."""
        phasors, model = np.where(present, phasors, 0), tracker.model
        sudden = Test(self._channels, model, tracker.given.sudden, phasors, tracker.fitted())
        frozen, wild = self._frozen(time, phasors, present), self._wild(sudden, present)
        trusted, fits = present & ~wild & ~frozen, True
        if wild.any() and (operation := self._outage_or_return(sudden, trusted, present, wild)):
            return Verdict(operation, fits=True)
        # Taps may have gone anywhere while a PMU was away.
        sudden_steps = np.inf if (trusted & self.trusted & ~tracker.informed).any() else SUDDEN_TAP_STEPS
        lasting = sudden._replace(gate=model.lasting, expected=model.forecast)
        for test, most_steps in ((sudden, sudden_steps), (lasting, np.inf)):
            blame, operations = (
                blame_instruments(test, trusted, ~self.trusted),
                blame_operations(test, trusted, most_steps),
            )
            if operations.score > max(blame.score, 0) and (
                blame.complete or self._explains(test, trusted, operations.score)
            ):
                return Verdict(operations.positions, fits=True)
            trusted, fits = blame.trusted, fits and blame.complete
        self._record(sudden, np.where(present, trusted, self.trusted), frozen)
        return Verdict({}, fits)

    @staticmethod
    def _explains(test: Test, trusted: Bools, score: float) -> bool:
        return score > 0.9 * test.misfit(trusted)

    def _frozen(self, time: float, phasors: Complexes, present: Bools) -> Bools:
        """PMUs whose every value used to change from one look to the next, and now stays to the last bit."""
        changed = present & (phasors != self._last)
        stuck = (
            present
            & ~changed
            & (abs(time - self._changed_at) >= FROZEN_S)
            & (self._changes >= LIVELY_CHANGES)
        )
        self._changes[changed] = np.where(abs(time - self._changed_at) < FROZEN_S, self._changes + 1, 0)[
            changed
        ]
        self._last[changed], self._changed_at[changed] = phasors[changed], time
        return self._whole_pmus(stuck & (phasors != 0), present & (phasors != 0)) & present

    def _wild(self, test: Test, present: Bools) -> Bools:
        channels = self._channels
        off = np.where(
            channels.is_voltage,
            abs(abs(test.phasors) - abs(test.expected)) / WILD_VOLTAGE,
            abs(test.phasors) / WILD_CURRENT,
        )
        wild = present & (off > channels.nominal)
        return wild | self._whole_pmus(wild, present & channels.is_voltage) & present

    def _whole_pmus(self, marked: Bools, among: Bools) -> Bools:
        """The channels of each PMU that has some `among`, and all of those `marked`."""
        of_pmu = self._channels.of_pmu
        return np.asarray(
            of_pmu[(of_pmu & among).any(axis=1) & ~(of_pmu & among & ~marked).any(axis=1)].any(axis=0)
        )

    def _outage_or_return(self, test: Test, trusted: Bools, present: Bools, wild: Bools) -> dict[str, float]:
        """The switch, if any, whose operation would make the wild voltages right."""
        channels, model = self._channels, test.model
        voltages, best = present & channels.is_voltage, (-np.inf, dict[str, float]())
        for element, effect in zip(model.moves.elements, model.moves.readings, strict=True):
            if element.tap:
                continue
            position = model.position(element.name)
            moved = test._replace(expected=test.expected + effect * (-position or 1))
            matches = abs(abs(test.phasors) - abs(moved.expected)) < MATCHING_VOLTAGE * channels.nominal
            explained = wild & voltages & matches
            if not explained.any() or (voltages & ~matches & (self.trusted | ~wild)).any():
                continue
            # Zeros from one PMU may be its own fault. From two, or a voltage on a dead line, they cannot.
            doubtful = position and len(np.unique(channels.pmu[explained])) == 1
            gain = test.misfit(trusted) - moved.misfit(trusted)
            if gain > best[0] and (gain > OUTAGE_EVIDENCE or not doubtful):
                best = gain, {element.name: float(not position)}
        return best[1]

    def _record(self, test: Test, trusted: Bools, frozen: Bools) -> None:
        self.symptoms = {channel: found for channel, found in self.symptoms.items() if not trusted[channel]}
        for channel in np.flatnonzero(self.trusted & ~trusted).tolist():
            turned = test.turned(trusted & (test.phasors != 0))
            ratio = complex(turned[channel] / (test.expected[channel] or 1))
            self.symptoms[channel] = Symptom.FROZEN if frozen[channel] else _symptom(ratio), ratio
        self.trusted = trusted


def _symptom(ratio: complex) -> Symptom:
    if abs(ratio) < 0.02:
        return Symptom.ZERO
    if abs(ratio + 1) < 0.4:
        return Symptom.REVERSED
    stretch, turn = abs(np.log(abs(ratio))), abs(np.angle(ratio))
    return Symptom.RATIO if stretch > 3 * turn else Symptom.ANGLE if turn > 3 * stretch else Symptom.WILD
