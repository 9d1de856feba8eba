"""A frame of phasors beside what it should be: what every row of the table is held against."""

from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.detection.innovation import InverseCovariance
from appliance.estimation.measurements.phasors import Channels
from appliance.grid.feeder import Positions

NEXT_TO_NOTHING, SURGE = 0.02, 2.0  # of the expected reading


class Null(NamedTuple):
    """The null hypothesis: what the channels read if nothing has happened."""

    expected: Complexes
    inverse: InverseCovariance
    positions: Positions


class Frame(NamedTuple):
    channels: Channels
    null: Null
    phasors: Complexes  # 0 where absent
    rotation: complex  # that has taken them to the model's angle
    sigma: Floats
    present: Bools

    @property
    def expected(self) -> Complexes:
        return self.null.expected

    @property
    def innovation(self) -> Floats:
        return self.whiten(self.phasors - self.expected)

    @property
    def precision(self) -> Floats:
        return self.null.inverse.among(self.present)

    @property
    def changes_pu(self) -> Floats:
        """Of each magnitude, over its nominal value."""
        return np.asarray(abs(abs(self.phasors) - abs(self.expected)) * self.present / self.channels.nominal)

    @property
    def surging(self) -> Bools:
        """The currents that are far above what they should be."""
        highest = SURGE * abs(self.expected) + self.channels.nominal / 10
        return np.asarray(~self.channels.is_voltage & (abs(self.phasors) > highest))

    def whiten(self, phasors: Complexes) -> Floats:
        return np.ascontiguousarray(phasors * self.present / self.sigma).view(float)
