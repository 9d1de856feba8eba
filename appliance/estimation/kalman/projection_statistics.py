"""The robust weights of Huang et al. for meters and sensors."""

from collections.abc import Hashable, Sequence

import numpy as np

from appliance.common.arrays import Floats

PROJECTION_LIMIT, PROJECTION_SCALE = 7.38, 1.5  # χ² of 2 degrees at 97.5 %, and d: Huang et al. (21), (22)
MIN_POINTS, MAX_DIRECTIONS = 8, 256


def projection_statistics(points: Floats) -> Floats:
    """For each row, its largest robust distance from the cloud along any line through the median."""
    centred = points - np.median(points, axis=0)
    projected = centred @ centred[:: -(-len(points) // MAX_DIRECTIONS)].T
    distance = abs(projected - np.median(projected, axis=0))
    spread = 1.4826 * (1 + 15 / (len(points) - points.shape[1])) * np.median(distance, axis=0)
    return np.asarray((distance / np.where(spread > 0, spread, np.inf)).max(axis=1))


class SuccessiveInnovations:
    """Huang et al. (20) to (22): a reading counts less if its last two innovations stand out."""

    def __init__(self) -> None:
        self._pairs: dict[Hashable, tuple[float, float]] = {}

    def variance_factors(self, keys: Sequence[Hashable], normalised: Floats) -> Floats:
        for key, innovation in zip(keys, normalised.tolist(), strict=True):
            self._pairs[key] = (innovation, self._pairs.get(key, (0.0,))[0])
        if len(self._pairs) < MIN_POINTS:
            return np.ones(len(keys))
        points = np.array([*self._pairs.values()])
        statistics = dict(zip(self._pairs, projection_statistics(points), strict=True))
        own = np.array([statistics[key] for key in keys])
        return np.where(own > PROJECTION_LIMIT, (own / PROJECTION_SCALE) ** 2, 1.0)
