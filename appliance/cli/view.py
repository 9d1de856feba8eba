"""`phasoredge view`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from appliance.cli.progress import progress


def register(app: typer.Typer) -> None:
    app.command()(view)


def view(
    site: Annotated[Path, typer.Argument(help="The site file, for its name and its broker.")],
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes a free one.")] = 8712,
    host: Annotated[
        str, typer.Option(metavar="H", help="The address to listen on. The page has no password.")
    ] = "127.0.0.1",
    replay: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Show this output of `phasoredge replay`, and use no broker."),
    ] = None,
) -> None:
    """Serve the operator's page and print its address, until SIGTERM or Ctrl-C.

    \b
    Examples:
      phasoredge view site.yaml
      phasoredge view site.yaml --replay states.jsonl
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # until the page is up and takes the signal over

    from appliance.site.document import read_document
    from appliance.site.schema import Site
    from appliance.view.replay_file import ReplayFile
    from appliance.view.running import view_live, view_replay

    document = read_document(site, Site)  # the feeder's files need not be on this computer
    if replay is None:
        view_live(document, host, port)
        return
    with progress("Reading", replay.stat().st_size) as advance:
        file = ReplayFile(replay, advance)
    view_replay(file, host, port)
