"""Findings as Markdown tables, which read well on a terminal too, and as a CSV file of every seed."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

from appliance.common.arrays import Floats
from sim_pmu.studies.findings import Findings, Table, by_table, spread


def as_text(findings: Findings) -> str:
    claims = [
        [cell.claim.text, f"{_shown(values)} {cell.table.unit}", cell.claim.verdict(values)]
        for cell, values in findings.items()
        if cell.claim
    ]
    tables = [_pivoted(table, cells) for table, cells in by_table(findings).items()]
    return "\n\n".join([*tables, _aligned([["The paper's claim", "Our figure", "Verdict"], *claims])])


def write_csv(findings: Findings, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8-sig") as stream:
        writer = csv.writer(stream)
        writer.writerow(["table", "row", "column", "unit", "seed", "value"])
        for cell, values in findings.items():
            place = [cell.table.title, cell.row, cell.column, cell.table.unit]
            writer.writerows([*place, seed, f"{value:.6g}"] for seed, value in enumerate(values))


def _pivoted(table: Table, findings: Findings) -> str:
    shown = {(cell.row, cell.column): _shown(values) for cell, values in findings.items()}
    rows, columns = (dict.fromkeys(keys) for keys in zip(*shown, strict=True))
    lines = [[str(row), *(shown.get((row, column), "") for column in columns)] for row in rows]
    return f"{table.title} ({table.unit})\n\n{_aligned([[table.rows, *columns], *lines])}"


def _shown(values: Floats) -> str:
    """Three digits of the mean, or as many of the spread if that is the larger."""
    mean, deviation = values.mean(), spread(values)
    size = max(abs(mean), deviation)
    decimals = max(0, 2 - math.floor(math.log10(size))) if 0 < size < math.inf else 0
    return f"{mean:.{decimals}f} ± {deviation:.{decimals}f}"


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in ruled)
