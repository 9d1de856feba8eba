"""The frame step: a few matrix-vector products from a tick's phasors to every node's voltage.

Live, it runs with cold caches, where each further kind of NumPy call costs more than all the arithmetic.
So it keeps to a few light ones.
"""

from typing import NamedTuple, Protocol, Self

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats, Singles
from appliance.estimation.detection.frame import Null
from appliance.estimation.measurements.phasors import rotation
from appliance.estimation.model.algebra import largest
from appliance.estimation.model.settings import FopcSettings
from appliance.estimation.tracking.fopc import Iterate, Trend, correct, predict
from appliance.estimation.tracking.frame_model import FrameModel, Posterior

TRIGGER_SIGMAS = 4.0  # a frame within this of its prediction is not tested further
USUAL_STEPS = 3.0
STEP_SIGMAS = 3.0  # all voltages together so far from the estimate widen σ


class Innovation(NamedTuple):
    rotation: complex  # takes the phasors to the model's angle; 0 if none is usable
    readings: Floats  # whitened, about the prior mean; absent ones are filled in from the others
    surprising: bool


class Fit(NamedTuple):
    """An estimate on one frame model. The state is `model.state + model.state_gain @ estimate.weights`."""

    model: FrameModel
    active: Bools
    posterior: Posterior
    estimate: Iterate
    readings: Floats  # that it was fitted to
    last_readings: Floats  # and those of the tick before
    predicted: Iterate  # for the next tick
    trend: Trend

    @classmethod
    def to(cls, model: FrameModel, active: Bools, readings: Floats) -> Self:
        posterior = model.given(active)
        estimate = Iterate.at(posterior.cost, model.innovation.among(active) @ readings)
        return cls(
            model, active, posterior, estimate, readings, readings, estimate, Trend.none(len(readings))
        )

    @classmethod
    def prior(cls, model: FrameModel) -> Self:
        return cls.to(model, np.zeros(len(model.expected), bool), np.zeros(len(model.covariance)))

    def on(self, model: FrameModel) -> "Fit":
        """Go on with a new cycle's model, and with what the frames have shown since that cycle began."""
        if not (self.model.topology_valid and model.topology_valid):
            return Fit.prior(model)
        fit, readings = (
            np.nan_to_num(
                (self.model.phasors(part) - model.expected).view(float) * model.per_sigma, posinf=0, neginf=0
            )
            for part in (self.estimate.fit, self.readings)
        )
        return Fit.to(model, self.active, fit)._replace(
            readings=readings, last_readings=readings, trend=self.trend
        )

    def null(self) -> Null:
        """That a frame is like the one behind this fit."""
        return Null(self.model.phasors(self.readings), self.posterior.next_frame, self.model.positions)

    def compare(self, phasors: Complexes, usable: Bools) -> Innovation:
        """Hold a tick against its prediction."""
        model, predicted = self.model, self.predicted.fit
        absent, fill, tests = self.posterior.trigger(usable)
        if len(absent):
            phasors = phasors.copy()
            phasors.view(float).put(absent, 0.0)
        turn = rotation(phasors, model.angle_weights) if len(absent) < len(predicted) else 0
        change = (phasors * turn - model.expected).view(float) * model.per_sigma - predicted
        if len(absent):
            change.put(absent, fill.dot(change))
        return Innovation(turn, predicted + change, largest(tests.dot(change)) > TRIGGER_SIGMAS)

    def unfollowed_pu(self) -> float:
        """What the voltages show beyond the estimate: an outlier, or a step that noisy PMUs need time for."""
        outliers, posterior = self.estimate.outliers, self.posterior
        step = abs(posterior.level.dot(self.readings - self.estimate.fit))
        return max(
            step * posterior.level_sigma if step > STEP_SIGMAS else 0.0,
            largest(outliers * self.model.per_unit) if outliers is not None else 0.0,
        )

    def load_jump(self) -> float:
        """How far a current has gone since the cycle, in usual steps; 0 if no further than σ allows for."""
        steps = largest(self.estimate.fit * self.model.per_usual_step)
        return steps if steps > USUAL_STEPS else 0.0

    def outputs(self) -> Singles:
        change: Singles = self.model.output_gain.dot(self.estimate.weights.astype(np.float32))
        return self.model.outputs + change

    def state(self) -> Floats:
        return self.model.state + self.model.state_gain @ self.estimate.weights


class FrameStep(Protocol):
    def correct(self, fit: Fit, readings: Floats, usable: Bools, active: Bools) -> Fit:
        """`usable` channels are in this tick, and `active` ones in this or a recent one."""

    def predict(self, fit: Fit) -> Fit:
        """While waiting for the next frames."""

    def outputs(self, fit: Fit) -> Singles: ...


class FopcStep(NamedTuple):
    settings: FopcSettings
    recursive: bool  # the regulariser is centred on the last estimate, not on the cycle's prior mean

    def correct(self, fit: Fit, readings: Floats, usable: Bools, active: Bools) -> Fit:
        model, posterior, start, centre = fit.model, fit.posterior, fit.predicted, self._centre(fit)
        if active.tobytes() != fit.active.tobytes():
            posterior = model.given(active)
            start = Iterate.at(posterior.cost, centre)
        estimate = correct(posterior.cost, readings, centre, start, self.settings.corrections)
        return Fit(model, active, posterior, estimate, readings, fit.readings, estimate, fit.trend)

    def predict(self, fit: Fit) -> Fit:
        """The prediction starts the next correction, and stands in for each frame that does not come."""
        steps, gamma = self.settings.predictions, self.settings.gamma
        if not steps or fit.predicted is not fit.estimate:
            return fit
        trend, cost = fit.trend.after(fit.readings - fit.last_readings), fit.posterior.cost
        predicted = predict(
            cost, fit.readings, trend.next_change(), self._centre(fit), fit.estimate, steps, gamma
        )
        return Fit(*fit[:-2], predicted, trend)

    def outputs(self, fit: Fit) -> Singles:
        return fit.outputs()

    def _centre(self, fit: Fit) -> Floats:
        return fit.estimate.weights if self.recursive else np.zeros(len(fit.estimate.weights))
