"""`phasoredge-lab run`: play scenarios, and hold the appliance to their limits."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from appliance.cli.shell import FAILED
from drivers.errors import Fault, InputError
from sim_pmu.cli.watching import live_lines, offline_bar

if TYPE_CHECKING:
    from sim_pmu.simulation.simulation import Simulation

log = logging.getLogger(__name__)


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SCENARIO...", help="A YAML file, or the name of one that comes with the lab."
        ),
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Play all those that come with the lab.")] = False,
    offline: Annotated[
        bool, typer.Option("--offline", help="Write a capture and a message log, and score their replay.")
    ] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Each scenario gets a folder here.")] = Path("out"),
) -> None:
    """Play scenarios against the appliance, and write a report of each. Exits with 1 if a limit is missed.

    \b
    Example:
      phasoredge-lab run switching my-scenario.yaml
    """
    from sim_pmu.scenario.loading import load_scenario, shipped_names
    from sim_pmu.simulation.simulation import Simulation

    names = [*(scenarios or ()), *(shipped_names() if every else ())]
    if not names:
        raise InputError(Fault("SCENARIO", "", f"give a file, --all, or any of {', '.join(shipped_names())}"))
    simulations: dict[str, Simulation] = {}
    # All are loaded first, so that a fault in the last shows before the first plays.
    for document in map(load_scenario, dict.fromkeys(names)):
        if (name := document.path.stem) in simulations:
            raise InputError(Fault(document.path, "", f"another scenario would report to {out / name} too"))
        simulations[name] = Simulation(document.value)
    failed = [name for name, each in simulations.items() if not _play(name, each, out / name, offline)]
    if len(simulations) > 1:
        print(f"Failed: {', '.join(failed)}" if failed else f"All {len(simulations)} scenarios passed.")
    if failed:
        raise typer.Exit(FAILED)


def _play(name: str, simulation: "Simulation", folder: Path, offline: bool) -> bool:
    from sim_pmu.bench.live import play_live
    from sim_pmu.bench.offline import play_offline
    from sim_pmu.report.files import write_reports
    from sim_pmu.report.terminal import summary
    from sim_pmu.scoring.scorer import Scorer

    log.info("Playing %s, %g s", name, simulation.scenario.seconds)
    scorer = Scorer(simulation)
    if offline:
        with offline_bar(simulation.scenario.seconds) as on_progress:
            play_offline(simulation, scorer, folder, on_progress)
    else:
        play_live(simulation, scorer, folder, live_lines(scorer))
    result = scorer.result(name, live=not offline)
    print(f"{summary(result)}\n  Report: {write_reports(result, folder)}\n", flush=True)
    return result.passed
