"""`phasoredge probe`: a short look at one PMU."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from appliance.cli.shell import FAILED
from drivers.errors import Fault, InputError

MAX_SECONDS = 600


def register(app: typer.Typer) -> None:
    app.command()(probe)


def probe(
    url: Annotated[
        str,
        typer.Argument(
            metavar="URL", help="tcp://, udp://, tcp+udp://, tcp-listen://, udp-listen:// or serial://"
        ),
    ],
    idcode: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, metavar="N", help="The stream's IDCODE. Left out: 1, or whichever speaks."
        ),
    ] = None,
    seconds: Annotated[float, typer.Option(metavar="N", help="How long to measure.")] = 3,
    configuration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A capture that holds the stream's configuration.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep what arrives in a new file, as a raw capture.")
    ] = None,
) -> None:
    """Show a PMU's configuration, rate and clock, and a block for the site file.

    \b
    Example:
      phasoredge probe tcp://192.0.2.10:4712 --idcode 7
    """
    import asyncio

    from appliance.probe.advice import explain
    from appliance.probe.report import describe, warnings
    from appliance.probe.site_block import site_block
    from appliance.probe.survey import survey
    from drivers.captures.reader import read_configurations
    from drivers.links.address import parse_url
    from drivers.text.plain import quoted

    try:
        address = parse_url(url)
    except ValueError as error:
        raise InputError(Fault(quoted(url), "", str(error))) from None
    if not 0 < seconds <= MAX_SECONDS:
        raise InputError(Fault("--seconds", "", f"is {seconds:g}, expected above 0 and up to {MAX_SECONDS}"))
    saved = read_configurations(configuration) if configuration else []
    with _quiet_link(), save.open("xb") if save else nullcontext() as capture:
        print(f"Listening to {url}", file=sys.stderr)
        result = asyncio.run(survey(url, idcode, seconds, saved, capture.write if capture else None))
    if save and not save.stat().st_size:
        save.unlink()

    stream = result.connection.configuration
    sections = [list(describe(result, stream)) if stream else [], list(warnings(result))]
    if stream and result.latest:
        needed_capture = None if address.takes_commands else configuration or save
        sections.append(list(site_block(url, stream, needed_capture)))
    print("\n\n".join("\n".join(lines) for lines in sections if lines), end="\n" if any(sections) else "")
    if not result.latest:
        print("\n".join(explain(result)), file=sys.stderr)
        raise typer.Exit(FAILED)
    if result.failure:
        logging.warning("the link ended early: %s", result.failure)


@contextmanager
def _quiet_link() -> Iterator[None]:
    """The report says all that the link would log."""
    log = logging.getLogger("drivers.links.pmu")
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(logging.NOTSET)
