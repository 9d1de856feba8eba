"""`phasoredge init`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import Fault, InputError

USUAL_NAME = Path("site.yaml")


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    feeder: Annotated[Path, typer.Argument(help="An OpenDSS script, pandapower JSON or MATPOWER case.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A file that is not there yet.")] = USUAL_NAME,
) -> None:
    """Write a commented site file to start from.

    \b
    Example:
      phasoredge init feeder/Master.dss --out north.yaml
    """
    from appliance.commissioning.starter import starter_site
    from appliance.grid.loading import load_feeder

    text = starter_site(load_feeder(feeder), out.parent)
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        cause = "is there already, and stays as it is; name another with --out"
        raise InputError(Fault(out, "", cause)) from None
    print(f"Wrote {out}. Put in your PMUs, then run: phasoredge check {out}", file=sys.stderr)
