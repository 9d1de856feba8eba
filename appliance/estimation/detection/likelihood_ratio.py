"""The likelihood-ratio test that every diagnosis goes through.

If nothing has happened, the innovation r is Gaussian with the inverse covariance W. A hypothesis adds a known
shift μ, and directions F whose sizes are Gaussian too. With g = FᵀW(r − μ) and G = FᵀWF, its score is

    rᵀWr − (r − μ)ᵀW(r − μ)  +  gᵀ(I + G)⁻¹g − ln det(I + G)  −  penalty

That is twice the logarithm of its odds: the χ² that it removes, less what its freedom and its rarity cost.
"""

from collections.abc import Iterator, Sequence
from enum import Enum
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from appliance.common.arrays import Floats
from appliance.estimation.model.algebra import lower_root, whitener

MOST_AT_ONCE = 24
NARROW = 6  # directions
FIT_SIGMAS = 3.0
ROUNDING = 1e-13  # of |F|²: keeps I + G positive where W has lost nearly all of a direction


class Cause(Enum):
    LOAD = "load"
    UPSTREAM = "upstream"
    SHORT_CIRCUIT = "short circuit"
    SWITCHING = "switching"
    INSTRUMENT = "instrument"


class Hypothesis(NamedTuple):
    cause: Cause
    subject: Any
    shift: Floats | float
    directions: Floats  # column × reading, times the scale
    scale: float
    penalty: float


class Hypotheses(NamedTuple):
    """Some rows of the table. Each is tried with its directions at every scale, since sizes are not known."""

    cause: Cause
    subjects: Sequence[Any]
    directions: Floats  # row × column × reading
    penalties: Floats | float  # for all, or row × scale
    scales: Sequence[float] = (1.0,)
    shifts: Floats | None = None  # row × reading

    def row(self, row: int, scale: int) -> Hypothesis:
        size, shift = self.scales[scale], 0.0 if self.shifts is None else self.shifts[row]
        penalty = np.broadcast_to(self.penalties, (len(self.subjects), len(self.scales)))[row, scale]
        return Hypothesis(self.cause, self.subjects[row], shift, size * self.directions[row], size, penalty)


class Explanation(NamedTuple):
    """Some hypotheses that hold together, and what they leave of the innovation."""

    hypotheses: list[Hypothesis]
    precision: Floats  # W, widened by their directions
    weighted: Floats  # W (r − μ)
    sizes: Floats  # the likeliest multiple of each of their directions, in turn
    size_root: Floats  # a root of the covariance of those
    chi_squared: float
    cost: float  # −2 ln of its probability, less a constant

    def of(self, cause: Cause) -> list[Hypothesis]:
        return [hypothesis for hypothesis in self.hypotheses if hypothesis.cause is cause]

    def columns(self) -> Iterator[tuple[Hypothesis, slice]]:
        """Each hypothesis, and its place in `sizes`."""
        start = 0
        for hypothesis in self.hypotheses:
            yield hypothesis, slice(start, start := start + len(hypothesis.directions))

    @property
    def fits(self) -> bool:
        readings = np.count_nonzero(self.precision.diagonal())
        return bool(self.chi_squared <= readings + FIT_SIGMAS * np.sqrt(2 * readings))

    @property
    def is_ordinary(self) -> bool:
        return self.fits and all(hypothesis.cause is Cause.LOAD for hypothesis in self.hypotheses)


def explain(innovation: Floats, precision: Floats, hypotheses: Sequence[Hypothesis] = ()) -> Explanation:
    residual = innovation - sum(hypothesis.shift for hypothesis in hypotheses)
    directions = np.vstack([np.empty((0, len(residual))), *(each.directions for each in hypotheses)])
    seen = directions @ precision
    half = whitener(seen @ directions.T + np.diag(1 + ROUNDING * (directions**2).sum(axis=1)))
    lost = half @ seen
    sizes = half.T @ (lost @ residual)
    residual = residual - sizes @ directions
    weighted = precision @ residual
    chi_squared = float(residual @ weighted + sizes @ sizes)
    cost = chi_squared - 2 * np.log(half.diagonal()).sum() + sum(each.penalty for each in hypotheses)
    return Explanation([*hypotheses], precision - lost.T @ lost, weighted, sizes, half.T, chi_squared, cost)


def scores(rows: Hypotheses, given: Explanation) -> Floats:
    """Row × scale."""
    count, columns, readings = rows.directions.shape
    seen = (rows.directions.reshape(-1, readings) @ given.precision).reshape(rows.directions.shape)
    evidence, removed = rows.directions @ given.weighted, np.zeros(count)
    if rows.shifts is not None:
        removed = ((2 * given.weighted - rows.shifts @ given.precision) * rows.shifts).sum(axis=1)
        evidence = evidence - (seen @ rows.shifts[..., None])[..., 0]
    # Bordered by g, the Cholesky factor of I + G has the whitened g as its last row.
    scales, diagonal = np.array(rows.scales)[:, None], np.arange(columns)
    information = seen @ rows.directions.transpose(0, 2, 1)
    information[:, diagonal, diagonal] += ROUNDING * np.einsum(
        "hcr,hcr->hc", rows.directions, rows.directions
    )
    bordered = np.zeros((count, len(scales), columns + 1, columns + 1))
    bordered[..., :-1, :-1] = scales[..., None] ** 2 * information[:, None] + np.eye(columns)
    bordered[..., -1, :-1], bordered[..., -1, -1] = scales * evidence[:, None], 1e200
    root = lower_root(bordered)
    freed = (root[..., -1, :-1] ** 2 - 2 * np.log(root[..., diagonal, diagonal])).sum(axis=-1)
    return np.asarray(removed[:, None] + freed - rows.penalties)


def subjects_above(table: Sequence[Hypotheses], given: Explanation, score: float) -> list[Any]:
    return [
        subject
        for rows in table
        if len(rows.subjects)
        for subject in compress(rows.subjects, scores(rows, given).max(axis=1) > score)
    ]


def identify(
    innovation: Floats,
    precision: Floats,
    table: Sequence[Hypotheses],
    most: int = MOST_AT_ONCE,
    narrow_first: bool = False,
) -> Explanation:
    """The likeliest explanation of at most so many hypotheses that a greedy search finds.

    One wide hypothesis can hide several narrow ones that are likelier together, so the search starts once
    from each cause. With `narrow_first` it ends sooner where a load or two explain it all, as they mostly do.
    """
    search = _Search(innovation, precision, [rows for rows in table if len(rows.subjects)], most)
    best = nothing = explain(innovation, precision)
    narrow = [rows for rows in search.table if rows.directions.shape[1] <= NARROW]
    if narrow_first and (quick := search.grow(nothing, narrow, most=2)).is_ordinary:
        return quick
    openings = sorted(search.candidates(nothing, search.table), key=lambda candidate: -candidate[0])
    for cause in dict.fromkeys(hypothesis.cause for _, hypothesis in openings):
        alike = [rows for rows in search.table if rows.cause is cause]
        found = search.grow(search.grow(nothing, alike, best.cost), search.table, best.cost)
        best = min(best, found, key=lambda explanation: explanation.cost)
        if best.is_ordinary:
            break
    return search.exchange(best)


class _Search:
    def __init__(self, innovation: Floats, precision: Floats, table: list[Hypotheses], most: int) -> None:
        self._innovation, self._precision, self.table, self._most = innovation, precision, table, most
        self._best: dict[tuple[int, ...], tuple[float, Hypothesis]] = {}

    def candidates(self, given: Explanation, table: list[Hypotheses]) -> Iterator[tuple[float, Hypothesis]]:
        """The best of each group of rows, if it would make the explanation likelier."""
        taken = {id(hypothesis.subject) for hypothesis in given.hypotheses}
        for rows in table:
            if np.min(rows.penalties) >= given.chi_squared:  # none can remove more than there is
                continue
            if (key := (id(rows), *sorted(map(id, given.hypotheses)))) not in self._best:
                scored = scores(rows, given)
                scored[[id(subject) in taken for subject in rows.subjects]] = -np.inf
                row, scale = divmod(int(scored.argmax()), scored.shape[1])
                self._best[key] = scored[row, scale], rows.row(row, scale)
            if self._best[key][0] > 0:
                yield self._best[key]

    def grow(
        self, given: Explanation, table: list[Hypotheses], bound: float = np.inf, most: int = MOST_AT_ONCE
    ) -> Explanation:
        """Stops early once even a perfect fit would cost more than `bound`."""
        while len(given.hypotheses) < min(most, self._most) and given.cost - given.chi_squared < bound:
            if not (best := self._likeliest(given, table)):
                break
            given = self._explain([*given.hypotheses, *best])
        return given

    def exchange(self, given: Explanation) -> Explanation:
        """Each choice but the last was made without the later ones: choose it again, or drop it."""
        for hypothesis in given.hypotheses[:-1]:
            others = self._explain([each for each in given.hypotheses if each is not hypothesis])
            again = self._explain(others.hypotheses + self._likeliest(others, self.table))
            if again.cost < given.cost - 1e-3:
                return self.exchange(self.grow(again, self.table))
        return given

    def _likeliest(self, given: Explanation, table: list[Hypotheses]) -> list[Hypothesis]:
        ranked = sorted(self.candidates(given, table), key=lambda candidate: -candidate[0])
        return [hypothesis for _, hypothesis in ranked[:1]]

    def _explain(self, hypotheses: list[Hypothesis]) -> Explanation:
        return explain(self._innovation, self._precision, hypotheses)
