"""A panel for each table: the mean over seeds with its spread, and a red mark at each claim's bound."""

import math
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sim_pmu.report.plots import STYLE
from sim_pmu.studies.findings import Findings, Table, by_table, spread

COLOURS = ("#0072b2", "#e69f00", "#009e73", "#56b4e9", "#cc79a7", "#1a1a1a")
CLAIM = "#b00020"
PANELS_ACROSS, PANEL_INCHES = 3, (4.6, 3.3)
LOGARITHMIC_RATIO = 50  # between the largest figure and the smallest


def write_plots(findings: Findings, path: Path) -> None:
    tables = by_table(findings)
    down = math.ceil(len(tables) / PANELS_ACROSS)
    with matplotlib.rc_context(STYLE):
        figure = Figure((PANELS_ACROSS * PANEL_INCHES[0], down * PANEL_INCHES[1]), layout="constrained")
        for number, (table, cells) in enumerate(tables.items(), 1):
            _draw(figure.add_subplot(down, PANELS_ACROSS, number), table, cells)
        key = Line2D([], [], color=CLAIM, marker="^", linestyle="")
        label = "the paper's claim: our figure should lie on the side to which the mark points"
        figure.legend([key], [label], loc="outside lower center")
        figure.savefig(path, dpi=80)


def _draw(axes: Axes, table: Table, findings: Findings) -> None:
    rows = list(dict.fromkeys(cell.row for cell in findings))
    columns = list(dict.fromkeys(cell.column for cell in findings))
    named = isinstance(rows[0], str)
    for number, column in enumerate(columns):
        own = {cell: values for cell, values in findings.items() if cell.column == column}
        places = np.array([rows.index(cell.row) for cell in own]) + 0.07 * (number - (len(columns) - 1) / 2)
        means, spreads = [each.mean() for each in own.values()], [*map(spread, own.values())]
        colour = COLOURS[number % len(COLOURS)]
        axes.errorbar(places, means, spreads, fmt="o" if named else "o-", ms=3.5, color=colour, label=column)
        for place, cell in zip(places, own, strict=True):
            for bound, mark in [(cell.claim.at_least, "^"), (cell.claim.at_most, "v")] if cell.claim else []:
                axes.plot(place, bound, mark, color=CLAIM)  # an infinite bound is not drawn
    lows = [values.mean() - spread(values) for values in findings.values()]
    if 0 < LOGARITHMIC_RATIO * min(lows) < max(lows):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
    slant = 20 * (sum(len(str(row)) for row in rows) > 35)
    axes.set_xticks(range(len(rows)), map(str, rows), rotation=slant, ha="right" if slant else "center")
    axes.set(xlabel=table.rows, ylabel=table.unit, xlim=(-0.5, len(rows) - 0.5))
    axes.set_title(table.title, fontsize=9)
    axes.legend(fontsize=8)
