"""The one form that every reading takes before a filter or a test sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from appliance.common.arrays import Bools, Floats
from appliance.estimation.model.algebra import whitener
from appliance.estimation.model.state_space import StateSpace

Rows: TypeAlias = Floats | sparse.csr_array  # of a measurement Jacobian H: reading × state


@dataclass(frozen=True)
class Measurement:
    """Real readings `z = H x + v`, with R = diag(sigma²). Each is a mean over an interval up to its time."""

    names: Sequence[str]  # of each reading's instrument
    time: Floats
    interval_s: Floats
    rows: Rows
    values: Floats
    sigma: Floats
    free: Floats | None = None  # z may also hold any multiple of this: the angle that all PMUs share
    shared: Floats | None = None  # reading × some: a root of what R has beyond its diagonal

    def __len__(self) -> int:
        return len(self.values)

    def whiten(self, readings: Floats) -> Floats:
        """Takes changes of z, along the last axis, to where R = I."""
        if self.shared is not None:
            return np.asarray(readings @ whitener(np.diag(self.sigma**2) + self.shared @ self.shared.T).T)
        whitened = readings / self.sigma
        if self.free is None or not self.free.any():
            return whitened
        free = self.free / self.sigma
        return np.asarray(whitened - np.multiply.outer(whitened @ free, free / (free @ free)))

    def whitened(self, state: Floats) -> tuple[Rows, Floats]:
        """H, and the innovation z − H x."""
        if isinstance(self.rows, np.ndarray):
            return self.whiten(self.rows.T).T, self.whiten(self.values - self.rows @ state)
        return sparse.diags_array(1 / self.sigma) @ self.rows, self.whiten(self.values - self.rows @ state)

    def only(self, kept: Bools) -> Self:
        at = np.flatnonzero(kept)
        parts = self.time, self.interval_s, self.rows, self.values, self.sigma
        free, shared = (None if part is None else part[at] for part in (self.free, self.shared))
        time, interval_s, rows, values, sigma = (part[at] for part in parts)
        return type(self)([*compress(self.names, kept)], time, interval_s, rows, values, sigma, free, shared)

    def referred_to(self, now: float, space: StateSpace, noise_scale: Floats) -> Self:
        """As readings of the state now, with a variance that grows with their age.

        `noise_scale` is each state's process noise of late, over its model's.
        """
        age_s, squared = abs(now - self.time), self.rows**2
        rows, variance = 0 * self.rows, self.sigma**2
        for time_constant_s in np.unique(space.time_constant_s):
            members = 1.0 * (space.time_constant_s == time_constant_s)
            kept, remainder = recalled(age_s, self.interval_s, time_constant_s)
            rows = rows + sparse.diags_array(kept) @ self.rows @ sparse.diags_array(members)
            variance = variance + remainder * (squared @ (members * noise_scale))
        time, instant = np.full(len(self), now), np.zeros(len(self))
        return replace(self, time=time, interval_s=instant, rows=rows, sigma=np.sqrt(variance))


def recalled(
    age_s: Floats | float, interval_s: Floats | float, time_constant_s: Floats
) -> tuple[Floats, Floats]:
    """A fading state's past mean is a multiple of its value now, plus a remainder.

    Gives that multiple, and the remainder's variance. So no history is kept, and any reading can be used.
    """
    span = np.maximum(interval_s / time_constant_s, 1e-6)
    kept = -np.expm1(-span) / span * np.exp(-age_s / time_constant_s)
    return kept, np.maximum(2 * (span + np.expm1(-span)) / span**2 - kept**2, 0)
