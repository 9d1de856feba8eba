"""The frame step: a few matrix-vector products from a tick's phasors to every node's voltage.

Live, it runs with cold caches, where each further kind of NumPy call costs more than all the arithmetic.
So it keeps to a few light ones.
"""

from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats, Singles
from appliance.estimation.measurements.phasors import common_turn
from appliance.estimation.methods import Method
from appliance.estimation.tracking.fopc import Iterate, correct, predict
from appliance.estimation.tracking.frame_model import FrameModel

REVIEW_SIGMAS = 4.0


class Frame(NamedTuple):
    turn: complex  # takes the phasors to the model's angle; 0 if none is usable
    readings: Floats  # whitened, about the prior mean; absent ones are filled in from the others
    surprising: bool
    like_a_move: bool


class Tracker:
    _centre: Floats  # of the regulariser: the last estimate for a filter, else the prior mean

    def __init__(self, model: FrameModel, method: Method) -> None:
        self._tuning, self._recursive = method.tuning, method.recursive
        self.informed: Bools = np.zeros(len(model.expected), bool)
        self._take(model, np.zeros(len(model.covariance)))

    def compare(self, phasors: Complexes, usable: Bools) -> Frame:
        """Hold a tick against the last fit."""
        model, fit, gate = self.model, self._estimate.fit, self.given.sudden
        absent, fill, unit = gate.subset(usable)
        if len(absent):
            phasors = phasors.copy()
            phasors.view(float).put(absent, 0.0)
        turn = common_turn(phasors, model.reference) if len(absent) < len(fit) else 0
        change = (phasors * turn - model.expected).view(float) * model.per_sigma - fit
        if len(absent):
            change.put(absent, fill.dot(change))
        surprising = _largest(gate.precision.dot(change) * unit) > REVIEW_SIGMAS
        return Frame(turn, fit + change, surprising, _largest(self.given.move_hints.dot(change)) > 1)

    def correct(self, readings: Floats, informed: Bools) -> None:
        if informed.tobytes() != self.informed.tobytes():
            self.informed, self.given = informed, self.model.given(informed)
            self._start, self._readings = Iterate.at(self.given.cost, self._centre), readings
        self._before, self._readings = self._readings, readings
        self._estimate = self._start = correct(
            self.given.cost, readings, self._centre, self._start, self._tuning.corrections
        )
        if self._recursive:
            self._centre = self._estimate.weights

    def predict(self) -> None:
        """While waiting for the next frames. It is of no use where one correction is exact from any start."""
        if self.given.cost.contraction and self._tuning.predictions and self._start is self._estimate:
            change, steps, gamma = self._readings - self._before, self._tuning.predictions, self._tuning.gamma
            self._start = predict(
                self.given.cost, self._readings, change, self._centre, self._estimate, steps, gamma
            )

    def outputs(self) -> Singles:
        change: Singles = self.model.output_gain.dot(self._estimate.weights.astype(np.float32))
        return self.model.outputs + change

    def state(self) -> Floats:
        return self.model.state + self.model.state_gain @ self._estimate.weights

    def fitted(self) -> Complexes:
        return self.phasors(self._estimate.fit)

    def phasors(self, readings: Floats) -> Complexes:
        return np.asarray(self.model.expected + self.model.sigma * readings.view(complex))

    def adopt(self, model: FrameModel) -> None:
        """Go on with a new cycle's model, and with what the frames have shown since that cycle began."""
        if not (self.model.settled and model.settled):
            self.informed = np.zeros_like(self.informed)
        carried = ((self.fitted() - model.expected) / model.sigma).view(float)
        self._take(model, model.posterior.among(self.informed) @ np.nan_to_num(carried, posinf=0, neginf=0))

    def _take(self, model: FrameModel, weights: Floats) -> None:
        self.model, self.given = model, model.given(self.informed)
        self._estimate = self._start = Iterate.at(self.given.cost, weights)
        self._centre = weights * self._recursive
        self._before = self._readings = self._estimate.fit


def _largest(values: Floats) -> float:
    """`max` takes several times as long as `argmax`, which counts at 120 ticks a second."""
    sizes = abs(values)
    return sizes.item(sizes.argmax()) if len(sizes) else 0.0
