"""Meters' voltages as a measurement. Neighbours on one phase are pooled, so thousands need few rows."""

from collections import deque
from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from appliance.common.arrays import Floats, Indices
from appliance.estimation.measurements.measurement import Measurement, recalled
from appliance.estimation.measurements.rounds import SHORT_S, SolvedRound
from appliance.estimation.model.algebra import narrowed
from appliance.estimation.model.linearisation import Linearisation
from appliance.estimation.model.state_space import StateSpace
from appliance.grid.feeder import Feeder
from appliance.grid.tree import Tree

SECTIONS = 7
NOISE = 5e-4  # of one reading, beyond its last digit
# Of a meter's lasting error, what all share. It is 15 K of weather at 30 ppm/K, together with
# a service line that the model lacks, with 4 A through 30 mΩ.
ALL_ALIKE = 0.3
POWER_ERROR = 0.02  # of a metered load's usual swing
OUTLIER_PU = 0.04  # from its pool's median
MEMORY_ROUNDS, CYCLES_KEPT = 20, 400


class Pools(NamedTuple):
    of_leg: Indices
    of_node: Indices  # −1 where a section has no meter on that phase

    @classmethod
    def of(cls, feeder: Feeder, metered: Collection[int]) -> Self:
        if not metered:
            return cls(np.full(len(feeder.legs), -1), np.full(len(feeder.nodes), -1))
        is_metered = np.isin(np.arange(len(feeder.loads)), [*metered])
        section = Tree(feeder).sections(is_metered.astype(float), SECTIONS)
        places = 3 * section[feeder.bus_of_node] + (feeder.phase_of - 1) % 3
        used = np.unique(places[feeder.legs.ends[is_metered[feeder.legs.load], 0]])
        of_node = np.where(np.isin(places, used), np.searchsorted(used, places), -1)
        return cls(of_node[feeder.legs.ends[:, 0]], of_node)

    @property
    def biases(self) -> int:
        """The states that they need: each pool's mean bias, and one that all share."""
        return int(self.of_leg.max() + 2) if self.of_leg.max() >= 0 else 0


class Pooled(NamedTuple):
    measurement: Measurement  # a row for each pool that was heard
    pool: Indices
    members: sparse.csr_array  # row × entry: takes the round's entries to the rows
    outliers: list[str]


class MeterVoltages:
    def __init__(self, space: StateSpace, pools: Pools) -> None:
        self._space, self._pools = space, pools
        self._heard = np.zeros(len(pools.of_leg), bool)
        # By pool, of its residuals: what the model misses shows as their scatter.
        self._rounds, self._offset, self._scatter = np.zeros((3, pools.biases))
        self._stepping = np.concatenate([space.sources, space.tap, space.missing_load])
        self._past: deque[tuple[float, Floats]] = deque(maxlen=CYCLES_KEPT)

    def remember(self, time: float, state: Floats) -> None:
        self._past.append((time, state[self._stepping]))

    def follow(self, feeder: Feeder) -> None:
        """A load that is on another phase joins that phase's pool."""
        pools = self._pools.of_node[feeder.legs.ends[:, 0]]
        pools = np.where(pools < 0, self._pools.of_leg, pools)
        if not np.array_equal(pools, self._pools.of_leg):
            self._pools = self._pools._replace(of_leg=pools)
            self._rounds[:] = self._offset[:] = self._scatter[:] = 0

    def pooled(
        self, solved: SolvedRound, linear: Linearisation, now: float, noise_scale: Floats, fresh: bool
    ) -> Pooled:
        """As a measurement of the state now. `fresh` unless this round has been here before."""
        space, of_entry, residual = (
            self._space,
            self._pools.of_leg[solved.leg],
            solved.read - solved.predicted,
        )
        pool, row = np.unique(of_entry, return_inverse=True)
        medians = np.array([np.quantile(residual[row == k], 0.5, method="nearest") for k in range(len(pool))])
        taken = (abs(residual - medians[row]) < OUTLIER_PU) | (np.bincount(row)[row] < 3)
        count = np.bincount(row, taken)
        members = sparse.csr_array((taken / count[row], (row, np.arange(len(row)))))
        self._heard[solved.leg] = True
        size, error = np.bincount(self._pools.of_leg[self._heard])[pool], members @ solved.error

        # Loads that were metered for the same interval are known. All else is recalled from the state now.
        exact = solved.volts if solved.interval_s >= SHORT_S else None
        rows = linear.probed(sparse.csr_array(members @ solved.probes), exact).rows.real.copy()
        kept, remainder = recalled(abs(now - solved.time), solved.interval_s, space.time_constant_s)
        remainder *= noise_scale * space.variance
        remainder[self._stepping] += self._stepped(solved, linear.state[self._stepping]) ** 2
        kept[solved.metered], remainder[solved.metered] = 0, POWER_ERROR**2
        values = members @ residual + np.delete(rows, solved.metered, 1) @ np.delete(
            solved.state, solved.metered
        )
        shared = narrowed(rows * np.sqrt(remainder)).T
        rows *= kept
        rows[np.arange(len(pool)), space.meter_bias[pool]] = error / np.sqrt(size)
        rows[:, space.meter_bias[-1]] = ALL_ALIKE * error

        # Some of a pool's meters have another mean bias than all of them.
        variance = (NOISE**2 + members @ solved.noise**2 + error**2 * (1 - count / size)) / count
        variance = np.maximum(variance, np.where(self._rounds[pool], self._scatter[pool], 0))
        if fresh:
            self._learn_scatter(pool, members @ residual, variance, error**2 / count)
        names = [solved.names[k] for k in np.unique(row, return_index=True)[1]]
        times, sigma = np.full(len(pool), now), np.sqrt(variance)
        measurement = Measurement(names, times, 0 * times, rows, values, sigma, shared=shared)
        return Pooled(measurement, pool, members, [solved.names[k] for k in np.flatnonzero(~taken)])

    def _stepped(self, solved: SolvedRound, present: Floats) -> Floats:
        """How far the states that move in steps have been seen to go since the round began."""
        since = [state for time, state in self._past if time >= solved.time - solved.interval_s - SHORT_S]
        return np.asarray(np.mean(since, axis=0) - present) if since else 0 * present

    def _learn_scatter(self, pool: Indices, residual: Floats, variance: Floats, at_first: Floats) -> None:
        if len(pool) < 3:  # the source's steps would pass for it
            return
        self._rounds[pool] = rounds = np.minimum(self._rounds[pool] + 1, MEMORY_ROUNDS)
        surprise = residual - self._offset[pool]
        surprise -= np.median(surprise)
        # A step of a tap is for the filter to follow, and must not pass for scatter.
        limit = np.where(rounds > 1, 2 * np.sqrt(variance), np.inf)
        surprise = np.clip(surprise, -limit, limit)
        self._offset[pool] += surprise / rounds
        self._scatter[pool] += (np.where(rounds > 1, surprise**2, at_first) - self._scatter[pool]) / rounds
