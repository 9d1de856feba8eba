"""`phasoredge check`."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from appliance.cli.shell import FAILED
from drivers.errors import Fault, InputError
from drivers.text.plain import printable_lines


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(
    site: Annotated[Path, typer.Argument(help="The site file.")],
    captures: Annotated[
        list[Path] | None, typer.Argument(help="Captures or tables of its PMUs, or a recording's folder.")
    ] = None,
    messages: Annotated[
        list[Path] | None, typer.Option(help="Meter history to check. May be repeated.")
    ] = None,
) -> None:
    """Find every fault of a site file; with captures, of its wiring too.

    \b
    Examples:
      phasoredge check site.yaml
      phasoredge check site.yaml pmus.pcap
    """
    from appliance.cli.progress import progress
    from appliance.commissioning.excerpts import read_excerpts
    from appliance.commissioning.inspection import inspect
    from appliance.commissioning.summary import summary
    from appliance.commissioning.wiring import check_wiring, report_lines
    from appliance.site.meter_history import MeterHistory
    from drivers.captures.reader import read_captures

    sound = inspect(site)
    MeterHistory(sound.site.value, sound.feeder.loads, messages or [])  # which says how it read them
    if not captures:
        _show(summary(sound))
        return
    if not sound.site.value.pmus:
        raise InputError(Fault(site, "", "the site has no PMUs, so there is no wiring to check"))
    with progress("Reading", None) as advance:
        wanted = [pmu.in_archives for pmu in sound.site.value.pmus]
        excerpts = read_excerpts(sound.site.value, read_captures(captures, advance, wanted=wanted))
    for warning in sound.warnings:
        logging.warning("%s", warning)
    report = check_wiring(sound.site, sound.feeder, excerpts)
    _show(report_lines(sound.site, report))
    if report.faults:
        raise typer.Exit(FAILED)


def _show(lines: Iterable[str]) -> None:
    """Names come from files and devices, and must not act on the terminal."""
    for line in lines:
        print("\t".join(map(printable_lines, line.split("\t"))))  # a line of the site file may hold tabs
