"""`phasoredge meters`: the readings that the appliance takes from a message log."""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.text.plain import printable
from drivers.text.times import utc_text

if TYPE_CHECKING:
    from drivers.meters.reader import MeterReader
    from drivers.meters.reading import Reading

_KEYS = ("time", "interval_s", "load", "p_kw", "q_kvar")
_ROW = "{:<19}  {:>10}  {:>12}  {:>12}  {}"


def register(app: typer.Typer) -> None:
    app.command()(meters)


def meters(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="As mosquitto_sub -F %j writes it.")],
    json: Annotated[bool, typer.Option("--json", help="One JSON object a reading.")] = False,
) -> None:
    """Show the readings that the appliance takes from a message log, and what it leaves out.

    \b
    Example:
      phasoredge meters site.yaml messages.jsonl --json
    """
    from appliance.grid.loading import load_feeder
    from appliance.site.loading import load_site
    from appliance.site.meter_reader import meter_reader

    document = load_site(site)
    reader = meter_reader(document, load_feeder(document.value.feeder).loads)
    for number, reading in enumerate(_readings(reader, logs)):
        if number == 0 and not json:
            print(_ROW.format("time (UTC)", "interval_s", "p_kw", "q_kvar", "load"))
        print(_as_json(reading) if json else _as_row(reading))


def _readings(reader: "MeterReader", logs: list[Path]) -> Iterator["Reading"]:
    """Ends with an account of the log on standard error."""
    from drivers.captures.message_log import read_messages

    counts, now, total = Counter[str](), 0.0, 0
    for message in read_messages(logs, counts):
        now, total = message.arrival, total + 1
        yield from reader.read(message)
    yield from reader.finish()

    status = reader.status(now)
    counts["on other topics"] = total - status["counts"]["messages"]
    tally = {**status["counts"], **+counts}
    print(", ".join(f"{name}: {count}" for name, count in tally.items()), file=sys.stderr)
    for found in status["problems"]:
        print("  {topic}: {count} × {problem}: {detail}".format_map(found), file=sys.stderr)
    if status["quiet_topics"]:
        quiet = "Of {meters} meters, {silent} fell silent and {unheard} gave no value".format_map(status)
        print(f"{quiet}: {', '.join(status['quiet_topics'])}", file=sys.stderr)


def _as_json(reading: "Reading") -> str:
    import orjson

    return orjson.dumps({key: getattr(reading, key) for key in _KEYS}).decode()


def _as_row(reading: "Reading") -> str:
    q_kvar = "" if reading.q_kvar is None else f"{reading.q_kvar:.3f}"
    time, load = utc_text(reading.time), printable(reading.load)
    return _ROW.format(time, f"{reading.interval_s:g}", f"{reading.p_kw:.3f}", q_kvar, load)
