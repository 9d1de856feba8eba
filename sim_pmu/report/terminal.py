"""A result as a few lines of text."""

from sim_pmu.scoring.figures import MEANINGS
from sim_pmu.scoring.result import Result


def summary(result: Result) -> str:
    rows = [
        (
            check.figure.value,
            check.shown,
            f"{check.verdict}: {check.limit}" if check.limit else "",
            MEANINGS[check.figure],
        )
        for check in result.checks
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    heading = f"{result.name}: {'passed' if result.passed else 'FAILED'}"
    return "\n".join([heading, *(f"  {problem}" for problem in result.problems), *lines])
