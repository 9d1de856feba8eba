"""Times as devices and people spell them, to Unix seconds."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from drivers.text.plain import quoted

YEAR_2000 = 946_684_800.0

_LATEST = 1e11  # the year 5138: a larger count is in milli-, micro- or nanoseconds
_LONGEST = 100

_COUNT = re.compile(r"\d+([.,]\d*)?([eE]\+?\d\d?)?")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[A-Z]*"
_WITH_MONTH_NAMES = [
    re.compile(r"([A-Z]+,? )?" + pattern)
    for pattern in (
        rf"(?P<day>\d\d?)[ -]{_MONTH}[ -](?P<year>\d{{4}})(?P<clock>.*)",  # RFC 2822
        rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})(?P<clock>[^(]*)(\(.*\))?",  # JavaScript
        rf"{_MONTH} +(?P<day>\d\d?)(?P<clock> .*) (?P<year>\d{{4}})",  # C
    )
]
_DOTNET = re.compile(r"/DATE\((\d+)([+-]\d{4})?\)/")
_DSMR = re.compile(r"(\d{12})([SW])")
_COMPACT = re.compile(r"20\d{12}")
_ZONE_WORD = re.compile(r"\s*(Z|UTC|GMT)\s*(?=[+-]|$)")
_SEPARATED = re.compile(
    r"(?P<date>\d{1,4}(?P<mark>[./-])\d{1,2}(?P=mark)\d{1,4})[T ,_]+"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(:(?P<second>\d\d([.,]\d+)?))? ?(?P<half>[AP]M)?"
    r" ?((?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)


def parse_time(value: object, zone: tzinfo = UTC) -> float:
    """Unix seconds. Raises ValueError for what is no time, or could be two."""
    times = possible_times(value, zone)
    if not times:
        raise ValueError(f"{quoted(str(value))} is not a time")
    if len(times) > 1:
        raise ValueError(f"{value!r} is ambiguous: write it like 2025-10-26T02:30:00+01:00")
    return times.pop()


def possible_times(value: object, zone: tzinfo = UTC) -> set[float]:
    """From a count since 1970, ISO 8601, a day-first or month-first date, English month names, or DSMR.

    A time with no offset is in `zone`. The repeated autumn hour has two meanings, as has 01/02/2025.
    """
    if isinstance(value, str) and len(value) <= _LONGEST:
        return _meanings(value.strip().upper(), zone)
    return _from_count(value) if isinstance(value, int | float) and not isinstance(value, bool) else set()


def utc_text(time: float, down_to: str = "seconds") -> str:
    return datetime.fromtimestamp(time, UTC).replace(tzinfo=None).isoformat(" ", down_to)


def _from_count(count: float) -> set[float]:
    per_second = next((unit for unit in (1, 10**3, 10**6, 10**9) if 0 <= count < _LATEST * unit), None)
    return {count / per_second} if per_second else set()


def _meanings(text: str, zone: tzinfo) -> set[float]:
    try:
        if _COUNT.fullmatch(text) and not _COMPACT.fullmatch(text):
            return _from_count(float(text.replace(",", ".")))
        if count := _DOTNET.fullmatch(text):
            return _from_count(int(count[1]))
        if stamp := _DSMR.fullmatch(text):
            wall = datetime.strptime(stamp[1], "%y%m%d%H%M%S")
            return {wall.replace(tzinfo=zone, fold=int(stamp[2] == "W")).timestamp()}
        return {
            moment.replace(tzinfo=moment.tzinfo or zone, fold=fold).timestamp()
            for moment in _moments(text)
            for fold in (0, 1)
        }
    except (ValueError, OverflowError):
        return set()


def _moments(text: str) -> list[datetime]:
    if _COMPACT.fullmatch(text):
        return [datetime.strptime(text, "%Y%m%d%H%M%S")]
    for pattern in _WITH_MONTH_NAMES:
        if named := pattern.fullmatch(text):
            month = _MONTHS.index(named["month"]) + 1
            text = f"{named['year']}-{month}-{named['day']}{named['clock'].rstrip()}"
    # mosquitto_sub writes local time, then a Z, then the true offset: so an offset outranks the word.
    numeric = _ZONE_WORD.sub(lambda word: "+00:00" if word.end() == len(text) else "", text)
    if parts := _SEPARATED.fullmatch(numeric):
        return _separated(parts)
    return [datetime.fromisoformat(numeric)]


def _separated(parts: re.Match[str]) -> list[datetime]:
    first, second, third = map(int, parts["date"].split(parts["mark"]))
    year = third if third > 99 else 2000 + third
    if first > 31:
        dates = [(first, second, third)]
    elif parts["mark"] == ".":
        dates = [(year, second, first)]
    else:
        dates = [(year, second, first), (year, first, second)]

    hour, seconds = int(parts["hour"]), float((parts["second"] or "0").replace(",", "."))
    if hour > 24 or int(parts["minute"]) > 59 or seconds >= 61:  # 24:00 ends a day, and :60 is a leap second
        return []
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "PM")
    clock = timedelta(hours=hour, minutes=int(parts["minute"]), seconds=seconds)

    zone = None
    if parts["sign"]:
        offset = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
        zone = timezone(-offset if parts["sign"] == "-" else offset)
    return [datetime(*date, tzinfo=zone) + clock for date in dates if date[1] <= 12]
