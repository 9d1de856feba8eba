"""The one reader of tables: CSV with any usual separator, or a workbook, under any titles.

table = open_table(path)
numbers, times = table.numbers(columns), table.times(table.time_columns, zone)
for line, cells in table.records():
    time, value = times.of(stamp_of(cells, table.time_columns)), numbers.of(cells[column.position])
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from drivers.errors import Fault, InputError, suggestion
from drivers.text.headings import Column, column_of, unit_in
from drivers.text.numbers import GAPS, Numbers
from drivers.text.plain import plain_key, quoted
from drivers.text.sheets import Record, first_records, records_after
from drivers.text.time_column import DateOrder, TimeColumn, joined_stamp
from drivers.text.times import YEAR_2000, possible_times

MAX_TITLE_LINES = 50
TOTAL = re.compile(r"(grand_|sub_?)?(totals?|totale|totaal|sum|summe|gesamt|average|mean|min|max)([_:(].*)?")

_DATE = re.compile(
    r"\d{1,4}([./-])\d\d?\1\d{1,4}(?![\d.])|\d\d?[ -][a-z]{3,9}[ -]\d{2,4}|[a-z]{3} \d\d?,", re.I
)
_CLOCK = re.compile(r"\d\d?:\d\d")
_HOUR = re.compile(r"hour(_ending|_beginning)?|he|hora|stunde|uur")
_DIGIT = re.compile(r"\d")


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # by the plain key of each heading


@dataclass(frozen=True)
class Table:
    """Holds no rows and no open file: each call of `records` streams the file anew."""

    path: Path
    separator: str  # empty for a workbook
    columns: tuple[Column, ...]  # headings may repeat, or be empty
    titles: tuple[Record, ...]  # the lines above the headings
    line: int  # of the headings
    body: int  # the last line before the rows
    first: tuple[str, ...]  # the first row's cells; empty if there is no row

    def records(self) -> Iterator[Record]:
        """Each has a cell for every column. Blanks, comments, totals and repeated headings are left out."""
        width, keys = len(self.columns), [column.key for column in self.columns]
        # A list of meters has a column `time` too, which holds no times.
        first = dict(enumerate(self.first))
        time = next(
            (c.position for c in self.time_columns if _begins_like_time(first.get(c.position, ""))), None
        )
        for record in records_after(self.path, self.separator, self.body):
            cells = record.cells
            if not any(cells) or cells[0].startswith("# "):
                continue
            if len(cells) != width:
                if any(cells[width:]):
                    advice = f"; put a cell that holds {self.separator!r} in double quotes"
                    raise self.error(record.line, "more cells than headings" + advice * bool(self.separator))
                cells[:] = cells[:width] + [""] * (width - len(cells))
            if time is None or not cells[time][:1].isdigit():  # the quick way past nearly every row
                if [plain_key(cell) for cell in cells] == keys:  # two files were joined
                    continue
                if time is not None and (_is_total(cells, time) or _is_units(cells)):
                    continue
            yield record

    def rows(self) -> Iterator[Row]:
        """The records by heading, for a table whose headings do not repeat."""
        keys = [column.key for column in self.columns]
        for position, key in enumerate(keys):
            if key and key in keys[:position]:
                raise self.error(self.line, f"duplicate column {quoted(key)}")
        for line, cells in self.records():
            yield Row(line, {key: cell for key, cell in zip(keys, cells, strict=True) if key})

    def column(self, heading: str) -> Column:
        """By its heading, with or without its unit, or by its number from 1. Raises InputError."""
        key = plain_key(heading)
        found = [c for c in self.columns if c.key == key] or [c for c in self.columns if c.name == key]
        found = found or [c for c in self.columns if str(c.position + 1) == key]
        if not found:
            near = suggestion(heading, [column.heading for column in self.columns])
            raise InputError(Fault(self.path, "", f"has no column {quoted(heading)}{near}"))
        if len(found) > 1:
            numbers = " and ".join(str(column.position + 1) for column in found)
            raise self.error(self.line, f"{quoted(heading)} heads columns {numbers}: give the number of one")
        return found[0]

    @cached_property
    def time_columns(self) -> tuple[Column, ...]:
        """The first column of times, or a date's and a clock's. Empty if there is none."""
        cells = dict(zip(self.columns, self.first, strict=False))
        for column, cell in cells.items():  # our own heading outranks an `issue_time` before it
            if column.key == "time" and _is_stamp(cell) and (_CLOCK.search(cell) or not _DATE.match(cell)):
                return (column,)
        named = [column for column in self.columns if column.is_time]
        dated = [column for column, cell in cells.items() if _DATE.match(cell)]
        clocks = [column for column, cell in cells.items() if _CLOCK.match(cell)]
        clocks = clocks or [
            c for c, cell in cells.items() if dated and _HOUR.fullmatch(c.key) and cell.isdigit()
        ]
        counted = [c for c in named if c not in clocks and _DIGIT.search(cells.get(c, "0"))]
        unnamed = [c for c in self.columns[:1] if not c.key and _is_stamp(cells.get(c, ""))]  # pandas' index
        found = [c for c in dated if c in named] or counted or dated or unnamed or named
        if not found:
            return ()
        # A stamp with its own clock outranks a bare date, unless a clock stands beside that date.
        whole = [column for column in found if _CLOCK.search(cells.get(column, ""))]
        if clocks and found[0] not in clocks and not (whole and " 00:00" not in cells[whole[0]]):
            return found[0], next((c for c in clocks if c.position > found[0].position), clocks[0])
        return ((whole or found)[0],)

    def numbers(self, columns: Sequence[Column]) -> Numbers:
        return Numbers((cells[c.position] for _, cells in self.records() for c in columns), self.separator)

    def times(
        self,
        columns: Sequence[Column],
        zone: tzinfo = UTC,
        order: DateOrder | None = None,
        relative: bool = False,
    ) -> TimeColumn:
        """A heading such as `Time (UTC)` outranks `zone`."""
        zone = UTC if any(re.search(r"(?<![a-z])(utc|gmt)(?![a-z+_\d])", c.key) for c in columns) else zone
        return TimeColumn(
            lambda: (stamp_of(cells, columns) for _, cells in self.records()), zone, order, relative
        )

    def error(self, line: int, cause: str, column: Column | None = None) -> InputError:
        place = (
            f"line {line}, column {quoted(column.key or str(column.position + 1))}"
            if column
            else f"line {line}"
        )
        return InputError(Fault(self.path, place, cause))


def open_table(path: Path, required: Sequence[str] = ()) -> Table:
    """Finds the headings: the first line with every `required` key, or else the line above the times.

    Raises InputError.
    """
    heads = {
        separator: [record for record in head if any(record.cells)]
        for separator, head in first_records(path, MAX_TITLE_LINES + 4).items()
    }
    ranked = [
        (_rank(head, index), -head[index].line, sum(map(bool, head[index].cells)), separator, index)
        for separator, head in heads.items()
        for index, record in enumerate(head)
        if record.line <= MAX_TITLE_LINES + 1 and set(required) <= set(map(plain_key, record.cells))
    ]
    if not ranked:
        seen = {plain_key(cell) for head in heads.values() for record in head for cell in record.cells}
        lacking = [name for name in required if name not in seen] or required
        causes = [f"has no column {name!r}{suggestion(name, seen - {name})}" for name in lacking]
        raise InputError(*(Fault(path, "", cause) for cause in causes or ["is empty"]))
    *_, separator, index = max(ranked, key=lambda found: found[:3])
    head = heads[separator]
    headings = head[index]
    if not required and _is_stamp(headings.cells[0]):  # there are no headings, and this is the first row
        columns = tuple(column_of(position, "") for position in range(len(headings.cells)))
        return Table(path, separator, columns, (), headings.line, headings.line - 1, tuple(headings.cells))
    columns, below = _columns(head, index)
    body = head[index + _has_units(head, index)].line
    first = head[below].cells if below is not None else []
    return Table(path, separator, columns, tuple(head[:index]), headings.line, body, tuple(first))


def read_table(path: Path, required: Sequence[str] = ()) -> Iterator[Row]:
    """Streams the rows by heading. Raises InputError."""
    yield from open_table(path, required).rows()


def stamp_of(cells: Sequence[str], columns: Sequence[Column]) -> str:
    """A row's time as written, in one column or in a date's and a clock's."""
    stamp = cells[columns[0].position]
    return joined_stamp(stamp, cells[columns[1].position]) if len(columns) > 1 else stamp


def _columns(head: list[Record], index: int) -> tuple[tuple[Column, ...], int | None]:
    """The columns if `head[index]` held the headings, and which record would be the first row."""
    units = dict(enumerate(head[index + 1].cells)) if _has_units(head, index) else {}
    columns = tuple(column_of(at, cell, units.get(at, "")) for at, cell in enumerate(head[index].cells))
    below = (at for at in range(index + 1 + bool(units), len(head)) if not _is_remark(head[at].cells))
    return columns, next(below, None)


def _rank(head: list[Record], index: int) -> int:
    """How much a line looks like the headings. A title has one cell, or a date, or no times below it."""
    cells = head[index].cells
    if len(cells) < 2 or cells[0].startswith("# "):
        return 0
    rank = 2 if sum(map(bool, cells)) > 1 else 1
    if any(map(_DATE.match, cells)):
        return rank
    columns, below = _columns(head, index)
    under = list(zip(columns, head[below].cells, strict=False)) if below is not None else []
    if timed := [c.position for c, cell in under if c.is_time and _begins_like_time(cell)]:
        # Titles may be a small table of their own, with a date in its one row.
        second = [row for _, row in head[(below or 0) + 1 :][:1] if row != cells and not _is_remark(row)]
        return 5 if all(_begins_like_time("".join(row[timed[0] :][:1])) for row in second) else 4
    starts_times = under and not _is_stamp(cells[0]) and _is_stamp(under[0][1])
    return 3 if starts_times and below is not None and not any(head[below].cells[len(cells) :]) else rank


def _has_units(head: list[Record], index: int) -> bool:
    """Above times, a row of units may also say `UTC` or `EUR`. In a list, such a row is an entry."""
    cells, below = ([*(record.cells for record in head[index + 1 : index + 3]), [], []])[:2]
    headings = (column_of(position, cell) for position, cell in enumerate(head[index].cells))
    timed = (
        bool(_DATE.match(cell)) or (cell[:1].isdigit() and (c.is_time or not c.key))
        for c, cell in zip(headings, below, strict=False)
    )
    only_units = all(unit_in(cell) or cell.strip("()[]").lower() in GAPS for cell in cells)
    return _is_units(cells) and (only_units or any(timed))


def _is_units(cells: Sequence[str]) -> bool:
    return any(map(unit_in, cells)) and not any(cell[:1].isdigit() for cell in cells)


def _is_total(cells: Sequence[str], time: int) -> bool:
    """Or a footnote, which is one cell of words, or a row of nothing but gaps."""
    label, *rest = [cell for cell in cells if cell.lower() not in GAPS] or [""]
    footnote = not rest and not label.lstrip("+-.")[:1].isdigit()
    return (footnote or bool(TOTAL.fullmatch(plain_key(label)))) and not _is_stamp(cells[time])


def _is_remark(cells: Sequence[str]) -> bool:
    total = bool(TOTAL.fullmatch(plain_key(cells[0]))) and not any(map(_is_stamp, cells))
    return total or cells[0].startswith("# ") or all(cell.lower() in GAPS for cell in cells)


def _begins_like_time(cell: str) -> bool:
    return cell[:1].isdigit() or bool(_DATE.match(cell))


def _is_stamp(cell: str) -> bool:
    return bool(_DATE.match(cell)) or max(possible_times(cell), default=0) > YEAR_2000
