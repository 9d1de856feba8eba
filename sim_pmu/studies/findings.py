"""What a study finds: figures, each measured once a seed, and the paper's claims about some of them."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Floats

MILLI_PU = "×10⁻³ pu"


class Claim(NamedTuple):
    text: str
    at_least: float = -math.inf
    at_most: float = math.inf

    def verdict(self, values: Floats) -> str:
        held = int(np.sum((self.at_least <= values) & (values <= self.at_most)))
        if held == len(values):
            return "holds"
        return f"holds in {held} of {len(values)} seeds" if held else "does not hold"


class Table(NamedTuple):
    title: str
    rows: str  # what changes from row to row
    unit: str


class Cell(NamedTuple):
    table: Table
    row: str | float
    column: str
    claim: Claim | None = None


Figure = tuple[Cell, float]  # from one seed
Findings = dict[Cell, Floats]  # by seed


def gathered(figures: Iterable[Figure]) -> Findings:
    values = defaultdict[Cell, list[float]](list)
    for cell, value in figures:
        values[cell].append(value)
    return {cell: np.array(each) for cell, each in values.items()}


def by_table(findings: Findings) -> dict[Table, Findings]:
    tables = defaultdict[Table, Findings](dict)
    for cell, values in findings.items():
        tables[cell.table][cell] = values
    return tables


def spread(values: Floats) -> float:
    """The standard deviation over seeds."""
    return float(values.std(ddof=1)) if len(values) > 1 else 0.0


def percent_saved(error: float, baseline: float) -> float:
    return 100 * (1 - error / baseline)
