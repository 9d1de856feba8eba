"""`phasoredge calibrate`."""

import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from appliance.cli.shell import FAILED
from drivers.errors import Fault, InputError
from drivers.text.plain import printable_lines

if TYPE_CHECKING:
    from appliance.calibration.held_out import HeldOut
    from appliance.calibration.learning import Learned, Recordings
    from appliance.calibration.score import Score
    from appliance.site.document import Document
    from appliance.site.schema import Site


def register(app: typer.Typer) -> None:
    app.command()(calibrate)


def calibrate(
    site: Annotated[Path, typer.Argument(help="The site file.")],
    recordings: Annotated[
        list[Path] | None, typer.Argument(help="Captures, or recordings' folders. Left out: the checkpoint.")
    ] = None,
    messages: Annotated[
        list[Path] | None, typer.Option(help="A message log, or meter history. Repeatable.")
    ] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(help="The checkpoint. Left out: the one in the site's state folder.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The OpenDSS file of edits. Left out: <site>.edits.dss, here.")
    ] = None,
    score: Annotated[bool, typer.Option(help="Leave each instrument out: two more replays each.")] = True,
    everything: Annotated[bool, typer.Option("--all", help="List every row, shown or not.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything as one JSON object.")] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes for the score. Left out: one a core.")
    ] = None,
) -> None:
    """List what was learned of the feeder, write it as OpenDSS edits, and score it.

    \b
    Examples:
      phasoredge calibrate site.yaml
      phasoredge calibrate site.yaml recording/ --out edits.dss
    """
    import orjson

    from appliance.calibration.edit_file import check_edit_file, takes_edits, write_edit_file
    from appliance.calibration.edits import edits
    from appliance.calibration.held_out import HeldOut
    from appliance.calibration.learning import Recordings
    from appliance.calibration.listing import listing
    from appliance.calibration.report import listing_lines, score_lines
    from appliance.cli.progress import progress
    from appliance.grid.formats.circuit import open_circuit
    from appliance.grid.loading import load_feeder
    from appliance.site.loading import load_site
    from drivers.captures.reader import capture_bytes

    recorded, replayed = Recordings(recordings or [], messages or []), bool(recordings or messages)
    if replayed and checkpoint:
        raise InputError(Fault("--checkpoint", "", "name a checkpoint or recordings, not both"))
    document = load_site(site)
    feeder = load_feeder(document.value.feeder)
    if out or takes_edits(feeder.path):
        check_edit_file(out := out or Path(f"{document.value.site}.edits.dss"), feeder.path)

    fitted, scored = HeldOut(document, feeder), None
    verdict = "Not scored, as asked." if replayed else "Not scored: that takes recordings."
    if replayed:
        with progress("Replaying", capture_bytes(recorded.captures) or None) as advance:
            fitted.play(recorded, advance)
    else:
        fitted.read_checkpoint(checkpoint or _checkpoint_of(document))
    if replayed and score:
        verdict = (scored := _score(site, recorded, fitted, workers)).verdict

    learned, dss = fitted.learned, open_circuit(feeder.path)
    rows, notes = listing(learned, dss, document.value.model_error.impedance), [*_notes(learned, replayed)]
    if out:
        lines = [*edits(rows, feeder, dss)]
        write_edit_file(out, [*(f"! {line}" for line in [*notes, verdict]), *lines])
        notes.append(f"Edits written to {out}: {sum(line.startswith('Edit') for line in lines):,}.")
    else:
        notes.append("The feeder is no OpenDSS file, so no edits are written. --json has the values.")

    if as_json:
        result = {"time": learned.knowledge.time, "rows": rows, "score": scored, "notes": notes}
        options = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY
        sys.stdout.buffer.write(orjson.dumps(result | {"verdict": verdict}, option=options))
    else:
        tables = [*listing_lines(rows, everything), *(score_lines(scored, everything) if scored else ())]
        print(printable_lines("\n".join([*tables, *notes, verdict])))
    if scored and scored.passed is False:
        raise typer.Exit(FAILED)


def _checkpoint_of(site: "Document[Site]") -> Path:
    from appliance.history.checkpoint import Checkpoint
    from appliance.service.systemd import state_directory

    if not (folder := site.value.state_folder or state_directory()):
        cause = "the site has no state_folder; name its checkpoint with --checkpoint, or name recordings"
        raise InputError(Fault(site.path, "", cause))
    return Checkpoint(folder, site.value.site, "").path


def _score(site: Path, recorded: "Recordings", fitted: "HeldOut", workers: int | None) -> "Score":
    from appliance.calibration.score import Trial, score, trials
    from appliance.cli.progress import progress
    from appliance.common.batch import batch_executor

    planned, outcomes = trials(site, recorded, fitted), []
    logging.info("The score takes %d more replays; --no-score skips it", len(planned))
    with batch_executor(workers) as executor, progress("Scoring", len(planned)) as advance:
        for outcome in executor.map(Trial.run, planned):
            outcomes.append(outcome)
            advance(1)
    return score(fitted, outcomes)


def _notes(learned: "Learned", replayed: bool) -> Iterator[str]:
    """What the reader must know of the listing as a whole."""
    from datetime import UTC, datetime

    if (time := learned.knowledge.time) is None:
        yield (
            "The data are too short to learn from."
            if replayed
            else ("This checkpoint has only biases and positions.")
        )
    else:
        yield f"As learned by {datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC."
    if not len(learned.problem.space.impedance):
        yield "The site takes its impedances as exact: see model_error, and the estimator's method."
    elif not learned.problem.method.recursive:
        yield "This method keeps nothing of what PMUs show of impedances; enkf and ekf do."
    if not replayed:
        yield "A checkpoint does not keep missing load; recordings show it."
