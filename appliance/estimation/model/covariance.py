"""Gaussian distributions of the state, and the transition from one time to the next."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from appliance.common.arrays import Floats, Indices


class Gaussian(Protocol):
    """A mean and a covariance P, however that is held."""

    @property
    def mean(self) -> Floats: ...

    def times(self, matrix: Floats) -> Floats:
        """P times a matrix."""

    def root(self) -> Floats:
        """State × some: a matrix whose product with its transpose is P."""


def variance_along(rows: Floats, state: Gaussian) -> Floats:
    """The diagonal of H P Hᵀ."""
    return np.asarray((rows * state.times(rows.T).T).sum(axis=1))


def marginal(state: Gaussian, some: Indices) -> Floats:
    """The covariance of some of the states."""
    picks = np.zeros((len(state.mean), len(some)))
    picks[some, np.arange(len(some))] = 1
    return state.times(picks)[some]


class Covariance(NamedTuple):
    """`diag(own) + shared @ shared.T`."""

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
        """H Q Hᵀ."""
        moving = np.flatnonzero(self.own)
        own, shared = rows.take(moving, axis=1) * np.sqrt(self.own[moving]), rows @ self.shared
        return np.asarray(own @ own.T + shared @ shared.T)


class Transition(NamedTuple):
    """`state ← decay × state + shift + w`, where w has the covariance Q, here `noise`."""

    decay: Floats
    noise: Covariance
    shift: Floats | float = 0.0

    @classmethod
    def adding(cls, noise: Covariance) -> Self:
        return cls(np.ones(len(noise.own)), noise)
