"""The inverse covariance of the PMUs' whitened innovation, for whichever channels are there."""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from appliance.common.arrays import Bools, Floats, Indices
from appliance.estimation.model.algebra import inverse, whitener

T = TypeVar("T")


class ByMask(Generic[T]):
    """What `make` gave for the last few sets of channels. Steady rates bring the same few again and again."""

    def __init__(self, make: Callable[[Bools], T], most: int = 8) -> None:
        self._make, self._most = make, most
        self._made: dict[bytes, T] = {}

    def __call__(self, mask: Bools) -> T:
        key = mask.tobytes()
        if key not in self._made:
            if len(self._made) >= self._most:
                del self._made[next(iter(self._made))]
            self._made[key] = self._make(mask)
        return self._made[key]


class Subset(NamedTuple):
    absent: Indices  # real readings: two a channel
    fill: Floats  # absent × reading: what the absent residuals are likely to be, given the others
    unit: Floats  # scales `precision @ filled residual` to standard deviations


class InverseCovariance:
    def __init__(self, precision: Floats) -> None:
        self.precision = precision
        # Not methods: a reference cycle would keep these large arrays until a full garbage collection.
        self.subset = ByMask(partial(_subset, self.precision), most=32)
        self.among = ByMask(partial(_among, self.precision, self.subset))

    @classmethod
    def of(cls, covariance: Floats) -> Self:
        return cls(inverse(covariance))

    def widened(self, root: Floats) -> Self:
        """With `root @ root.T` added to its covariance. By Woodbury's identity, a narrow root is cheap."""
        pulls = self.precision @ root
        lost = pulls @ whitener(np.eye(root.shape[1]) + root.T @ pulls).T
        return type(self)(self.precision - lost @ lost.T)


def _subset(precision: Floats, present: Bools) -> Subset:
    absent = np.flatnonzero(~present.repeat(2))
    coupling = precision[absent]
    fill: Floats = np.asarray(-np.linalg.solve(coupling[:, absent], coupling))
    variance = precision.diagonal() + np.einsum("ar,ar->r", coupling, fill)
    variance[absent], fill[:, absent] = np.inf, 0
    return Subset(absent, fill, 1 / np.sqrt(np.maximum(variance, 1e-12)))


def _among(precision: Floats, subset: ByMask[Subset], present: Bools) -> Floats:
    """The precision of the present channels alone, with zeros for the others."""
    absent, fill, _ = subset(present)
    if len(absent):
        precision = precision + precision[:, absent] @ fill
        precision[absent], precision[:, absent] = 0, 0
    return precision
