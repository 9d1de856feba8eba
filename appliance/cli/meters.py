"""`phasoredge meters`: the readings that the appliance takes from a message log."""

import math
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drivers.meters.reading import Reading, Voltage
from drivers.text.plain import printable
from drivers.text.times import utc_text

if TYPE_CHECKING:
    from drivers.meters.reader import MeterReader

_KEYS = ("time", "interval_s", "load", "p_kw", "q_kvar")
_ROW = "{:<19}  {:>10}  {:>12}  {:>12}  {}"
_UNITS = {"volts": ("V", 1), "phases_kw": ("kW", 3), "phases_kvar": ("kvar", 3)}  # and decimals

Line = dict[str, Any]


def register(app: typer.Typer) -> None:
    app.command()(meters)


def meters(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="From mosquitto_sub -F %j, or a table.")
    ],
    json: Annotated[bool, typer.Option("--json", help="One JSON object a reading.")] = False,
    voltages: Annotated[bool, typer.Option("--voltages", help="Also voltages with no power.")] = False,
) -> None:
    """Show the readings that the appliance takes from a message log, and what it leaves out.

    \b
    Example:
      phasoredge meters site.yaml messages.jsonl --json
    """
    from appliance.grid.loading import load_feeder
    from appliance.site.loading import load_site
    from appliance.site.meter_history import MeterHistory, split_logs
    from appliance.site.meter_reader import meter_reader

    document = load_site(site)
    loads = load_feeder(document.value.feeder).loads
    reader, (logs, tables) = meter_reader(document, loads), split_logs(logs)
    past = (readings for _, readings in MeterHistory(document.value, loads, tables))
    lines = (line for items in chain(past, _read(reader, logs) if logs else ()) for line in _lines(items))
    for number, line in enumerate(line for line in lines if voltages or line["p_kw"] is not None):
        if number == 0 and not json:
            print(_ROW.format("time (UTC)", "interval_s", "p_kw", "q_kvar", "load"))
        print(_as_json(line) if json else _as_row(line))


def _read(reader: "MeterReader", logs: list[Path]) -> Iterator[list[Reading | Voltage]]:
    """Ends with an account of the log on standard error."""
    from drivers.captures.message_log import read_messages

    counts, now, total = Counter[str](), 0.0, 0
    for message in read_messages(logs, counts):
        now, total = message.arrival, total + 1
        yield reader.read(message)
    yield reader.finish()

    status = reader.status(now)
    counts["on other topics"] = total - status["counts"]["messages"]
    tally = {**status["counts"], **+counts}
    print(", ".join(f"{name}: {count}" for name, count in tally.items()), file=sys.stderr)
    for found in status["problems"]:
        print("  {topic}: {count} × {problem}: {detail}".format_map(found), file=sys.stderr)
    if status["quiet_topics"]:
        quiet = "Of {meters} meters, {silent} fell silent and {unheard} gave no value".format_map(status)
        print(f"{quiet}: {', '.join(status['quiet_topics'])}", file=sys.stderr)


def _lines(items: list[Reading | Voltage]) -> list[Line]:
    """One for each reading, with its own meter's voltage, and one for each other voltage."""
    from drivers.meters.zeros import is_last_gasp

    lines: list[Line] = []
    for before, item in zip([None, *items], items, strict=False):
        line = {key: getattr(item, key, None) for key in _KEYS}
        if isinstance(item, Reading):
            lines.append(line | {key: phases for key in _UNITS if (phases := getattr(item, key, ()))})
            continue
        if is_last_gasp(item.volts, item.interval_s):
            lines.append(line | {"p_kw": 0.0, "last_gasp": True})  # a number, as every reader expects
        elif not (isinstance(before, Reading) and _source(before) == _source(item)):
            lines.append(line)
        lines[-1]["volts"] = item.volts
    return lines


def _source(item: Reading | Voltage) -> tuple[str, str, float]:
    return item.topic, item.load, item.time


def _as_json(line: Line) -> str:
    import orjson

    single = {"volts": line["volts"][0]} if len(line.get("volts", ())) == 1 else {}
    return orjson.dumps(line | single).decode()


def _as_row(line: Line) -> str:
    p_kw, q_kvar = ("" if line[key] is None else f"{line[key]:.3f}" for key in ("p_kw", "q_kvar"))
    row = [
        _ROW.format(utc_text(line["time"]), f"{line['interval_s']:g}", p_kw, q_kvar, printable(line["load"]))
    ]
    for key, (unit, decimals) in _UNITS.items():
        if values := ["?" if math.isnan(value) else f"{value:.{decimals}f}" for value in line.get(key, ())]:
            row.append(f"{' / '.join(values)} {unit}")
    return "  ".join(row + ["last gasp"] * ("last_gasp" in line))
