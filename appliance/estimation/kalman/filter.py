"""What the cycle asks of a belief, whatever holds its covariance."""

from typing import NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from scipy import sparse

from appliance.common.arrays import Floats

# Reading × state, divided by each reading's standard deviation, so that all noise is of variance 1.
Rows: TypeAlias = Floats | sparse.csr_array


class Covariance(NamedTuple):
    """The covariance `diag(own) + shared @ shared.T`."""

    own: Floats
    shared: Floats  # state × a few

    @classmethod
    def independent(cls, variance: Floats) -> Self:
        return cls(variance, np.empty((len(variance), 0)))

    def dense(self) -> Floats:
        covariance: Floats = self.shared.dot(self.shared.T)
        covariance.flat[:: len(covariance) + 1] += self.own
        return covariance

    def seen_by(self, rows: Floats) -> Floats:
        moving = np.flatnonzero(self.own)
        own, shared = rows.take(moving, axis=1) * np.sqrt(self.own[moving]), rows @ self.shared
        return np.asarray(own @ own.T + shared @ shared.T)


class Transition(NamedTuple):
    """`state ← decay × state + shift + noise`."""

    decay: Floats
    noise: Covariance
    shift: Floats | float = 0.0

    @classmethod
    def adding(cls, noise: Covariance) -> Self:
        return cls(np.ones(len(noise.own)), noise)


class Filter(Protocol):
    @property
    def mean(self) -> Floats: ...

    def predict(self, step: Transition) -> Self: ...

    def update(self, rows: Rows, innovation: Floats) -> Self:
        """After readings that are `innovation` off `rows @ mean`. No two sparse rows touch one load."""

    def times(self, matrix: Floats) -> Floats:
        """The covariance times a matrix."""

    def root(self) -> Floats:
        """State × some: a matrix whose product with its transpose is the covariance."""
