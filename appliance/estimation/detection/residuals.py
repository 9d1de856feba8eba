"""A frame held against a prior. Whatever would explain the gap is scored by the χ² that it removes,
less a cost: −2 ln of how rare such a thing is.
"""

import statistics
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.estimation.detection.innovation import Gate
from appliance.estimation.measurements.phasors import Channels
from appliance.estimation.tracking.frame_model import FrameModel


class FrameTest(NamedTuple):
    """A frame, and one prior to hold it against."""

    channels: Channels
    model: FrameModel
    gate: Gate
    phasors: Complexes  # 0 where absent
    expected: Complexes

    def turned(self, trusted: Bools) -> Complexes:
        """By the median of the voltages' angles, which a few liars cannot drag along."""
        trusted = trusted & self.model.energised
        voters = trusted & self.channels.is_voltage
        gaps = (self.expected * self.phasors.conj())[voters if voters.any() else trusted]
        if not len(gaps):
            return self.phasors
        mean = np.angle(np.exp(1j * np.angle(gaps)).sum())
        median = statistics.median(np.angle(gaps * np.exp(-1j * mean)).tolist())
        return np.asarray(self.phasors * np.exp(1j * (mean + median)))

    def whiten(self, phasors: Complexes) -> Floats:
        return (phasors / self.model.sigma).view(float)

    def misfit(self, trusted: Bools) -> float:
        residual = self.whiten(self.turned(trusted) - self.expected)
        return float(residual @ self.gate.among(trusted) @ residual)
