"""`phasoredge run`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(site: Annotated[Path, typer.Argument(help="The site file.")]) -> None:
    """Estimate live and publish over MQTT, until SIGTERM or Ctrl-C.

    \b
    Example:
      phasoredge run site.yaml
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # until the service is up and takes the signal over

    from appliance.service.running import run_site

    run_site(site)
