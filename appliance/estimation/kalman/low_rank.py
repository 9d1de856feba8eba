"""A Kalman filter whose size is linear in the feeder's: a block for each load, and a low-rank rest."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg, sparse

from appliance.common.arrays import Floats
from appliance.estimation.measurements.measurement import Rows
from appliance.estimation.model.algebra import whitener
from appliance.estimation.model.covariance import Covariance, Transition
from appliance.estimation.model.state_space import STATES_A_LOAD

MAX_RANK = 256  # directions remembered beyond the blocks
MAX_EXACT_ROOT = 1000  # states
PROBES = 96  # random columns that stand in for a larger root; they give a σ to about 7 %


@dataclass(frozen=True)
class LowRankFilter:
    """The covariance is `blocks + directions @ core @ directions.T`. The core need not be positive."""

    mean: Floats
    blocks: sparse.csr_array
    directions: Floats
    core: Floats

    @classmethod
    def start(cls, mean: Floats, prior: Covariance) -> Self:
        return cls(mean, sparse.diags_array(prior.own).tocsr(), prior.shared, np.eye(prior.shared.shape[1]))

    def predict(self, step: Transition) -> Self:
        root, axes, stretches = self._factored()
        decay, shared = sparse.diags_array(step.decay), step.noise.shared
        return type(self)(
            step.decay * self.mean + step.shift,
            (decay @ self.blocks @ decay + sparse.diags_array(step.noise.own)).tocsr(),
            np.hstack([decay @ (root @ axes), shared]),
            np.diag(np.concatenate([stretches, np.ones(shared.shape[1])])),
        )

    def update(self, rows: Rows, innovation: Floats) -> Self:
        if sparse.issparse(rows):
            return self._updated_by_block(rows, innovation)
        seen = self.times(rows.T)
        whiten = whitener(rows @ seen + np.eye(len(rows)))
        learned = seen @ whiten.T
        return type(self)(
            self.mean + learned @ (whiten @ innovation),
            self.blocks,
            np.hstack([self.directions, learned]),
            linalg.block_diag(self.core, -np.eye(len(rows))),
        )

    def times(self, matrix: Floats) -> Floats:
        return np.asarray(self.blocks @ matrix + self.directions @ (self.core @ (self.directions.T @ matrix)))

    def root(self) -> Floats:
        root, axes, stretches = self._factored()
        states = len(self.mean)
        if states <= MAX_EXACT_ROOT:
            probes = np.eye(states)
        else:
            probes = np.random.default_rng(0).choice([-1.0, 1.0], (states, PROBES)) / np.sqrt(PROBES)
        return np.asarray(root @ (probes + axes * (np.sqrt(1 + stretches) - 1) @ (axes.T @ probes)))

    def _updated_by_block(self, rows: sparse.csr_array, innovation: Floats) -> Self:
        """Each row stays within one block, so by Woodbury's identity thousands need no large matrix."""
        seen = rows @ self.blocks
        weights = sparse.diags_array(1 / (1 + (seen * rows).sum(axis=1)))
        gain, along = seen.T @ weights, rows @ self.directions
        core = np.linalg.solve(np.eye(len(self.core)) + self.core @ along.T @ (weights @ along), self.core)
        blocks, directions = (self.blocks - gain @ seen).tocsr(), self.directions - gain @ along
        narrowed = type(self)(self.mean, blocks, directions, core)
        return replace(narrowed, mean=self.mean + narrowed.times(rows.T @ innovation))

    def _factored(self) -> tuple[sparse.bsr_array, Floats, Floats]:
        """The covariance as `root (I + axes diag(stretches) axesᵀ) rootᵀ`, on its strongest axes."""
        blocks = self.blocks.tobsr((STATES_A_LOAD, STATES_A_LOAD))
        lower, layout = np.linalg.cholesky(blocks.data), (blocks.indices, blocks.indptr)
        whitened = sparse.bsr_array((np.linalg.inv(lower), *layout)) @ self.directions
        basis, triangle = np.linalg.qr(whitened)
        stretches, turn = np.linalg.eigh(triangle @ self.core @ triangle.T)
        stretches = np.maximum(stretches, 1e-12 - 1)
        # Dropping an axis that shrinks the blocks loses knowledge. Dropping one that widens them feigns it.
        strength = abs(np.log1p(stretches)) * np.where(stretches > 1e-6, 1e3, 1)
        kept = np.argsort(-strength)[: min(MAX_RANK, np.count_nonzero(strength > 1e-9))]
        return sparse.bsr_array((lower, *layout)), basis @ turn[:, kept], stretches[kept]
