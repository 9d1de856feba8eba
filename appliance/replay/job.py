"""One whole replay, from file names to files. A job can be sent to another process."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from appliance.common.plot_file import check_plot
from appliance.grid.loading import load_feeder
from appliance.pipeline import Pipeline
from appliance.replay.node_choice import NodeChoice
from appliance.replay.player import named_files, replay
from appliance.replay.plot import draw
from appliance.replay.summary import Summary
from appliance.replay.window import Window
from appliance.reporting.messages import Model, Output, State
from appliance.site.loading import load_site
from drivers.captures.export import is_table, open_json_lines, open_table

SCALAR_COLUMNS = {
    "time": float,
    "fits": bool,
    "pmu_age_s": float,
    "frequency_hz": float,
    "reference_deg": float,
}
NODE_COLUMNS, LOAD_COLUMNS = ("vm_pu", "va_deg", "vm_sigma_pu"), ("p_kw", "q_kvar")


@dataclass(frozen=True)
class ReplayJob:
    site: Path
    captures: Sequence[Path]
    logs: Sequence[Path] = ()
    out: Path | None = None  # None is standard output
    plot: Path | None = None
    window: Window | None = None
    nodes: Sequence[str] = ()  # none stands for all

    def run(self, on_progress: Callable[[int], None] | None = None) -> str:
        """Returns the summary."""
        site = load_site(self.site)
        inputs = [self.site, site.value.feeder, *(self.captures or named_files(site)), *self.logs]
        check_plot(self.plot, self.out, *inputs)
        pipeline = Pipeline(site, load_feeder(site.value.feeder))
        summary, counts = Summary(pipeline.model, traced=self.plot is not None), Counter[str]()
        chosen = NodeChoice(pipeline.model, self.nodes, "--nodes")
        outputs = replay(site, pipeline, self.captures, self.logs, on_progress, counts, self.window)
        with _writer(self.out, chosen.model, inputs) as write:
            for output in outputs:
                write(chosen.of(output))
                summary.add(output)
        status = pipeline.status(summary.last_time)
        if self.plot:
            draw(summary, status, self.plot)
        return summary.text(status, counts)


@contextmanager
def _writer(path: Path | None, model: Model, inputs: list[Path]) -> Iterator[Callable[[Output], object]]:
    if path and is_table(path):
        columns = SCALAR_COLUMNS | {"suspect": str}
        columns |= {f"{field}:{node}": float for field in NODE_COLUMNS for node in model["nodes"]}
        columns |= {f"{field}:{load}": float for field in LOAD_COLUMNS for load in model["loads"]}
        with open_table(path, columns, inputs) as write_row:
            yield lambda output: write_row(_row(output)) if output["type"] == "state" else None
    else:
        with open_json_lines(path, inputs) as write:
            write(model)
            yield write


def _row(state: State) -> list[Any]:
    fields: dict[str, Any] = dict(state)
    row = [*(fields[name] for name in SCALAR_COLUMNS), " ".join(state["suspect"])]
    for name in NODE_COLUMNS + LOAD_COLUMNS:
        row += fields[name].tolist()
    return row
