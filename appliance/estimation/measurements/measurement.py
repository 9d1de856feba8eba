"""The one form that every reading takes before a filter or a test sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from appliance.common.arrays import Bools, Floats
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

    def __len__(self) -> int:
        return len(self.values)

    def whiten(self, readings: Floats) -> Floats:
        """Takes changes of z, along the last axis, to where R = I."""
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
        names, free = [*compress(self.names, kept)], None if self.free is None else self.free[at]
        return type(self)(
            names, self.time[at], self.interval_s[at], self.rows[at], self.values[at], self.sigma[at], free
        )

    def referred_to(self, now: float, space: StateSpace, noise_scale: Floats) -> Self:
        """As readings of the state now, with a variance that grows with their age.

        Each block of state fades with a known time constant. So its past mean is a known multiple of its
        value now, plus a remainder of known variance. No history is kept, and any reading can be used.
        `noise_scale` is each state's process noise of late, over its model's.
        """
        age_s, squared = abs(now - self.time), self.rows**2
        rows, variance = 0 * self.rows, self.sigma**2
        for time_constant_s in np.unique(space.time_constant_s):
            members = 1.0 * (space.time_constant_s == time_constant_s)
            span = np.maximum(self.interval_s / time_constant_s, 1e-6)
            kept = -np.expm1(-span) / span * np.exp(-age_s / time_constant_s)
            remainder = np.maximum(2 * (span + np.expm1(-span)) / span**2 - kept**2, 0)
            rows = rows + sparse.diags_array(kept) @ self.rows @ sparse.diags_array(members)
            variance = variance + remainder * (squared @ (members * noise_scale))
        time, instant = np.full(len(self), now), np.zeros(len(self))
        return replace(self, time=time, interval_s=instant, rows=rows, sigma=np.sqrt(variance))
