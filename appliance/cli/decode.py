"""`phasoredge decode`: what a capture holds."""

import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from appliance.cli.progress import progress


def register(app: typer.Typer) -> None:
    app.command()(decode)


def decode(
    captures: Annotated[
        list[Path],
        typer.Argument(help="pcap, pcapng, raw streams, tables of phasors, COMTRADE records, or a folder."),
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a line for each station of each data frame.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the values to a .csv, .parquet or .jsonl file.")
    ] = None,
) -> None:
    """Show what captures and archives of phasors hold.

    \b
    Example:
      phasoredge decode substation.pcapng --out phasors.csv
    """
    from drivers.captures.reader import capture_bytes, read_captures
    from drivers.captures.rows import open_samples
    from drivers.captures.summary import Summary

    counts: Counter[str] = Counter()
    summary = Summary()
    fills_terminal = as_json and not out and sys.stdout.isatty()
    with ExitStack() as stack:
        write = stack.enter_context(open_samples(out, captures)) if as_json or out else None
        advance = (
            None if fills_terminal else stack.enter_context(progress("Decoding", capture_bytes(captures)))
        )
        for _, samples in read_captures(captures, advance, counts):
            for sample in samples:
                summary.add(sample)
                if write:
                    write(sample)
    if not as_json:
        print(summary.text(counts))
