"""`phasoredge-lab demo`: the `demo` scenario, played live, with no limits to meet."""

import logging
import math
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from appliance.cli.shell import FAILED
from drivers.errors import Fault, InputError
from sim_pmu.cli.watching import live_lines

log = logging.getLogger(__name__)


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    seconds: Annotated[
        float | None, typer.Option(metavar="N", help="How long it plays. [default: 20]")
    ] = None,
    view: Annotated[
        bool, typer.Option("--view", help="Serve the operator's page, and play until stopped.")
    ] = False,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the site file, the capture and the report go.")
    ] = Path("out/demo"),
) -> None:
    """Run pyPMU emulators, meters, a broker and the appliance together, and score it against the truth.

    \b
    Example:
      phasoredge-lab demo --seconds 10
    """
    from sim_pmu.bench.live import play_live
    from sim_pmu.report.files import write_reports
    from sim_pmu.report.terminal import summary
    from sim_pmu.scenario.loading import SHIPPED, load_scenario
    from sim_pmu.scoring.scorer import Scorer
    from sim_pmu.simulation.simulation import Simulation

    if seconds is not None and not seconds >= 1:
        raise InputError(Fault("--seconds", "", f"it is {seconds:g}, expected at least 1"))
    scenario = load_scenario(SHIPPED / "demo.yaml").value
    seconds = seconds or (math.inf if view else scenario.seconds)
    changes = {"seconds": seconds, "settle_s": 0, "limits": {}}
    simulation = Simulation(scenario.model_copy(update=changes))
    scorer = Scorer(simulation)
    log.info("%s", scenario.description)
    try:
        play_live(simulation, scorer, out, live_lines(scorer), _page if view else nullcontext)
    except KeyboardInterrupt:
        if not (view and scorer.states):
            raise
    result = scorer.result("demo", live=True)
    print(f"\n{summary(result)}\n\nReport: {write_reports(result, out)}")
    print(f"Replay what the appliance recorded:\n  {_replay_command(out)}")
    if not result.passed:
        raise typer.Exit(FAILED)


@contextmanager
def _page(site: Path) -> Iterator[None]:
    from sim_pmu.bench.appliance import start_appliance
    from sim_pmu.processes import LOOPBACK, free_port

    port = free_port()
    with start_appliance("view", site, "--port", str(port)) as viewer:
        viewer.wait_until_listening(port)
        print(f"The operator's page: http://{LOOPBACK}:{port}/  (Ctrl-C stops the demo)", flush=True)
        yield


def _replay_command(out: Path) -> str:
    from sim_pmu.bench.appliance import phasoredge
    from sim_pmu.scenario.site_file import RECORDING

    command = "phasoredge" if shutil.which("phasoredge") == phasoredge() else phasoredge()
    site, recording, states = (str(out / name) for name in ("site.yaml", RECORDING, "states.jsonl"))
    return shlex.join([command, "replay", site, recording, "--out", states])
