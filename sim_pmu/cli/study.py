"""`phasoredge-lab study`: repeat a paper's experiments, and set our figures beside its claims."""

import importlib
import logging
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import Fault, InputError, suggestion

NAMES = ("pase", "ekf", "robust-enkf", "fopc")

log = logging.getLogger(__name__)


def register(app: typer.Typer) -> None:
    app.command()(study)


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of {', '.join(NAMES)}.")],
    quick: Annotated[bool, typer.Option("--quick", help="Two seeds and short runs.")] = False,
    homes: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Measured homes, CSV or .npz. Left out: modelled ones."),
    ] = None,
    feeder: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="For robust-enkf and fopc: a feeder to study. May be repeated."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The tables and plots go here.")] = Path("out"),
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler. Left out: this computer's cores.")
    ] = None,
) -> None:
    """Repeat the experiments of a method's paper, and set our figures beside its claims.

    \b
    Example:
      phasoredge-lab study pase --quick
    """
    if (name := name.lower()) not in NAMES:
        cause = f"the studies are {', '.join(NAMES)}, not {name!r}{suggestion(name, NAMES)}"
        raise InputError(Fault("NAME", "", cause))

    from appliance.common.batch import batch_executor
    from sim_pmu.studies.homes import modelled_homes, read_homes
    from sim_pmu.studies.plots import write_plots
    from sim_pmu.studies.report import as_text, write_csv
    from sim_pmu.studies.study import FULL, QUICK, Study, run_experiments

    chosen: Study = importlib.import_module(f"sim_pmu.studies.{name.replace('-', '_')}").STUDY
    experiments, size = chosen.experiments(feeder or []), QUICK if quick else FULL
    traces = read_homes(homes) if homes else modelled_homes(chosen.step_s)
    if traces.step_s > chosen.step_s:
        log.warning(
            "The homes have steps of %g s, and will sit still over this study's shorter ones", traces.step_s
        )
    out.mkdir(parents=True, exist_ok=True)
    with batch_executor(cluster=cluster) as executor:
        findings = run_experiments(experiments, traces, size, executor)
    source = f"{len(traces.kw)} {'measured' if homes else 'modelled'} homes"
    note = f"{source}. Mean ± standard deviation over {size.seeds} seeds."
    text = f"# {chosen.paper}\n\n{note}\n\n{as_text(findings)}\n"
    stem = out / f"study-{name}"
    stem.with_suffix(".md").write_text(text, encoding="utf-8")
    write_csv(findings, stem.with_suffix(".csv"))
    write_plots(findings, stem.with_suffix(".png"))
    print(f"{text}\nWritten: {stem}.md, .csv and .png")
