"""The estimator's model of a site, before anything has been measured."""

import numpy as np

from appliance.estimation.kalman.cycle import Cycle, Evidence
from appliance.estimation.tracking.frame_model import FrameModel
from appliance.grid.feeder import Positions
from appliance.site.binding import Bound


def prior_model(bound: Bound, time: float, positions: Positions) -> FrameModel:
    """`time` picks the forecast."""
    nothing = np.zeros(len(bound.problem.channels))
    evidence = Evidence(time, positions, bound.forecast, nothing.astype(complex), nothing, nothing > 0)
    return Cycle(bound.problem).rehearse(evidence, None).model
