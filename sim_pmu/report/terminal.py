"""A result as a few lines of text."""

from appliance.common.columns import aligned
from sim_pmu.scoring.figures import MEANINGS
from sim_pmu.scoring.result import Result

MOST_FINDINGS = 10  # the page has the rest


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
    findings = [f"At {r.elapsed:.1f} s, a model event: {r.text}" for r in result.remarks if r.kind == "model"]
    lines = [*result.problems, *aligned(rows, text_columns=range(4)), *findings[:MOST_FINDINGS]]
    heading = f"{result.name}: {'passed' if result.passed else 'FAILED'}"
    return "\n".join([heading, *(f"  {line}" for line in lines)])
