"""A first pass through a table: which series of values it holds, and whether its rows are in order.

In a wide table each column is a series. In a long one, label columns say which series a row belongs to.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from drivers.captures.archives.names import without_unit
from drivers.captures.archives.wanted import Wanted
from drivers.errors import Fault, InputError
from drivers.text.headings import Column
from drivers.text.tables import Table, stamp_of
from drivers.text.times import YEAR_2000, possible_times

MAX_SERIES = 20_000
HEAD_ROWS = 240  # of each series: enough to show its rate, and the unit of its angles

_LABELS = {
    "idcode": ("idcode", "id_code"),
    "station": ("station", "station_name", "stn", "pmu", "pmu_name", "pmu_id", "device", "device_id"),
    "channel": ("channel", "channel_name", "phasor", "signal", "signal_name", "tag", "point", "pointtag",
                "point_tag", "measurement", "variable", "stream", "name", "phase"),
    "kind": ("kind",),
    "unit": ("unit", "units"),
}  # fmt: skip
_VALUES = ("value", "val", "reading")

Label = tuple[str, ...]  # a row's cells in the label columns


class NoPhasorsError(InputError):
    """A table of something else, which a folder may well hold."""


@dataclass(eq=False)
class Series:
    label: Label
    column: Column
    written: str  # its name, as in the file
    name: str  # without its unit
    unit: str
    channel: str  # this and the next three are what label columns say, if anything
    station: str
    idcode: int | None
    kind: str
    head: list[tuple[float, float]] = field(default_factory=list)  # its first times and numbers


class Survey:
    def __init__(self, table: Table, wanted: Wanted) -> None:
        self.table = table
        self.time_columns = (table.column(wanted.time),) if wanted.time else _time_columns(table)
        if not self.time_columns:
            cause = "has no column of times; head one `time`, or name it with the PMU's `table: {time: …}`"
            raise NoPhasorsError(Fault(table.path, "", cause))
        self._wanted = wanted
        self._labels = _label_columns(table, self.time_columns)
        taken = {*self.time_columns, *self._labels.values()}
        self.value_columns = [column for column in table.columns if column not in taken]
        self.series: list[Series] = []
        self.notes: list[str] = []
        self.row_count, self.in_order = 0, True
        self._read()

    def rows(self) -> Iterator[tuple[float, int, Label, list[str]]]:
        """Each row's time, line, label and cells, in the file's order."""
        times = self.table.times(self.time_columns, self._wanted.zone, self._wanted.dates)
        positions = [column.position for column in self._labels.values()]
        for line, cells in self.table.records():
            label = tuple([cells[position] for position in positions])
            try:
                time = times.of(stamp_of(cells, self.time_columns), label)
            except ValueError as error:
                raise self.table.error(line, str(error), self.time_columns[0]) from None
            yield time, line, label, cells
        self.notes = times.notes

    def _read(self) -> None:
        numbers = self.table.numbers(self.value_columns)
        by_label: dict[Label, list[Series]] = {}
        seen: dict[Label, tuple[int, float]] = {}  # how many rows, and the last one's time
        latest, repeats, repeat_line = -math.inf, 0, 0
        for time, line, label, cells in self.rows():
            if label not in by_label:
                by_label[label] = self._add_series(label, line)
            rows, before = seen.get(label, (0, math.nan))
            seen[label] = rows + 1, time
            if time == before:
                repeats, repeat_line = repeats + 1, repeat_line or line
            self.in_order &= time >= latest
            self.row_count, latest = self.row_count + 1, time
            for series in by_label[label] if rows < HEAD_ROWS else ():
                with suppress(ValueError):  # text is a fault only in a column that is used
                    if math.isfinite(number := numbers.of(cells[series.column.position])):
                        series.head.append((time, number))
        if not self.row_count:
            raise NoPhasorsError(Fault(self.table.path, "", "has headings but no rows"))
        if repeats > self.row_count / 3:
            cause = (
                "many rows repeat the time of the row before; export the times with their fractions of a "
                "second, or head the column that tells the rows apart `station` or `channel`"
            )
            raise self.table.error(repeat_line, cause)

    def _add_series(self, label: Label, line: int) -> list[Series]:
        said = dict.fromkeys(_LABELS, "") | dict(zip(self._labels, map(_unguarded, label), strict=True))
        idcode = said["idcode"].removesuffix(".0")
        if idcode and not (idcode.isdecimal() and len(idcode) < 6 and int(idcode) <= 0xFFFF):
            raise self.table.error(line, "an idcode is a whole number up to 65535", self._labels["idcode"])
        added = []
        for column in self.value_columns:
            is_value = bool(said["channel"]) and column.name in _VALUES
            written = said["channel"] if is_value else column.heading
            name, unit = without_unit(written)
            # To the table's reader, a bracketed VA is volt-amperes.
            unit = unit or (column.unit if column.unit != "va" else "") or said["unit"].lower()
            channel = "" if is_value else said["channel"]
            owner = said["station"], int(idcode) if idcode else None
            added.append(Series(label, column, written, name, unit, channel, *owner, said["kind"].lower()))
        self.series += added
        if len(self.series) > MAX_SERIES:
            raise self.table.error(line, f"more than the limit of {MAX_SERIES:,} series of values")
        return added


def _time_columns(table: Table) -> tuple[Column, ...]:
    """Failing a heading, a column that has none and begins with a date of this century."""
    firsts = zip(table.columns, table.first, strict=False)
    unheaded = (c for c, cell in firsts if not c.key and max(possible_times(cell), default=0) > YEAR_2000)
    return table.time_columns or tuple(unheaded)[:1]


def _label_columns(table: Table, times: tuple[Column, ...]) -> dict[str, Column]:
    by_key = {column.key: column for column in table.columns if column not in times}
    if "phase" in by_key and not "".join(table.first[by_key["phase"].position :][:1])[:1].isalpha():
        del by_key["phase"]  # an angle, not A, B or C
    found = {role: [by_key[key] for key in keys if key in by_key] for role, keys in _LABELS.items()}
    return {role: columns[0] for role, columns in found.items() if columns}


def _unguarded(cell: str) -> str:
    """`decode` puts a quote before what a spreadsheet would take for a formula."""
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell
