"""The times of a table, whose other rows say what `01/02/2026`, `46082.5` or an autumn `02:30` means."""

import re
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cached_property, lru_cache
from itertools import islice, pairwise
from typing import Literal, NamedTuple

from drivers.text.plain import quoted
from drivers.text.times import possible_times

DateOrder = Literal["day-first", "month-first"]

_DAY_AND_MONTH = re.compile(r"(\d\d?)[/-](\d\d?)[/-](\d{4}|\d\d)(?!\d)")
_SHORT_YEAR = re.compile(r"^(\d\d?-[A-Za-z]{3}-)(?=\d\d\b)")  # 1-Jul-26
_SERIAL = re.compile(r"([3-6]\d{4})(?:[.,](\d+))?")  # a spreadsheet's days: the years 1982 to 2091
_SERIAL_ZERO = datetime(1899, 12, 30)
_COMPACT_DATE = re.compile(r"(20\d\d)([01]\d)([0-3]\d)(?=$| |[0-2]\d[0-5]\d$)")
_CLOCK = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?)(?: ?(?:-|\N{EN DASH}|to) ?\d\d?:\d\d.*)", re.I)


class _Progress(NamedTuple):
    """How far one series has come."""

    time: float  # of its last row; the earlier meaning if that had two
    newest_first: bool = False
    second_pass: bool = False  # through the repeated hour


class TimeColumn:
    def __init__(
        self,
        stamps: Callable[[], Iterable[str]],
        zone: tzinfo = UTC,
        order: DateOrder | None = None,
        relative: bool = False,
    ) -> None:
        """`stamps` reads the column again, and is called only to settle a doubt.

        With `relative`, only the times between rows matter: small numbers may count seconds, and a lone
        date may be read either way.
        """
        self._stamps, self.zone, self._given_order, self._relative = stamps, zone, order, relative
        self._cached = lru_cache(maxsize=2**16)(self._meanings)  # each load repeats the same stamps
        self._progress: dict[Hashable, _Progress] = {}
        self.notes: list[str] = []  # what was settled, for the user to see

    def of(self, stamp: str, series: Hashable = None) -> float:
        """Unix seconds. Call it once for each row, in the file's order. Raises ValueError with the cause.

        Rows that share a time must differ in `series`, since a series that repeats a local time in autumn
        has reached the second of the two hours.
        """
        meanings = self._cached(stamp)
        early, late = meanings[0], meanings[-1]
        if early == late:
            self._progress[series] = _Progress(early)
            return early
        self._note("the repeated autumn hour is read in the order of the rows")
        before = self._progress.get(series)
        if before is None or abs(early - before.time) >= late - early:
            now = _Progress(early, newest_first=before is not None and before.time > late)
        else:
            turned = early > before.time if before.newest_first else early < before.time
            now = before._replace(time=early, second_pass=before.second_pass or turned)
        self._progress[series] = now
        second = now.second_pass or (before is not None and before.time == early)
        return late if second != now.newest_first else early

    def _meanings(self, stamp: str) -> list[float]:
        text = _SHORT_YEAR.sub(r"\g<1>20", stamp)
        if parts := _DAY_AND_MONTH.match(text):
            day, month = (parts[1], parts[2]) if self._order == "day-first" else (parts[2], parts[1])
            text = f"{day}.{month}.{parts[3]}{text[parts.end() :]}"
        elif (serial := _SERIAL.fullmatch(text.partition(" ")[0])) and self._counts_days:
            clock = text.partition(" ")[2]
            text = f"{_from_serial(serial):%Y-%m-%d} {clock}" if clock else str(_from_serial(serial))
        elif not self._relative and (compact := _COMPACT_DATE.match(text)):
            clock = text[8:].strip()
            text = (
                "-".join(compact.groups()) + " " + (f"{clock[:2]}:{clock[2:]}" if clock.isdigit() else clock)
            )
        times = possible_times(text, self.zone) or possible_times(f"{text} 00:00", self.zone)
        if not times:
            raise ValueError(f"{quoted(stamp)} is not a time")
        if len(times) > 1:
            first, second = (datetime.fromtimestamp(time, self.zone).time() for time in sorted(times))
            if first != second:  # skipped in spring, so written by a clock that had not yet changed
                return [max(times)]
        return sorted(times)

    @cached_property
    def _order(self) -> DateOrder:
        order = self._given_order or self._order_shown()
        self._note(f"dates are read {order}")
        return order

    def _order_shown(self) -> DateOrder:
        dates, example, several_a_day = set[tuple[int, int, int]](), "", False
        for stamp in self._stamps():
            if parts := _DAY_AND_MONTH.match(stamp):
                first, second, year = map(int, parts.groups())
                if max(first, second) > 12:
                    return "day-first" if first > 12 else "month-first"
                several_a_day |= (year, first, second) in dates and stamp != example
                dates.add((year, first, second))
                example = stamp
        if all(first == second for _, first, second in dates):
            return "day-first"
        with suppress(ValueError):  # a day or a month of 0
            day_first = _longest_leap(date(year or 2000, second, first) for year, first, second in dates)
            month_first = _longest_leap(date(year or 2000, first, second) for year, first, second in dates)
            # Rows within a day, on days that follow one another: read the other way, they leap months.
            if self._relative or (several_a_day and min(day_first, month_first) == 1):
                return "day-first" if day_first <= month_first else "month-first"
        raise ValueError(
            f"{quoted(example)} is ambiguous, and no other row shows whether the day or the month is first: "
            "write dates like 2026-02-01"
        )

    @cached_property
    def _counts_days(self) -> bool:
        if self._relative:  # seconds start lower, or are further apart
            head = [_SERIAL.fullmatch(stamp.partition(" ")[0]) for stamp in islice(self._stamps(), 10_000)]
            days = sorted({float(serial[0].replace(",", ".")) for serial in head if serial})
            dated = any(" " in stamp for stamp in islice(self._stamps(), 1))
            if not head[0] or not (dated or any(b - a < 0.09 for a, b in pairwise(days))):
                return False
        self._note("times are read as a spreadsheet's count of days")
        return True

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def joined_stamp(day: str, clock: str) -> str:
    """One time from a date's cell and a clock's. Of a range such as `00:00 - 00:30`, its start."""
    clock += ":00" * (clock.isdigit() and len(clock) < 3)  # a bare hour
    span = _CLOCK.fullmatch(clock)
    return f"{day.removesuffix(' 00:00:00').removesuffix(' 00:00')} {span[1] if span else clock}"


def _from_serial(serial: re.Match[str]) -> datetime:
    digits = serial[2] or "0"
    seconds = float(f"0.{digits}") * 86_400
    # A spreadsheet rounds the fraction, so take the roundest time that it could stand for.
    slack = max(86_400 / 10 ** max(len(digits), 4), 1e-5)
    whole = (round(seconds / step) * step for step in (60, 1))
    seconds = next((time for time in whole if abs(time - seconds) <= slack), seconds)
    return _SERIAL_ZERO + timedelta(days=int(serial[1]), seconds=seconds)


def _longest_leap(dates: Iterable[date]) -> int:
    return max(((after - before).days for before, after in pairwise(sorted(dates))), default=0)
