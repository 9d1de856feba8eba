"""CSV as spreadsheets save it: any usual separator, title rows, blank rows, headings in any case."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from drivers.errors import Fault, InputError, suggestion
from drivers.text.plain import open_text, parse_number, plain_key, quoted

MAX_TITLE_LINES = 50
MAX_LINE_CHARACTERS = 2**20

_END = "# \0"  # follows the last line as a comment, unless an open quote swallows it
_SEPARATORS = ",;\t|"
_GROUPED_BY_POINTS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
_WITH_A_MARK = re.compile(r"[+-]?[\d.]*[.,]\d+")


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # by the plain key of each heading; trimmed, and empty where the row is short
    decimal_comma: bool  # a spreadsheet separates with semicolons where its numbers have commas


class Numbers:
    """Reads the number cells of one table. Among semicolons, `1.050` may be about one or about a thousand."""

    def __init__(self, rows: Iterable[Row], columns: Sequence[str]) -> None:
        """`rows` is a second reading of the table, which is only begun to settle such a case."""
        self._cells = (row.cells.get(column, "") for row in rows for column in columns)

    def of(self, row: Row, column: str) -> float:
        """Raises ValueError with the cause."""
        text = row.cells[column]
        if not row.decimal_comma:
            return parse_number(text)
        if _GROUPED_BY_POINTS.fullmatch(text):
            whole, fraction = text.replace(".", ""), text.replace(".", ",")
            if not (mark := _decimal_mark(text) or self._usual_mark):
                raise ValueError(f"{text!r} is ambiguous: write {whole} or {fraction}")
            text = whole if mark == "," else text
        return parse_number(text.replace(",", "."))

    @cached_property
    def _usual_mark(self) -> str:
        return next(filter(None, map(_decimal_mark, self._cells)), "")


def read_table(path: Path, required: Sequence[str] = ()) -> Iterator[Row]:
    """Streams the rows under the first line that has every `required` heading. Raises InputError."""
    with open_text(path) as stream:
        lines = _bounded(iter(lambda: stream.readline(MAX_LINE_CHARACTERS), ""), path)
        head = list(islice(lines, MAX_TITLE_LINES + 1))
        start, separator, headings = _find_headings(head, required, path)
        reader = csv.reader(chain(head[start:], lines, [_END]), delimiter=separator, skipinitialspace=True)
        line = start + 1
        try:
            for record in reader:
                cells = [cell.strip() for cell in record]
                if cells[-1:] != [_END] and "".join(cells[-1:]).endswith(_END):
                    raise csv.Error("a double quote is never closed")
                if any(cells[len(headings) :]):
                    cause = f"more cells than headings; put a cell that holds {separator!r} in double quotes"
                    raise InputError(Fault(path, f"line {line}", cause))
                if _is_data(cells, headings):
                    cells += [""] * (len(headings) - len(cells))
                    named = {key: cell for key, cell in zip(headings, cells, strict=False) if key}
                    yield Row(line, named, separator == ";")
                line = start + reader.line_num + 1
        except csv.Error as error:
            raise InputError(Fault(path, f"line {line}", f"not CSV: {error}")) from None


def _decimal_mark(cell: str) -> str:
    """Empty where the cell does not show which it is."""
    if _GROUPED_BY_POINTS.fullmatch(cell):
        return "," if "," in cell or cell.count(".") > 1 else ""
    return ("," if "," in cell else ".") if _WITH_A_MARK.fullmatch(cell) else ""


def _bounded(lines: Iterable[str], path: Path) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        if len(line) == MAX_LINE_CHARACTERS:
            cause = f"longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
            raise InputError(Fault(path, f"line {number}", cause))
        if number == 1 and line.startswith("PK\x03\x04"):
            raise InputError(Fault(path, "", "is a workbook or an archive: save it as CSV"))
        yield line


def _find_headings(head: list[str], required: Sequence[str], path: Path) -> tuple[int, str, list[str]]:
    """The number of the heading line, its separator and its headings."""
    splits = [
        (number, separator, _split(line, separator))
        for number, line in enumerate(head, 1)
        for separator in _SEPARATORS
        if not line.lower().lstrip('"').startswith("sep=")  # Excel's hint
    ]
    suitable = [split for split in splits if any(split[2]) and set(required) <= set(split[2])]
    if not suitable:
        seen = {heading for _, _, headings in splits for heading in headings}
        lacking = [name for name in required if name not in seen] or required
        causes = [f"has no column {name!r}{suggestion(name, seen - {name})}" for name in lacking]
        raise InputError(*(Fault(path, "", cause) for cause in causes or ["is empty"]))
    # A title has one cell, so it is the heading only of a table with one column.
    wide = [split for split in suitable if sum(map(bool, split[2])) > 1]
    number, separator, headings = (wide or suitable)[0]
    for index, heading in enumerate(headings):
        if heading and heading in headings[:index]:
            raise InputError(Fault(path, f"line {number}", f"duplicate column {quoted(heading)}"))
    return number, separator, headings


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return [plain_key(cell) for cell in cells]


def _is_data(cells: list[str], headings: list[str]) -> bool:
    """Not a blank row, a comment, or the headings again where two files were joined."""
    if not any(cells) or cells[0].startswith("# "):
        return False
    return any(plain_key(cell) != heading for cell, heading in zip(cells, headings, strict=False))
