"""What a column's heading says: its name, its unit, and whether it holds times."""

import re
from typing import NamedTuple

from drivers.text.plain import plain_key

_POWER = r"[km]?(?:w|var|va)h?"
_UNIT = re.compile(
    rf"{_POWER}|[km]?[va](?:_?rms)?|volts?|amps?|watts?|deg(?:rees?)?|rad(?:ians?)?|°c?|hz(?:/s)?|p\.?u\.?|%"
)
_BRACKETED = re.compile(r"[(\[]_?([^()\[\]]*?)_?[)\]]")
# One letter that stands alone is likelier a phase than a unit, and `var` a variable, unless they end it.
_WORD = re.compile(rf"(?<![^\W_])(?:{_POWER}(?![^\W_])(?<!va)|kva(?![^\W_])|(?:kv|deg|rad|hz|pu)$)")
_TIME = re.compile(
    r"(.*[_(:.])?(time|timestamp|datetime|date|datum|zeit|uhrzeit|zeitstempel|horodate|fecha|hora|tijd)([_(:/].*)?"
    r"|(interval|period|reading|read|local|utc)?_?(start|end|begin)(ing|ning)?(_?(time|date|at|utc|local))*(_?\(.*)?"
    r"|(read(ing)?|local|utc|settlement)(time|date|datetime)|t|ts|tstp|seconds|day|from|to|von|bis|utc|epoch"
)
_NO_TIME = re.compile(r"zone|quality|offset|of_use")


class Column(NamedTuple):
    position: int  # in a record's cells
    heading: str  # as written
    key: str  # its plain key
    name: str  # the key without its unit
    unit: str  # in lower case, from the heading or from a row of units; empty if neither gives one

    @property
    def is_time(self) -> bool:
        return bool(_TIME.fullmatch(self.key)) and not _NO_TIME.search(self.key)

    def __str__(self) -> str:
        return repr(self.heading[:60]) if self.heading else f"column {self.position + 1}"


def column_of(position: int, heading: str, below: str = "") -> Column:
    """`below` is the column's cell in a row of units."""
    key = plain_key(heading)
    bracketed = [found for found in _BRACKETED.finditer(key) if _UNIT.fullmatch(found[1].split("/")[0])]
    word = _WORD.search(key)
    # In `Energy Wh (A)` the bracket holds a phase.
    if bracketed and not (word and bracketed[0][1] == "a"):
        found, unit = bracketed[0], bracketed[0][1]
    elif word:
        found, unit = word, word[0]
    else:
        return Column(position, heading, key, key, unit_in(below))
    name = "_".join(filter(None, (key[: found.start()].strip("_"), key[found.end() :].strip("_"))))
    return Column(position, heading, key, name, unit_in(below) or unit)


def unit_in(cell: str) -> str:
    """The unit that is all a cell holds, as in `[kWh]`. Empty if it holds anything else."""
    bare = plain_key(cell.strip("()[] ")).removeprefix("in_")
    return bare if _UNIT.fullmatch(bare) else ""
