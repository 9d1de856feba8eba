"""`phasoredge replay`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.errors import Fault, InputError

if TYPE_CHECKING:
    from appliance.replay.job import ReplayJob

NAME = "{name}"


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    site: Annotated[Path, typer.Argument(help="The site file.")],
    captures: Annotated[
        list[Path] | None, typer.Argument(help="Captures, tables of phasors, COMTRADE records, or a folder.")
    ] = None,
    messages: Annotated[
        list[Path] | None, typer.Option(help="A message log, or meter history. Repeatable.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A .jsonl, .csv or .parquet file. Left out: standard output.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the summary to a .png, .svg or .pdf file.")] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="The first state's time. UTC unless it says.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The last state's time.")] = None,
    nodes: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="Write only these nodes or buses: 671,611.3.")
    ] = None,
    each: Annotated[
        bool, typer.Option("--each", help=f"Replay each capture apart, side by side. Put {NAME} in --out.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes for --each. Left out: one a core.")
    ] = None,
    cluster: Annotated[str | None, typer.Option(help="A Dask scheduler's address, for --each.")] = None,
) -> None:
    """Estimate from recorded data, as fast as it can go, and sum up.

    \b
    Examples:
      phasoredge replay site.yaml pmus.pcap --messages meters.jsonl --out states.csv
      phasoredge replay site.yaml monday/ tuesday/ --each --out '{name}.parquet'
    """
    from appliance.cli.progress import progress
    from appliance.replay.job import ReplayJob
    from appliance.replay.window import Window
    from drivers.captures.reader import capture_bytes

    window = Window.between(start, end, ("--from", "--to"))
    names = [name.strip() for listed in nodes or [] for name in listed.split(",") if name.strip()]
    job = ReplayJob(site, captures or [], messages or [], out, plot, window, names)
    if each:
        _side_by_side(_split(job), workers, cluster)
    elif workers or cluster:
        raise InputError(Fault("--workers" if workers else "--cluster", "", "is only of use with --each"))
    else:
        with progress("Replaying", capture_bytes(job.captures) or None) as advance:
            summary = job.run(advance)
        print(summary, file=sys.stderr)


def _split(job: "ReplayJob") -> dict[str, "ReplayJob"]:
    """A job for each capture, by its name. Paths are made absolute, since a worker may be anywhere."""
    if not job.captures:
        raise InputError(Fault("--each", "", "name the captures to replay"))
    for flag, pattern in (("--out", job.out or ""), ("--plot", job.plot or NAME)):
        if NAME not in str(pattern):
            raise InputError(Fault(flag, "", f"with --each it needs {NAME}, which stands for each capture's"))

    def named(pattern: Path | None, name: str) -> Path | None:
        return Path(str(pattern).replace(NAME, name)).absolute() if pattern else None

    jobs, logs = {}, [path.absolute() for path in job.logs]
    for capture in (path.absolute() for path in job.captures):
        name = capture.name if capture.is_dir() else Path(capture.name.removesuffix(".gz")).stem
        if name in jobs:
            raise InputError(Fault(capture, "", f"another capture is named {name!r} too; rename one"))
        out, plot = named(job.out, name), named(job.plot, name)
        jobs[name] = replace(job, site=job.site.absolute(), captures=[capture], logs=logs, out=out, plot=plot)
    return jobs


def _side_by_side(jobs: dict[str, "ReplayJob"], workers: int | None, cluster: str | None) -> None:
    """A bad capture does not stop the others."""
    from appliance.cli.progress import progress
    from appliance.common.batch import batch_executor

    summaries, faults = [], list[Fault]()
    with batch_executor(workers, cluster) as executor, progress("Replaying", len(jobs)) as advance:
        for name, future in [(name, executor.submit(job.run)) for name, job in jobs.items()]:
            try:
                summaries.append(f"{name}: {future.result()}\n")
            except InputError as error:
                faults += [*error.faults, Fault(name, "", "was not replayed")]
            except OSError as error:
                faults.append(Fault(error.filename or name, "", error.strerror or str(error)))
            advance(1)
    print(*summaries, sep="\n", file=sys.stderr)
    if faults:
        raise InputError(*dict.fromkeys(faults))
