"""A script's file of bus coordinates, made fit for OpenDSS, which takes what it cannot read for 0."""

import logging
import math
import re
from pathlib import Path

from drivers.text.numbers import Numbers
from drivers.text.plain import read_text
from drivers.text.sheets import SEPARATORS, Record, split_line

_COMMENT = re.compile(r"!.*|//.*")

log = logging.getLogger(__name__)


def plain_coordinates(path: Path, folder: Path) -> Path:
    """A copy in `folder` with only the rows that give a bus and two numbers."""
    lines = [_COMMENT.sub("", line).strip(" ") for line in read_text(path).split("\n")]
    # Commas come last, since they may be decimal marks between any of the others.
    separator = max(
        SEPARATORS[::-1], key=lambda mark: sum(len(split_line(line, mark)) > 2 for line in lines[:200])
    )
    records = [Record(number, _cells(line, separator)) for number, line in enumerate(lines, 1)]
    records = [record for record in records if len(record.cells) > 2 and record.cells[0]]
    numbers = Numbers(
        (cell for _, cells in records for cell in cells[1:3]), separator if separator == ";" else ","
    )
    rows, faults = list[str](), list[str]()
    for line, (bus, *place) in records:
        try:
            x, y = map(numbers.of, place[:2])
        except ValueError as error:
            if rows or "ambiguous" in str(error):  # above the first row stand titles and headings
                faults.append(f"line {line}: {error}")
            continue
        if not math.isnan(x + y):
            rows.append(f'"{bus}",{x!r},{y!r}\n')
    if faults:
        log.warning("%s: %s (buses left without coordinates: %d)", path, faults[0], len(faults))
    (copy := folder / path.name).write_text("".join(rows), "utf-8")
    return copy


def _cells(line: str, separator: str) -> list[str]:
    """OpenDSS also separates with spaces, even beside commas."""
    if len(cells := split_line(line, separator)) > 2:
        return cells
    line = line.replace("\t", " ")
    if len(cells := [cell.strip(",") for cell in split_line(line, " ") if cell.strip(",")]) > 2:
        return cells
    return line.replace(",", " ").split()
