"""What a user may say of a table where its headings do not."""

from collections.abc import Callable
from datetime import UTC, tzinfo
from typing import Literal, NamedTuple

from drivers.text.time_column import DateOrder

Quantity = Literal["p", "q", "volts"]
Marks = Literal["start", "end"]


class Hints(NamedTuple):
    """A column is given by its heading, or by its number from 1."""

    how: Callable[[str], str]  # the flag or key that gives a hint, for messages
    time: tuple[str, ...] = ()
    load: str | None = None
    p: tuple[str, ...] = ()
    q: tuple[str, ...] = ()
    volts: tuple[str, ...] = ()
    unit: str | None = None
    counter: bool | None = None
    interval_s: float | None = None
    time_marks: Marks | None = None
    dates: DateOrder | None = None
    zone: tzinfo = UTC
    # The rest is the caller's own.
    wanted: tuple[Quantity, ...] = ("p", "q", "volts")
    relative: bool = False  # only the time between rows matters
    is_load: Callable[[str], bool] = lambda _: False  # a load's name outranks what its words suggest
