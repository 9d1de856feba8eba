"""`phasoredge check`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(site: Annotated[Path, typer.Argument(help="The site file.")]) -> None:
    """Find every fault of a site file, or sum it up.

    \b
    Example:
      phasoredge check site.yaml
    """
    from appliance.commissioning.inspection import inspect
    from appliance.commissioning.summary import summary

    _show(summary(inspect(site)))


def _show(lines: Iterable[str]) -> None:
    """Names come from files and devices, and must not act on the terminal."""
    for line in lines:
        print("".join(c if c.isprintable() or c in "\n\t" else repr(c)[1:-1] for c in line))
