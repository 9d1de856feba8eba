"""The tables of a file from pandapower's `to_json`.

pandapower's own reader imports the modules that a file names and calls what it finds there. This one reads
plain JSON and imports nothing.
"""

import json
import math
from pathlib import Path
from typing import Any

from drivers.errors import Fault, InputError
from drivers.text.plain import quoted, read_text


class Row:
    """One element. A ValueError says which of its cells is unfit."""

    def __init__(self, table: str, index: int, cells: dict[str, Any]) -> None:
        self.index = index
        self.cells = {column: cell for column, cell in cells.items() if cell is not None and cell == cell}
        label = self.text("name")
        self.name = label or str(index)
        self.place = f"{table} {index}" + (f" ({quoted(label)})" if label else "")

    def number(self, column: str, default: float | None = None) -> float:
        cell: Any = self.cells.get(column, default)
        if not _is_number(cell):
            found = "missing" if cell is None else quoted(str(cell))
            raise ValueError(f"{column} is {found}; expected a number")
        return float(cell)

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def flag(self, column: str, default: bool = False) -> bool:
        return bool(self.number(column, default))

    def text(self, column: str) -> str:
        return str(self.cells.get(column, "")).strip()

    def position(self) -> tuple[float, float] | None:
        """From a bus's GeoJSON point, or from a row of pandapower 2's `bus_geodata`."""
        geo = self.cells.get("geo", self.cells)
        match json.loads(geo) if isinstance(geo, str) else geo:
            case {"coordinates": [x, y, *_]} | {"x": x, "y": y} if _is_number(x) and _is_number(y):
                return x, y
        return None


def read_tables(path: Path) -> tuple[Row, dict[str, list[Row]]]:
    """The network's own settings, and its tables but for those of results."""
    try:
        network = _network(json.loads(read_text(path)))
        tables = {
            name: _rows(name, entry)
            for name, entry in network.items()
            if isinstance(entry, dict) and "DataFrame" in str(entry.get("_class")) and "res_" not in name[:11]
        }
    except json.JSONDecodeError as error:
        raise InputError(Fault(path, f"line {error.lineno}", f"not valid JSON: {error.msg}")) from error
    except RecursionError as error:
        raise ValueError("its JSON is nested too deeply") from error
    if "bus" not in tables:
        raise ValueError("it is no pandapower network of version 2 or later: it has no bus table")
    if any("p_kw" in row.cells for rows in tables.values() for row in rows):
        raise ValueError("it is in pandapower 1's format; open it in a newer pandapower and save it again")
    return Row("network", 0, {name: _unwrapped(entry) for name, entry in network.items()}), tables


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and math.isfinite(cell)


def _unwrapped(entry: Any) -> Any:
    return entry.get("_object", entry) if isinstance(entry, dict) else entry


def _network(document: Any) -> dict[str, Any]:
    network = _unwrapped(document)
    network = json.loads(network) if isinstance(network, str) else network
    return network if isinstance(network, dict) else {}


def _rows(table: str, frame: dict[str, Any]) -> list[Row]:
    if frame.get("orient", "split") != "split":  # tables with several index levels, which hold no elements
        return []
    try:
        split = json.loads(frame["_object"])
        return [
            Row(table, index, dict(zip(map(str, split["columns"]), cells, strict=True)))
            for index, cells in zip(split["index"], split["data"], strict=True)
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"its table {quoted(table)} is damaged") from error
