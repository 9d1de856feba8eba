"""Weighted least squares, the baseline: each tick on its own, with no prediction and no robust loss.

It minimises (z − h(x))ᵀ R⁻¹ (z − h(x)) + (x − x₀)ᵀ P⁻¹ (x − x₀). The forecast and the meters are the
pseudo-measurements x₀, and h is the full power flow. Gauss-Newton iterates with the last cycle's gain.
"""

from contextlib import suppress

import numpy as np

from appliance.common.arrays import Bools, Floats, Singles
from appliance.estimation.model.algebra import largest
from appliance.estimation.model.outputs import node_volts, outputs_of
from appliance.estimation.tracking.frame_step import Fit
from appliance.grid.powerflow import NUMERICAL_FAILURES

MAX_ITERATIONS = 5
CONVERGED_SIGMAS = 0.5  # of a reading: the most that the last iteration may change


class WlsStep:
    def correct(self, fit: Fit, readings: Floats, usable: Bools, active: Bools) -> Fit:
        """The first iteration, which is all that the test of the next frame needs."""
        return Fit.to(fit.model, usable, readings)

    def predict(self, fit: Fit) -> Fit:
        return fit

    def outputs(self, fit: Fit) -> Singles:
        """Just after a move, and where the power flow fails, the first iteration stands."""
        if fit.model.positions == fit.model.table.point.network.positions:
            with suppress(*NUMERICAL_FAILURES):
                return _iterated(fit)
        return fit.outputs()


def _iterated(fit: Fit) -> Singles:
    model, table, readings = fit.model, fit.model.table, fit.readings
    point, feeder = table.point, table.point.network.feeder
    volts, curvature = node_volts(feeder, model.outputs), np.zeros(len(readings))
    for _ in range(MAX_ITERATIONS):
        volts = point.solve((state := fit.state())[:, None], near=volts)[:, 0]
        exact = point.space.channel_gain(state) * (table.model.probes @ volts)
        before, curvature = curvature, (exact - table.model.at(state)).view(float) * model.per_sigma
        if largest(curvature - before) < CONVERGED_SIGMAS:
            break
        fit = Fit.to(model, fit.active, readings - curvature)
    outputs = outputs_of(feeder, volts, point.demand(state)).astype(np.float32)
    outputs[-1] = fit.outputs()[-1]  # the common angle is no part of the power flow
    return outputs
