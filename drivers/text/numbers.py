"""The numbers of a table, whose other cells say whether `1,050` is about one or about a thousand."""

import math
import re
from collections.abc import Iterable
from functools import cached_property

from drivers.text.plain import parse_number, quoted

GAPS = frozenset(
    {"", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "nan"}
    | {"null", "none", "\\n", "missing", "unknown", "unavailable"}
)

_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<by>[.,'\u2019 \xa0\u202f])\d{3}((?P=by)\d{3})*((?!(?P=by))[.,]\d*)?"
)
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?")


class Numbers:
    def __init__(self, cells: Iterable[str], separator: str = ",") -> None:
        """`cells` is a second reading of the same columns, which is only begun to settle such a case."""
        self._cells, self._separator = cells, separator
        self._points_may_group = separator in (";", "\t", "|")

    def of(self, cell: str) -> float:
        """NaN for a gap. Raises ValueError with the cause."""
        if not (self._points_may_group and cell[-4:-3] == "."):
            try:
                if math.isfinite(number := float(cell)) and "_" not in cell:
                    return number
            except ValueError:
                pass
        if cell.lower() in GAPS:
            return math.nan
        text = cell.replace("\N{MINUS SIGN}", "-")
        if _EITHER.fullmatch(text):
            mark = text[-4]
            # A spreadsheet separates with semicolons where its numbers have commas.
            usual = self._usual_mark or {";,": ",", ";.": ""}.get(self._separator + mark, mark.strip(","))
            if not usual:
                other = "," if mark == "." else "."
                whole, fraction = text.replace(mark, ""), text.replace(mark, other)
                raise ValueError(f"{cell!r} is ambiguous: write {whole} or {fraction}")
            text = text if mark == usual else text.replace(mark, "")
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped["by"], "")
        try:
            return parse_number(text.replace(",", "."))
        except ValueError:
            raise ValueError(f"{quoted(cell)} is not a number") from None

    @cached_property
    def _usual_mark(self) -> str:
        return next(filter(None, map(_decimal_mark, self._cells)), "")


def _decimal_mark(cell: str) -> str:
    """Empty where the cell does not show which it is."""
    if _EITHER.fullmatch(cell):
        return ""
    if (grouped := _GROUPED.fullmatch(cell)) and grouped["by"] in ".,":
        return "," if grouped["by"] == "." else "."
    fraction = _FRACTION.fullmatch(cell.replace(grouped["by"], "") if grouped else cell)
    return fraction[1] if fraction else ""
