"""Samples from an archive, in the order of their times. Each arrives at its own time."""

import logging
import pickle
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from drivers.c37118.model import Sample
from drivers.captures.archives.comtrade_record import ComtradeTable
from drivers.captures.archives.opening import open_archive
from drivers.captures.archives.sampler import Sampler
from drivers.captures.archives.stations import Found, as_wanted, find_stations
from drivers.captures.archives.survey import Label, NoPhasorsError, Series, Survey
from drivers.captures.archives.wanted import Wanted
from drivers.captures.error_counters import FILE_ERROR_COUNTERS
from drivers.captures.source import OnProgress
from drivers.errors import Fault, InputError
from drivers.text.plain import printable
from drivers.text.times import YEAR_2000

MAX_LISTED = 20  # columns that are not used
MAX_NOTES = 60

_TRUTHS = {"true": 1.0, "false": 0.0}

_Row = tuple[float, Label, list[float]]  # a time, and a number for each series of the label that is used

log = logging.getLogger(__name__)


def read_archive(
    path: Path, wanted: Sequence[Wanted], alone: bool, counts: Counter[str], on_progress: OnProgress | None
) -> Iterator[tuple[float, list[Sample]]]:
    """`alone` says that no other file is being read."""
    layout = _layout(path, wanted)
    with open_archive(path) as table:
        survey = Survey(table, layout)
        name, idcode, nominal_hz = Path(path.name.removesuffix(".gz")).stem, None, None
        if isinstance(table, ComtradeTable):
            name, idcode, nominal_hz = table.cfg.station_name or name, table.idcode, table.cfg.frequency
            if survey.row_count < (declared := table.declared_samples):
                _say(logging.WARNING, path, f"it ends after {survey.row_count} of its {declared} samples")
        found = find_stations(survey.series, name, idcode)
        stations = [each for each in as_wanted(path, found, survey.series, wanted, alone) if each.phasors]
        if not stations and not any(each.phasors for each in found):
            raise _no_phasors(path, survey)
        samplers = [Sampler(station, nominal_hz) for station in stations]
        used: dict[Label, list[Series]] = {}
        for series in dict.fromkeys(series for sampler in samplers for series in sampler.series):
            used.setdefault(series.label, []).append(series)
        _say(logging.INFO, path, *_notes(survey, layout, samplers))
        _say(logging.WARNING, path, *dict.fromkeys(_doubts(survey, samplers)))
        rows = _rows(survey, stations, used, path.stat().st_size, on_progress)
        repeats = 0
        for time, alike in groupby(rows if survey.in_order else _sorted(rows), itemgetter(0)):
            numbers: dict[Series, float] = {}
            for _, label, values in alike:
                if used[label][0] in numbers:
                    repeats += 1
                else:
                    numbers.update(zip(used[label], values, strict=True))
            if samples := [sample for sampler in samplers if (sample := sampler.sample(time, numbers))]:
                yield max(sample.time for sample in samples), samples
        if repeats:
            counts["repeated_rows"] += repeats
            _say(logging.WARNING, path, f"{repeats} {FILE_ERROR_COUNTERS['repeated_rows']}")


def _no_phasors(path: Path, survey: Survey) -> InputError:
    cause = (
        f"holds no phasor: no magnitude and angle belong together among {_listed(survey.series) or 'none'}; "
        "head them like `VA magnitude` and `VA angle`, or give each channel its `columns` in the site file"
    )
    return NoPhasorsError(Fault(path, "", cause))


def _layout(path: Path, wanted: Sequence[Wanted]) -> Wanted:
    """The entry that says how the file's times are read: the first that names the file, or says anything."""
    fitting = [pmu for pmu in wanted if pmu.may_be_in(path)]
    fitting = [pmu for pmu in fitting if pmu.file] or fitting
    return next((pmu for pmu in fitting if pmu.time or pmu.dates or pmu.zone != Wanted.zone), Wanted())


def _rows(
    survey: Survey,
    stations: list[Found],
    used: dict[Label, list[Series]],
    size: int,
    on_progress: OnProgress | None,
) -> Iterator[_Row]:
    table, told = survey.table, 0
    number = table.numbers(list({series.column: None for alike in used.values() for series in alike})).of

    def flags(cell: str) -> float:
        text = cell.lower()
        return int(text, 16) if text.startswith("0x") else _TRUTHS[text] if text in _TRUTHS else number(cell)

    flagged = {
        series for each in stations for part in ("stat", "usable") for series in each.scalars.get(part, ())
    }
    readers: dict[Series, Callable[[str], float]] = dict.fromkeys(flagged, flags)
    for count, (time, line, label, cells) in enumerate(survey.rows(), 1):
        values = []
        for series in used.get(label, ()):
            try:
                values.append(readers.get(series, number)(cells[series.column.position]))
            except ValueError as error:
                raise table.error(line, str(error), series.column) from None
        if values:
            yield time, label, values
        if on_progress and (count % 1000 == 0 or count == survey.row_count):
            on_progress((done := size * count // survey.row_count) - told)
            told = done


def _sorted(rows: Iterable[_Row]) -> Iterator[_Row]:
    """Historians export signal after signal, or the newest first. SQLite sorts on disk, in bounded memory."""
    try:
        with closing(sqlite3.connect("")) as database:
            database.execute("CREATE TABLE rows (time REAL, row BLOB)")
            database.executemany("INSERT INTO rows VALUES (?, ?)", ((r[0], pickle.dumps(r)) for r in rows))
            for (packed,) in database.execute("SELECT row FROM rows ORDER BY time, rowid"):
                yield pickle.loads(packed)
    except sqlite3.OperationalError as error:
        raise InputError(Fault("the temporary folder", "", f"cannot sort a table there: {error}")) from None


def _notes(survey: Survey, layout: Wanted, samplers: list[Sampler]) -> Iterator[str]:
    columns = " and ".join(map(str, survey.time_columns))
    yield "; ".join([f"times from {columns}, in {layout.zone} unless they say otherwise", *survey.notes])
    if not survey.in_order:
        yield "its rows are put in the order of their times"
    for sampler in samplers:
        yield from sampler.notes()
    used = {series.written for sampler in samplers for series in sampler.series}
    filled = (series for series in survey.series if series.head or series.written == series.column.heading)
    if unused := _listed(series for series in filled if series.written not in used):
        yield f"not used: {unused}"


def _doubts(survey: Survey, samplers: list[Sampler]) -> Iterator[str]:
    if any(series.head[0][0] < YEAR_2000 for series in survey.series if series.head):
        yield "its times are before the year 2000, so they will not meet those of other files"
    for sampler in samplers:
        yield from sampler.doubts()


def _listed(series: Iterable[Series]) -> str:
    names = list(dict.fromkeys(each.written for each in series if each.written))
    more = f" and {len(names) - MAX_LISTED} more" if len(names) > MAX_LISTED else ""
    return ", ".join(map(repr, names[:MAX_LISTED])) + more


@lru_cache(1024)
def _say(level: int, path: Path, *notes: str) -> None:
    """Once, though `calibrate` and the lab read a file many times."""
    more = [f"and {len(notes) - MAX_NOTES} more lines"] if len(notes) > MAX_NOTES else []
    if notes:
        log.log(level, "%s: %s", path, "\n  ".join(map(printable, [*notes[:MAX_NOTES], *more])))
