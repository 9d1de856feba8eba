"""What a person sees on standard error while a scenario plays."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from appliance.cli.progress import progress

if TYPE_CHECKING:
    from sim_pmu.bench.appliance import OnProgress, Progress
    from sim_pmu.scoring.scorer import Scorer

LINE_EVERY_S = 2.0


def live_lines(scorer: "Scorer") -> "OnProgress":
    next_line, states = LINE_EVERY_S, 0

    def show(now: "Progress") -> None:
        nonlocal next_line, states
        if now.elapsed < next_line:
            return
        words = "no state"
        if scorer.states > states and (row := scorer.latest):
            words = f"error {row.error:.5f} pu, forecast alone {row.forecast_error:.5f} pu"
            words += f", latency {row.latency_ms:.1f} ms" if row.latency_ms >= 0 else ""
        print(f"{now.elapsed:5.0f} s {scorer.states:6} states   {words}", file=sys.stderr)
        next_line, states = now.elapsed + LINE_EVERY_S - 1e-3, scorer.states

    return show


@contextmanager
def offline_bar(seconds: float) -> Iterator["OnProgress"]:
    with progress("Simulating, then replaying", 2 * seconds) as advance:
        shown = 0.0

        def show(now: "Progress") -> None:
            nonlocal shown
            done = now.elapsed + (seconds if now.pid else 0)
            advance(done - shown)
            shown = done

        yield show
