"""A table's cells, gathered into a channel for each load and each thing measured of it."""

import math
import re
from array import array
from dataclasses import dataclass, field
from typing import NamedTuple

from drivers.errors import Fault, InputError
from drivers.text.headings import Column, column_of, unit_in
from drivers.text.plain import folded, quoted
from drivers.text.powers import words
from drivers.text.powers.hints import Hints, Marks, Quantity
from drivers.text.powers.layout import Layout, Value
from drivers.text.tables import Table, stamp_of
from drivers.text.time_column import joined_stamp

MAX_VALUES = 20_000_000
MAX_CHANNELS = 200_000
MAX_VALUE = 1e12
MAX_FAULTS = 20

_OWN_ZONE = re.compile(r"^\d{9}|:\d\d.*(Z|UTC|GMT|[+-]\d\d)")


@dataclass
class Channel:
    """Values as written, in the file's order. A gap is NaN, and its time still shows the step."""

    load: str
    label: str  # its heading and register
    quantity: Quantity
    unit: str  # empty where nothing says
    sign: int
    phase: int = 0
    lines: "array[int]" = field(default_factory=lambda: array("l"))
    times: "array[float]" = field(default_factory=lambda: array("d"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    intervals: "array[float]" = field(default_factory=lambda: array("d"))  # empty where the file gives none


class Gathered(NamedTuple):
    channels: list[Channel]
    marks: Marks | None
    account: list[str]


def gather(table: Table, layout: Layout, hints: Hints) -> Gathered:
    """A column with no number in it holds remarks, and is passed over. Raises InputError."""
    if (size := _lines_in(table) * len(layout.values)) > MAX_VALUES:
        raise InputError(Fault(table.path, "", f"its {size:,} values are over the limit of {MAX_VALUES:,}"))
    numbers = table.numbers([value.column for value in layout.values])
    times = table.times(layout.time, hints.zone, hints.dates, hints.relative)
    channels: dict[tuple[object, ...], Channel | None] = {}
    mistyped: dict[Column, list[Fault]] = {}
    numeric, notes = set[Column](), list[str]()
    days = bool(layout.values[0].clock)
    tags = [layout.register, *dict.fromkeys(value.unit_column for value in layout.values)]
    tag_positions = [column.position for column in tags if column]
    for count, (line, cells) in enumerate(table.records(), 1):
        if count * len(layout.values) > MAX_VALUES or len(channels) > MAX_CHANNELS:
            raise table.error(line, f"over the limit of {MAX_VALUES:,} values, or of {MAX_CHANNELS:,} series")
        load = cells[layout.load.position] if layout.load else ""
        if load.lower() in ("total", "sum") and not hints.is_load(load):
            continue
        series = (folded(load), *(cells[position] for position in tag_positions))
        stamp = stamp_of(cells, layout.time)
        try:
            when = [
                times.of(joined_stamp(stamp, value.clock) if days else stamp, series)
                for value in (layout.values if days else layout.values[:1])
            ]
            interval_s = numbers.of(cells[layout.interval.position]) if layout.interval else None
        except ValueError as error:
            advice = f", or give {hints.how('dates')}" if "the month is first" in str(error) else ""
            raise table.error(line, f"{error}{advice}") from None
        for index, value in enumerate(layout.values):
            try:
                if abs(number := numbers.of(cells[value.column.position])) > MAX_VALUE:
                    raise ValueError(f"{number:g} is too large for a load")
            except ValueError as error:
                faults = mistyped.setdefault(value.column, [])
                faults += table.error(line, str(error), value.column).faults[: MAX_FAULTS - len(faults)]
                if len(faults) == MAX_FAULTS and value.column in numeric:
                    raise InputError(*faults) from None
                continue
            if (key := (0 if days else index, series)) not in channels:
                if math.isnan(number) and tag_positions:  # a gap's unit is often a gap too
                    continue
                channels[key] = _channel(table, layout, value, line, cells, hints, notes)
            if channel := channels[key]:
                channel.lines.append(line)
                channel.times.append(when[index if days else 0])
                channel.values.append(number)
                if interval_s is not None:
                    channel.intervals.append(interval_s)
                if number == number:  # not NaN
                    numeric.add(value.column)
    faults = [
        fault for column, found in mistyped.items() if column in numeric or not numeric for fault in found
    ]
    if faults or not numeric:
        raise InputError(*faults[:MAX_FAULTS] or [Fault(table.path, "", "holds no values")])
    if not hints.relative and not _OWN_ZONE.search(stamp_of(table.first, layout.time)):
        notes.append(f"times are taken as {times.zone}")
    filled = [c for c in channels.values() if c and not all(map(math.isnan, c.values))]
    return Gathered(
        filled, layout.marks, [*_account(table, layout, numeric), *times.notes, *dict.fromkeys(notes)]
    )


def _lines_in(table: Table) -> int:
    """Counted as bytes, to refuse a huge file at once. A workbook's rows are counted as they are read."""
    with table.path.open("rb") as stream:
        blocks = iter(lambda: stream.read(2**20), b"") if table.separator else ()
        return sum(block.count(b"\n") for block in blocks) - table.body


def _channel(
    table: Table, layout: Layout, value: Value, line: int, cells: list[str], hints: Hints, notes: list[str]
) -> Channel | None:
    """None for rows of something else, such as gas."""
    register = cells[layout.register.position] if layout.register else ""
    written = cells[value.unit_column.position] if value.unit_column and value.quantity == "p" else ""
    unit = (
        value.column.unit or unit_in(written) or column_of(0, register).unit or _unit_in_titles(table, value)
    )
    unit = "mW" + unit[2:] if "mW" in value.column.heading + written else unit
    known = words.unit_of(unit)
    quantity = known.quantity if known and value.quantity == "p" else value.quantity
    if (written and not known and not hints.unit) or quantity not in hints.wanted:
        notes.append(f"rows in {quoted(written)} are passed over")
        return None
    if register and quantity == "p" and not words.direction_of(register):
        raise table.error(line, f"{quoted(register)} is neither import nor export", layout.register)
    if hints.unit and (quantity == "p" or (quantity == "q" and not unit)):
        unit = hints.unit
    elif not unit and quantity == "p" and (value.clock or words.ENERGY.search(value.column.key)):
        unit = "kwh"
        notes.append(f"no unit is given, so energies are taken as kWh; if not, give {hints.how('unit')}")
    load = cells[layout.load.position] if layout.load else value.load
    load = load[2:-1] if load.startswith('="') else load  # which keeps a spreadsheet from rounding a long id
    label = " ".join(filter(None, ("" if value.clock else value.column.heading, register)))
    sign = (words.direction_of(register) if quantity != "volts" else 0) or value.sign
    return Channel(load, label, quantity, unit, sign, value.phase)


def _unit_in_titles(table: Table, value: Value) -> str:
    """As in `Unit,kWh` or `Consumption in kWh`, if the titles name just one."""
    cells = [cell for _, row in table.titles for cell in row]
    # A lone W within a title may be an initial, or West.
    found = {unit_in(word) for cell in cells for word in cell.split() if len(word) > 1 or word == cell}
    units = [unit for unit in found if "w" in unit]
    return units[0] if len(units) == 1 and value.quantity == "p" else ""


def _account(table: Table, layout: Layout, numeric: set[Column]) -> list[str]:
    values = [value for value in layout.values if value.column in numeric or value.clock]
    roles: dict[str, list[Column]] = {"time": list(layout.time)}
    for role, column in (
        ("load", layout.load),
        ("direction", layout.register),
        ("interval", layout.interval),
    ):
        roles[role] = [column] if column else []
    for value in values:
        role = {"p": "power", "q": "reactive power", "volts": "voltage"}[value.quantity]
        roles.setdefault(f"exported {role}" if value.sign < 0 else role, []).append(value.column)
    roles["unit"] = list(dict.fromkeys(value.unit_column for value in values if value.unit_column))
    used = {column for columns in roles.values() for column in columns}
    roles["passed over"] = [column for column in table.columns if column.key and column not in used]
    return ["; ".join(f"{role}: {listed(columns)}" for role, columns in roles.items() if columns)]


def listed(things: list[Column] | list[str], most: int = 6) -> str:
    more = f" and {len(things) - most:,} more" if len(things) > most else ""
    return (
        ", ".join(quoted(thing) if isinstance(thing, str) else str(thing) for thing in things[:most]) + more
    )
