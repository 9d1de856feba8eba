"""The PMU channels that are set aside, what is wrong with each, and when each is trusted again."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes
from appliance.estimation.detection.frame import Null
from appliance.estimation.detection.instruments import failure_hypotheses
from appliance.estimation.detection.likelihood_ratio import explain, subjects_above
from appliance.estimation.detection.priors import STILL_BAD
from appliance.estimation.detection.range_checks import FrozenWatch, out_of_range
from appliance.estimation.detection.table import BadData, Table
from appliance.estimation.measurements.phasors import Channels


class Symptom(Enum):
    ZERO = "zero"
    FROZEN = "frozen"
    REVERSED = "reversed"
    RATIO = "ratio"
    ANGLE = "angle"
    WILD = "wild"
    UNDECIDED = "undecided"


class Diagnosis(NamedTuple):
    symptom: Symptom
    ratio: complex  # the reading over the expected one
    by_voltages: bool  # several channels are set aside, and this is what their voltages show


class Suspect(NamedTuple):
    channels: Bools
    rivals: Bools  # named with it, but still in use
    diagnosis: Diagnosis


class Suspects:
    """Those found in single frames are tested again here. Those found by a cycle wait for the next one."""

    def __init__(self, channels: Channels) -> None:
        self._channels, self._frozen = channels, FrozenWatch(channels)
        self.sudden: list[Suspect] = []
        self._keep([], [])

    def add(self, found: Sequence[Suspect]) -> None:
        self._keep([*self.sudden, *found], self._drifted)

    def set_drifted(self, found: Sequence[Suspect]) -> None:
        self._keep(self.sudden, list(found))

    def check_ranges(self, time: float, table: Table, null: Null, phasors: Complexes) -> Bools:
        """Sets aside what needs no test, and returns all such channels."""
        present = np.isfinite(phasors)
        frozen, wild = self._frozen.look(time, phasors, present), out_of_range(self._channels, phasors)
        for group in self._channels.of_pmu & (frozen | wild) & self.trusted:
            if group.any():
                found = diagnose(table, null, phasors, self.trusted, BadData(group, np.zeros_like(group)))
                symptom = Symptom.FROZEN if frozen[group].all() else found.diagnosis.symptom
                self.add([found._replace(diagnosis=found.diagnosis._replace(symptom=symptom))])
        return frozen | wild

    def retest(self, table: Table, null: Null, phasors: Complexes, failing: Bools) -> None:
        """Against the trusted channels. `failing` ones have just failed a range check."""
        present = np.isfinite(phasors)

        def stands(group: Bools) -> bool:
            if (group & failing).any() or not (group & present).any():
                return True
            frame = table.frame(null, phasors, present & (self.trusted | group))
            failures = failure_hypotheses(frame, (group & present)[None], np.array([STILL_BAD]))
            return bool(subjects_above(failures, explain(frame.innovation, frame.precision), 0))

        self._keep([suspect for suspect in self.sudden if stands(suspect.channels)], self._drifted)

    def _keep(self, sudden: list[Suspect], drifted: list[Suspect]) -> None:
        self.sudden, self._drifted = sudden, drifted
        self.trusted: Bools = np.ones(len(self._channels), bool)
        self.diagnoses: dict[int, Diagnosis] = {}  # by channel
        self.doubt_pu = 0.0  # how far off the voltages are if an undecided case has been decided wrongly
        for channels, rivals, diagnosis in [*drifted, *sudden]:
            self.trusted = self.trusted & ~channels
            self.diagnoses |= dict.fromkeys(np.flatnonzero(channels | rivals).tolist(), diagnosis)
            if (rivals & self._channels.is_voltage).any():
                self.doubt_pu = max(self.doubt_pu, min(abs(abs(diagnosis.ratio) - 1), 1.0))


def diagnose(table: Table, null: Null, phasors: Complexes, trusted: Bools, bad: BadData) -> Suspect:
    # With no one left to trust, nothing tells the common angle but the suspects themselves.
    present = np.isfinite(phasors)
    others = present & trusted & ~bad.channels & table.channels.is_voltage
    frame = table.frame(null, phasors, present, by=others if others.any() else present)
    # Where several channels are off, the voltages say best how: currents also move with the loads.
    voltages = bad.channels & table.channels.is_voltage
    telling = present & (voltages if voltages.any() else bad.channels)
    ratios = frame.phasors[telling] / np.where(null.expected, null.expected, 1)[telling]
    ratio = complex(ratios[abs(ratios - 1).argmax()])
    symptom = Symptom.UNDECIDED if bad.rivals.any() else _symptom(ratio)
    return Suspect(*bad, Diagnosis(symptom, ratio, bool(voltages.any() and bad.channels.sum() > 1)))


def _symptom(ratio: complex) -> Symptom:
    # Secondary volts or kilovolts are small too, but in phase.
    if abs(ratio) < 1e-4 or (abs(ratio) < 0.02 and abs(np.angle(ratio)) > 0.1):
        return Symptom.ZERO
    if abs(ratio + 1) < 0.4:
        return Symptom.REVERSED
    stretch, turn = abs(np.log(abs(ratio))), abs(np.angle(ratio))
    return Symptom.RATIO if stretch > 3 * turn else Symptom.ANGLE if turn > 3 * stretch else Symptom.WILD
