"""Which of a table's columns hold the time, the load's name, and each value."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from drivers.errors import Fault, InputError
from drivers.text.headings import Column, unit_in
from drivers.text.numbers import GAPS
from drivers.text.plain import plain_key, quoted
from drivers.text.powers import words
from drivers.text.powers.hints import Hints, Marks, Quantity
from drivers.text.tables import TOTAL, Table, stamp_of

SAMPLE_ROWS = 200

_OURS: dict[str, Quantity] = {"p_kw": "p", "q_kvar": "q", "volts": "volts"}  # these outrank any other heading
_NUMBER = re.compile(r"[+\-−]?[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?")
_CLOCK = re.compile(r"(?:kwh_?)?(\d\d?):(\d\d)(?::00)?(_?[ap]m)?(_(?:to_)?\d\d?:\d\d.*)?")
_PERIOD = re.compile(r"(?:hh?|p|period|interval|hour|he)_?(\d+)")
_REGISTER = re.compile(r"register|direction|channel|suffix|flow|type|category|obis|stream|richtung|tariff")


class Value(NamedTuple):
    column: Column
    load: str  # empty where the row names it, or nothing does
    quantity: Quantity
    sign: int = 0
    phase: int = 0
    part: str = ""
    unit_column: Column | None = None
    clock: str = ""  # where each row is a day


class Layout(NamedTuple):
    time: tuple[Column, ...]
    marks: Marks | None  # which end of its interval a time is, if anything says
    load: Column | None
    register: Column | None  # says in each row whether it is import or export
    interval: Column | None
    values: list[Value]


def find_layout(table: Table, hints: Hints) -> Layout:
    """Raises InputError."""
    if not table.first:
        raise InputError(Fault(table.path, "", "holds no values"))
    time = tuple(map(table.column, hints.time)) or table.time_columns
    if not time:
        cause = f"has no column of times; give it the heading `time`, or name it with {hints.how('time')}"
        raise InputError(Fault(table.path, "", cause))
    rows = [cells for _, cells in islice(table.records(), SAMPLE_ROWS)]
    sample = {
        column: [row[column.position] for row in rows if row[column.position].lower() not in GAPS]
        for column in table.columns
        if column not in time and (hints.is_load(column.heading) or not (column.is_time and not column.unit))
    }
    units = [column for column, cells in sample.items() if _holds_units(column, cells)]
    interval = next((column for column in sample if column.key in ("interval_s", "duration_s")), None)
    register = next((column for column, cells in sample.items() if _holds_registers(column, cells)), None)
    if register and register.key not in ("register", "direction") and any(c.key == "p_kw" for c in sample):
        register = None  # `p_kw` has its own sign, and a load's `type` is a remark
    for taken in (*units, interval, register, *map(table.column, (*hints.p, *hints.q, *hints.volts))):
        if taken:
            sample.pop(taken, None)
    repeats = len({stamp_of(row, time) for row in rows}) < 0.75 * len(rows)
    load = table.column(hints.load) if hints.load else _load_column(sample, repeats, hints)
    if load:
        sample.pop(load, None)

    from_hour_0 = len(time) > 1 and any(row[time[1].position] == "0" for row in rows)
    starts = from_hour_0 or any(words.START.search(column.key) for column in time)
    marks: Marks | None = "start" if starts else None
    if day := _day_columns(list(sample)):
        values, marks = day
    else:
        values = _values(table, sample, load is not None, hints)
    values = [value._replace(unit_column=_unit_column(value.column, units)) for value in values]
    return Layout(time, hints.time_marks or marks, load, register, interval, values)


def _is_text(cells: Sequence[str]) -> bool:
    return bool(cells) and not any(map(_NUMBER.fullmatch, cells))


def _holds_units(column: Column, cells: Sequence[str]) -> bool:
    if words.UNIT_COLUMN.fullmatch(column.key):
        return not cells or _is_text(cells)
    return bool(cells) and all("w" in unit_in(cell) for cell in cells)


def _holds_registers(column: Column, cells: Sequence[str]) -> bool:
    if _REGISTER.search(column.key):
        return any(map(words.direction_of, set(cells)))
    meanings = [words.meaning_of(plain_key(cell)) for cell in set(cells)] if _is_text(cells) else []
    return column.key != "load" and bool(meanings) and all(m.sign and not m.owner for m in meanings)


def _unit_column(column: Column, units: list[Column]) -> Column | None:
    """The next to its right, or else the last."""
    if column.unit:
        return None
    return next((unit for unit in units if unit.position > column.position), units[-1] if units else None)


def _load_column(sample: dict[Column, list[str]], times_repeat: bool, hints: Hints) -> Column | None:
    def names_loads(column: Column) -> bool:
        cells, others = sample[column], sample.keys() - {column}
        if words.IDENTITY.fullmatch(column.key):
            counts_rows = len(set(cells)) == SAMPLE_ROWS and not times_repeat
            return bool(cells) and not counts_rows
        if not words.OWNER.fullmatch(column.key):
            return _is_text(cells) and all(map(hints.is_load, set(cells)))
        # In `time,house,shop` it is a load itself.
        beside_power = any(_meaning(other)[:2] == ("", "p") for other in others) or _day_columns(list(others))
        whole = not any("." in cell and _NUMBER.fullmatch(cell) for cell in cells)
        ours = any(other.key == "p_kw" for other in others)
        return _is_text(cells) or times_repeat or ours or bool(whole and (beside_power or hints.p))

    found = [column for column in sample if names_loads(column)] if len(sample) > 1 or hints.p else []
    # Of an account's number and a meter's, the one that the site knows, or else that tells more apart.
    return max(
        found,
        key=lambda c: (c.key == "load", any(map(hints.is_load, set(sample[c]))), len(set(sample[c]))),
        default=None,
    )


def _day_columns(columns: list[Column]) -> tuple[list[Value], Marks] | None:
    """Where each row is a day, and each column a time of it."""
    columns = sorted(columns)
    clocks = [(column, found) for column in columns if (found := _CLOCK.fullmatch(column.name or column.key))]
    if len(clocks) >= 4:
        minutes = [
            60 * (int(at[1]) % 12 + 12 * ("p" in at[3]) if at[3] else int(at[1])) + int(at[2])
            for _, at in clocks
        ]
        minutes[-1] = minutes[-1] or 24 * 60
        marks: Marks = "end" if minutes[0] and not clocks[0][1][4] else "start"
    else:
        clocks = [(column, found) for column in columns if (found := _PERIOD.fullmatch(column.name))]
        if len(clocks) not in (24, 48, 96) or not clocks[0][0].key.startswith(
            ("hh", "he", "per", "int", "hour")
        ):
            return None
        minutes, marks = list(range(0, 24 * 60, 24 * 60 // len(clocks))), "start"
    pairs = zip(clocks, minutes, strict=True)
    return [Value(column, "", "p", clock=f"{at // 60:02}:{at % 60:02}") for (column, _), at in pairs], marks


def _meaning(column: Column) -> words.Meaning:
    meaning, unit = words.meaning_of(column.name), words.unit_of(column.unit)
    if not (unit or meaning.quantity):  # `L1` or `T2` alone may be a load
        return words.Meaning(column.name, None, 0, 0, "")
    return meaning._replace(quantity=unit.quantity if unit and meaning.quantity != "q" else meaning.quantity)


def _values(table: Table, sample: dict[Column, list[str]], long: bool, hints: Hints) -> list[Value]:
    named: dict[Quantity, tuple[str, ...]] = {"p": hints.p, "q": hints.q, "volts": hints.volts}
    for column in sample:
        if (quantity := _OURS.get(column.key)) and not named[quantity]:
            named[quantity] = (str(column.position + 1),)
    given = [value for key, headings in named.items() for value in _named(table, headings, key, long, hints)]
    found = [value for value in _recognised(sample, long, hints) if not named[value.quantity]]
    if not named["p"] and any(value.quantity == "p" and not value.load for value in found):
        # Beside `Import (kWh)`, a column whose heading says nothing of power is no further load.
        found = [
            v for v in found if not v.load or hints.is_load(v.load) or (not long and _meaning(v.column)[1])
        ]
    elif long and any(value.quantity == "p" and _meaning(value.column).quantity for value in found):
        found = [value for value in found if _meaning(value.column).quantity]
    if long:
        found = [value._replace(load="") for value in found]
    values = given + list(_without_rivals(table, found, sample, hints))
    loads = {value.load for value in values if value.quantity == "p"}
    if len(loads) == 1:
        values = [value._replace(load=value.load or next(iter(loads))) for value in values]
    owners = {load.lower() for load in loads}
    values = [v for v in values if v.quantity in hints.wanted and (v.load.lower() in owners or not loads)]
    if not values:
        raise InputError(Fault(table.path, "", f"has no column of power; name it with {hints.how('p')}"))
    return values


def _named(
    table: Table, headings: Sequence[str], quantity: Quantity, long: bool, hints: Hints
) -> Iterator[Value]:
    """Several columns of one load add up, less those headed as export."""
    for number, column in enumerate(map(table.column, headings), 1):
        owner, _, sign, phase, _ = _meaning(column)
        load = _spelled(column, owner) if not long and quantity == "p" else ""
        load = _bare(column) if not long and hints.is_load(_bare(column)) else load
        three_volts = quantity == "volts" and len(headings) == 3
        yield Value(column, load, quantity, sign, number if three_volts else phase, column.key)


def _recognised(sample: dict[Column, list[str]], long: bool, hints: Hints) -> Iterator[Value]:
    for column, cells in sample.items():
        owner, quantity, sign, phase, part = _meaning(column)
        unit = words.unit_of(column.unit)
        if not long and hints.is_load(_bare(column)):
            yield Value(column, _bare(column), unit.quantity if unit else "p")
        elif not (
            (not column.key and len(sample) > 1)
            or (_is_text(cells) and (owner or not quantity))
            or (column.unit and not unit)
            or words.FOREIGN.search(column.name)
            or (words.IDENTITY.fullmatch(column.key) and len(sample) > 1)
            or (TOTAL.fullmatch(column.name) and not long and _sums_others(column, sample))
        ):
            yield Value(column, _spelled(column, owner), quantity or "p", sign, phase, part)


def _sums_others(column: Column, columns: Iterable[Column]) -> bool:
    others = (other for other in columns if other != column and other.unit == column.unit)
    return any(_meaning(other).owner for other in others)


def _bare(column: Column) -> str:
    """The heading as written, without its unit."""
    if not column.unit or column.name == column.key:
        return column.heading
    unit = rf"[\s_-]*[(\[]?\s*(?<![^\W_]){re.escape(column.unit)}(?![^\W_])\s*[)\]]?"
    return re.sub(unit, "", column.heading, flags=re.I).strip()


def _spelled(column: Column, owner: str) -> str:
    """A load keeps its own spelling, and words such as `load` in `Load 7`, unless it has other columns."""
    meaning = _meaning(column)
    shared = meaning.sign or meaning.phase or meaning.part or meaning.quantity in ("q", "volts")
    return (
        owner
        if shared or not owner
        else re.sub(r"(?i)[\s_.:-]+(p|(active[ _])?power|energy)$", "", _bare(column))
    )


def _without_rivals(
    table: Table, values: list[Value], sample: dict[Column, list[str]], hints: Hints
) -> Iterator[Value]:
    """A total outranks its phases and tariffs, and of two columns for one thing, an empty one gives way."""
    groups = defaultdict[tuple[str, Quantity], list[Value]](list)
    for value in values:
        groups[value.load.lower(), value.quantity].append(value)
    for (_, quantity), group in groups.items():
        group = [value for value in group if sample[value.column]] or group
        if any(not value.sign and "net" in value.column.name.split("_") for value in group):
            group = [value for value in group if not value.sign]
        for exports in (False, True):
            side = [value for value in group if (value.sign < 0) == exports]
            if {value.phase for value in side} != {0, 1, 2, 3}:
                side = [value for value in side if not (value.phase or value.part)] or side
            else:  # each phase is worth more than their sum
                side = [value for value in side if value.phase]
            if len({(value.phase, value.part) for value in side}) == len(side):
                yield from side
            elif quantity == "p":
                rivals = quoted(", ".join(value.column.heading for value in side))
                cause = f"the power could be in any of {rivals}; name one with {hints.how('p')}"
                raise InputError(Fault(table.path, "", cause))
