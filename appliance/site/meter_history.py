"""Tables of past readings, as the readings of a site's meters. Each arrives when its interval ends."""

import heapq
import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.site.meter_ids import MeterIds, Source
from appliance.site.schema import Site
from drivers.errors import Fault, InputError
from drivers.meters.meter import MAX_KW
from drivers.meters.reading import Reading, Voltage
from drivers.meters.total import LoadTotal
from drivers.text.plain import open_text
from drivers.text.powers.channels import listed
from drivers.text.powers.nem12 import is_nem12
from drivers.text.powers.series import Powers, Series, read_powers
from drivers.text.sheets import is_workbook
from drivers.text.tables import open_table
from drivers.text.times import YEAR_2000, utc_text

log = logging.getLogger(__name__)


class PastReadings(NamedTuple):
    """All that end at one time."""

    arrival: float
    readings: list[Reading | Voltage]


def split_logs(paths: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The message logs, and the tables."""
    tables = [path for path in paths if _is_table(path)]
    return [path for path in paths if path not in tables], tables


class MeterHistory:
    def __init__(self, site: Site, loads: Sequence[str], paths: Sequence[Path]) -> None:
        """Reads the tables whole, since they come in any order, and logs how. Raises InputError."""
        self._site, self._ids = site, MeterIds(site.meters if paths else (), loads)
        self._series = [found for path in paths for found in self._read(path)]
        present = {source.topic for source, _ in self._series}
        for load in dict.fromkeys(source.load for source, _ in self._series if not source.whole):
            if lacking := [topic for topic in self._ids.parts_of(load) if topic not in present]:
                log.warning("Load %r is a sum, and gets no readings without %s", load, listed(lacking))

    def __iter__(self) -> Iterator[PastReadings]:
        merged = heapq.merge(*(_readings(*pair) for pair in self._series), key=lambda pair: pair[1].time)
        for time, items in groupby(self._whole_loads(merged), attrgetter("time")):
            yield PastReadings(time, list(items))

    def _whole_loads(self, items: Iterable[tuple[Source, Reading | Voltage]]) -> Iterator[Reading | Voltage]:
        totals, newest = defaultdict[str, LoadTotal](LoadTotal), dict[tuple[str, type], float]()
        for source, item in items:
            if newest.get(key := (source.topic, type(item))) == item.time:  # two files overlap
                continue
            newest[key] = item.time
            if source.whole or isinstance(item, Voltage):
                yield item
                continue
            for topic in self._ids.parts_of(source.load):
                totals[source.load].expect(topic)
            yield from totals[source.load].add(source.topic, item)

    def _read(self, path: Path) -> list[tuple[Source, Series]]:
        if not self._site.meters:
            cause = "is meter history, but the site has no meters; add `meters: [{topic: meters/+}]`"
            raise InputError(Fault(path, "", cause))
        zone = self._zone(path)
        hints = self._site.tables.history.hints("history", zone, lambda name: bool(self._ids.find(name)))
        powers = read_powers(path, hints)
        found, unknown = [], []
        for series in powers.series:
            if source := self._source(path, series, powers):
                _check(path, series, source)
                found.append((source, series))
            else:
                unknown.append(series.load)
        if not found:
            raise InputError(Fault(path, "", self._ids.advice(unknown)))
        log.info("%s: %s", path, "\n  ".join([_summary([series for _, series in found]), *powers.account]))
        if unknown:
            log.warning("%s: left out: %s", path, self._ids.advice(unknown))
        if powers.conflicts:
            line, count = min(powers.conflicts)[0], len(powers.conflicts)
            log.warning(
                "%s: line %d: a second value for one time; the first is kept (%d such)", path, line, count
            )
        return found

    def _zone(self, path: Path) -> str:
        zones = {meter.timezone for meter in self._site.meters if meter.timezone}
        if len(zones) > 1 and not self._site.tables.history.timezone:
            raise InputError(
                Fault(path, "", "the meters' time zones differ, so give `tables.history.timezone`")
            )
        return zones.pop() if zones else self._site.loads.timezone

    def _source(self, path: Path, series: Series, powers: Powers) -> Source | None:
        if series.load:
            return self._ids.find(series.load)
        # One meter's export names it in a title or in the file's name, if at all.
        titled = {source for title in powers.titles if (source := self._ids.find(title))}
        return self._ids.find(path.stem) or (titled.pop() if len(titled) == 1 else self._ids.only)


def _is_table(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() == ".gz":
        return False
    if is_workbook(path) or is_nem12(path):
        return True
    with open_text(path) as stream:
        head = stream.read(4096)
    if path.suffix.lower() in (".csv", ".tsv"):
        return not head.lstrip().startswith("{")
    try:
        return "{" not in head and len((table := open_table(path)).columns) > len(table.time_columns) > 0
    except InputError:
        return False  # the reader of logs says what is wrong with it


def _check(path: Path, series: Series, source: Source) -> None:
    if series.ends[0] < YEAR_2000:
        cause = "the time is before the year 2000; write it like 2026-06-01T12:00"
        raise InputError(Fault(path, f"line {series.lines[0]}", cause))
    for at in np.flatnonzero(abs(series.kw * source.scale) >= MAX_KW)[:1]:
        raise InputError(
            Fault(path, f"line {series.lines[at]}", f"{series.kw[at]:.4g} kW is no load's power")
        )


def _summary(found: list[Series]) -> str:
    count = sum(len(series.ends) for series in found)
    steps = Counter(float(np.median(series.intervals_s)) for series in found)
    first, last = min(series.ends[0] for series in found), max(series.ends[-1] for series in found)
    return (
        f"{count:,} readings of {len(found):,} {'meter' if len(found) == 1 else 'meters'}, "
        f"mostly of {steps.most_common(1)[0][0]:g} s, that end from {utc_text(first)} to {utc_text(last)} UTC"
    )


def _readings(source: Source, series: Series) -> Iterator[tuple[Source, Reading | Voltage]]:
    meter, load, topic, scale = source.meter, source.load, source.topic, source.scale
    for at in np.argsort(series.ends, kind="stable"):
        time, interval_s = float(series.ends[at]), float(series.intervals_s[at])
        kw, kvar = scale * float(series.kw[at]), scale * float(series.kvar[at])
        if not math.isnan(kw):
            phases = tuple(scale * float(phase[at]) for phase in series.phases_kw if meter.by_phase)
            known_kvar = kvar if abs(kvar) < MAX_KW else None
            yield source, Reading(time, interval_s, load, kw, known_kvar, meter.error, topic, phases)
        # An export writes 0 V for "not measured", so it is no last gasp.
        volts = tuple(source.volts_scale * float(v[at]) if v[at] > 0 else math.nan for v in series.volts)
        if meter.volts and not all(map(math.isnan, volts)):
            yield source, Voltage(time, interval_s, load, volts, meter.volts_error, topic)
