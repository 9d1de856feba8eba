"""CSV meter lists: each row becomes an entry of `meters`, and its faults still name the row."""

import difflib
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from appliance.grid.formats.files import find_file
from appliance.site.building import MAX_FAULTS, Place, as_written
from appliance.site.document import Document, build_document
from appliance.site.meters import RATING, Meter
from appliance.site.nodes import Node
from appliance.site.schema import Site
from drivers.errors import Fault, InputError
from drivers.text.numbers import Numbers
from drivers.text.plain import plain_key, quoted
from drivers.text.tables import Row, open_table

MAX_LISTED_METERS = 50_000

_COLUMNS = Meter.model_fields.keys() - {"file"}
_PHASE_COLUMNS = {key: [f"{key}_l{phase}" for phase in "123"] for key in ("p", "q", "volts")}
_NUMBERS = ("error", "scale", "interval_s", "volts_scale", "volts_error")


def with_meter_lists(site: Document[Site]) -> tuple[Document[Site], list[Fault]]:
    meters, faults = [], list[Fault]()
    numbers: list[int] = []  # in the site file, of the entry that each meter came from
    included: dict[Place, Document[Meter]] = {}
    for index, entry in enumerate(site.value.meters):
        place = ("meters", index)
        rows: list[Document[Meter]] = []
        if entry.file is None:
            meters.append(entry)
        else:
            try:
                find_file(str(entry.file), Path())
            except ValueError as error:
                faults.append(site.fault((*place, "file"), str(error)))
                continue
            rows, row_faults = _read_list(entry.file, _shared_keys(site.node(place), entry))
            faults += row_faults
        for row in rows:
            included["meters", len(meters)] = row
            meters.append(row.value)
        numbers += [int(as_written(place, site.kept)[1])] * (len(meters) - len(numbers))
    value = site.value.model_copy(update={"meters": tuple(meters)})
    return replace(site, value=value, kept={**site.kept, ("meters",): numbers}, included=included), faults


def _shared_keys(node: Node, entry: Meter) -> dict[str, Node]:
    assert isinstance(node.value, dict)
    sound = entry.model_fields_set & _COLUMNS
    return {plain_key(key): child for key, child in node.value.items() if plain_key(key) in sound}


def _read_list(path: Path, shared: dict[str, Node]) -> tuple[list[Document[Meter]], list[Fault]]:
    meters, faults = [], list[Fault]()
    count = 0
    try:
        table = open_table(path, required=["topic"])
        numbers = table.numbers([column for column in table.columns if column.key in _NUMBERS])
        for count, row in enumerate(table.rows(), 1):
            if count > MAX_LISTED_METERS:
                raise InputError(Fault(path, "", f"has more than the limit of {MAX_LISTED_METERS:,} rows"))
            if count == 1:
                faults += _misspelled_columns(path, row)
            faults += _settle_numbers(path, row, numbers)
            cells = {key: node._replace(line=row.line) for key, node in shared.items()} | _cells(row)
            meter, row_faults = build_document(path, Node(cells, row.line), Meter)
            meters += [meter] if meter else []
            faults += row_faults
            if len(faults) > MAX_FAULTS:
                break
    except InputError as error:
        return meters, faults + list(error.faults)
    return meters, faults if count else [Fault(path, "", "has headings and no meters")]


def _cells(row: Row) -> dict[str, Node]:
    cells = {
        key: Node(cell, row.line)
        for key, cell in row.cells.items()
        if cell and key in _COLUMNS and not (key == "volts" and RATING.fullmatch(cell))  # the owner's own
    }
    for key, columns in _PHASE_COLUMNS.items():
        if phases := [Node(cell, row.line) for column in columns if (cell := row.cells.get(column))]:
            cells.setdefault(key, Node(phases, row.line))
    return cells


def _settle_numbers(path: Path, row: Row, numbers: Numbers) -> list[Fault]:
    """Rewrites the row's numbers as the site file spells them. A gap takes the entry's own value."""
    faults = []
    for key in row.cells.keys() & _NUMBERS:
        try:
            number = numbers.of(row.cells[key])
            row.cells[key] = "" if math.isnan(number) else f"{number:.15g}"
        except ValueError as error:
            if not re.search("[a-z]", row.cells[key], re.I):  # a formula is for the schema to judge
                faults.append(Fault(path, f"line {row.line}, {key}", str(error)))
                row.cells[key] = ""
    return faults


def _misspelled_columns(path: Path, row: Row) -> Iterator[Fault]:
    """Other columns, such as an address, are the owner's business. One that is nearly ours is a slip."""
    unused = _COLUMNS - row.cells.keys() - {"volts"}  # a column `volt` is likelier a rating
    for column in row.cells.keys() - _COLUMNS - set().union(*_PHASE_COLUMNS.values()):
        for meant in difflib.get_close_matches(column, unused, n=1, cutoff=0.8):
            yield Fault(path, "", f"unknown column {quoted(column)}; did you mean {meant!r}?")
