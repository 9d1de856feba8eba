"""Load that the model lacks. Each section has a small state for it, which strong evidence sets free."""

from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.model.algebra import inverse
from appliance.estimation.model.covariance import Gaussian, marginal
from appliance.estimation.model.state_space import StateSpace
from appliance.grid.tree import Tree

FREE = 10.0**2  # the variance of a state that has been found
FOUND_SIGMAS, STILL_SIGMAS = 5.0, 3.0
LEAST_SHARE = 0.02  # of the feeder's load
FOUND_AFTER_S = 900.0  # it must outlast the meters' readings, which may yet account for it
GONE_AFTER_S = 86_400.0  # such loads come and go within a day


class MissingLoad(NamedTuple):
    element: str  # that feeds its section
    kw: float
    sigma_kw: float
    withdrawn: bool


class MissingLoadWatch:
    def __init__(self, space: StateSpace) -> None:
        self._space, self._tree = space, Tree(space.feeder) if len(space.missing_load) else None
        self._kw = (space.kva * space.direction.real) @ space.missing_share  # in one σ
        self.variance = np.ones(len(self._kw))  # that each state settles at
        self._shown_at = np.zeros(len(self._kw))  # for one that is found: when it last showed
        self._suspected: tuple[int, float] | None = None  # and since when

    def look(self, now: float, estimate: Gaussian) -> list[MissingLoad]:
        if not len(self._kw):
            return []
        states, found = self._space.missing_load, self.variance > 1
        mean, covariance = estimate.mean[states], marginal(estimate, states)
        sigma = np.sqrt(covariance.diagonal())
        self._shown_at[mean > STILL_SIGMAS * sigma] = now
        if (gone := np.flatnonzero(found & (now - self._shown_at > GONE_AFTER_S))).size:
            self.variance[gone[0]] = 1
            return [self._finding(gone[0], 0.0, sigma[gone[0]], withdrawn=True)]

        # What the readings alone say of each, if it had no prior to hold it back.
        precision = inverse(covariance)
        information = np.maximum(precision.diagonal() - 1 / self.variance, 1 / FREE)
        size = precision @ mean / information
        sigmas = (
            size
            * np.sqrt(information)
            * ~found
            * (size * self._kw > LEAST_SHARE * self._space.typical.real.sum())
        )
        # Load that is only on another phase, or in another section, leaves the feeder's total as it is.
        total_kw = (
            (precision @ mean).sum()
            / max(precision.sum() - (1 / self.variance).sum(), 1 / FREE)
            * self._kw.sum()
        )
        if sigmas[best := int(sigmas.argmax())] < FOUND_SIGMAS or total_kw < size[best] * self._kw[best] / 2:
            self._suspected = None
            return []
        self._suspected = best, self._suspected[1] if self._suspected else now
        if now - self._suspected[1] < FOUND_AFTER_S:
            return []
        self.variance[best], self._shown_at[best], self._suspected = FREE, now, None
        return [self._finding(best, size[best], information[best] ** -0.5, withdrawn=False)]

    def _finding(self, section: int, size: float, sigma: float, withdrawn: bool) -> MissingLoad:
        assert self._tree
        feeder, head = self._space.feeder, np.unique(self._space.parameters.sections)[section]
        fed_by = next(self._tree.toward_source(head), None) or next(self._tree.outward(), None)
        kw: Floats = self._kw[section] * np.array([size, sigma])
        return MissingLoad(
            fed_by.name if fed_by else next(iter(feeder.source_volts)), kw[0], kw[1], withdrawn
        )
