"""A change in the readings, from its first surprising frame until it is understood.

Every frame is explained against the last quiet fit. A move or a bad channel counts only once it has outlasted
the PMUs' windows, since until then it may be one PMU that sees a step before another.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes
from appliance.estimation.detection.frame import Frame
from appliance.estimation.detection.likelihood_ratio import FIT_SIGMAS, Cause
from appliance.estimation.detection.priors import LONGEST_FAULT_S, LONGEST_SAG_S, outlasts_windows
from appliance.estimation.detection.table import BadData, Verdict
from appliance.estimation.tracking.frame_step import Fit
from appliance.grid.feeder import Positions

QUICK_SEARCH = 3  # hypotheses at most
STILL = 0.1  # of its size: a change that has moved no further keeps its explanation


class Conclusion(NamedTuple):
    moves: Positions
    bad: list[BadData]


class Change:
    def __init__(self, began: float, last_frame: float, watched: bool) -> None:
        """`watched` if its channels had been heard up to then."""
        self.began, self._watched = began, watched
        self.verdict: Verdict | None = None
        self.lasting = False  # it is the feeder's new state, so the cycle may learn it
        self._searched = last_frame  # when the whole table was last searched
        self._frame: Frame | None = None  # of the last search
        self._unusual = -math.inf  # when the loads alone last failed to explain a frame
        self._claims: set[object] = set()  # the moves and bad channels that every verdict has had,
        self._since = began  # since this time

    def explain(
        self, time: float, before: Fit, phasors: Complexes, usable: Bools, fixed: Collection[str]
    ) -> Verdict:
        frame = (table := before.model.table).frame(before.null(), phasors, usable)
        verdict = self.verdict and self.verdict.on(frame)
        if outlasts_windows(time - self._searched):
            verdict, self._searched, self._frame = table.test(frame, self._watched, fixed), time, frame
        elif not (verdict and verdict.explanation.fits and _is_like(frame, self._frame)):
            # A full search takes many milliseconds, and the PMUs' windows would only mislead it.
            without = [Cause.INSTRUMENT] if verdict and verdict.disturbed else []
            verdict, self._frame = table.test(frame, self._watched, fixed, without, QUICK_SEARCH), frame
        if verdict.disturbed or verdict.has(Cause.INSTRUMENT, Cause.SWITCHING):
            self._unusual = time
        self.verdict = verdict
        return verdict

    def is_over(self, time: float) -> bool:
        """Whether the loads alone explain it, and have for long enough."""
        return outlasts_windows(time - self._unusual)

    def conclude(
        self, time: float, verdict: Verdict, rewiring: Collection[str], in_sag: bool
    ) -> Conclusion | None:
        """What the verdicts have claimed for long enough. `rewiring` names its moves of switches."""
        young = time - self.began < (LONGEST_SAG_S if in_sag else LONGEST_FAULT_S)
        moves, bad = verdict.moves, verdict.bad
        if verdict.disturbed and young:  # the model is at its worst, so it convicts no instrument and no tap
            moves, bad = {name: moves[name] for name in rewiring if not verdict.has(Cause.SHORT_CIRCUIT)}, []
        elif moves:  # the instruments are judged once the model has moved
            moves, bad = {name: moves[name] for name in rewiring or moves}, []
        claims: set[object] = {
            *moves.items(),
            *(k for each in bad for k in np.flatnonzero(each.channels | each.rivals)),
        }
        if claims != self._claims:
            self._claims, self._since = claims, time
        self.lasting |= verdict.fits and not young
        return Conclusion(moves, bad) if claims and outlasts_windows(time - self._since) else None


def _is_like(frame: Frame, other: Frame | None) -> bool:
    if other is None:
        return False
    moved, size = (
        frame.whiten((frame.phasors - to) * other.present) for to in (other.phasors, frame.expected)
    )
    return bool(moved @ moved <= STILL**2 * (size @ size) + FIT_SIGMAS**2 * len(size))
