"""A table's series, paired into phasors and gathered into stations."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from drivers.captures.archives.names import Part, is_angular, lettered_as, named_as, station_and_channel
from drivers.captures.archives.survey import Series
from drivers.captures.archives.wanted import Wanted
from drivers.errors import Fault, InputError, suggestion
from drivers.text.plain import plain_key, quoted

_SCALARS: tuple[Part, ...] = ("rocof", "frequency", "stat", "usable")

_Reading = Callable[[Series], Iterable[str]]  # the channels of which a series may be a certain half


class Pair(NamedTuple):
    first: Series  # magnitudes, or real parts
    second: Series
    is_polar: bool = True


@dataclass
class Found:
    """One station."""

    name: str
    idcode: int | None
    phasors: dict[str, Pair] = field(default_factory=dict)
    scalars: dict[Part, list[Series]] = field(default_factory=dict)  # a long table repeats them on each row
    wanted: Wanted = field(default_factory=Wanted)


def find_stations(series: Sequence[Series], name: str, idcode: int | None) -> list[Found]:
    """`name` and `idcode` are the file's own. A station may have no phasors."""
    stations: dict[tuple[str, int | None], Found] = {}

    def station(of: Series, prefix: str = "") -> Found:
        own_name = of.station or prefix or name
        key = own_name, idcode if of.idcode is None and own_name == name else of.idcode
        return stations.setdefault(key, Found(*key))

    free = [each for each in series if each.kind not in ("analog", "digital")]
    for channel, pair in sorted(_pairs(free), key=lambda found: series.index(found[1].first)):
        is_labelled = pair.first.station or pair.first.idcode is not None
        prefix, channel = ("", channel) if is_labelled else station_and_channel(channel)
        station(pair.first, prefix).phasors[channel or "phasor"] = pair
    named = {found.name.casefold(): found for found in stations.values()}
    for each in free:
        if not (scalar := _as_scalar(each)):
            continue
        part, rest = scalar
        if each.station or each.idcode is not None or not named:
            owners = [station(each)]
        elif owner := named.get(rest.casefold()) or named.get(station_and_channel(rest)[0].casefold()):
            owners = [owner]
        else:
            owners = list(named.values()) if len(named) == 1 or not rest else []
        for owner in owners:
            alike = owner.scalars.setdefault(part, [])
            if not alike or alike[0].written == each.written:
                alike.append(each)
    return list(stations.values()) or [station(each) for each in series[:1]]


def as_wanted(
    path: Path, stations: list[Found], series: Sequence[Series], wanted: Sequence[Wanted], alone: bool
) -> list[Found]:
    """The stations under the site's idcodes. `alone` says that no other file is being read."""
    chosen, claimed = [], []
    for pmu in (pmu for pmu in wanted if pmu.may_be_in(path)):
        if pmu.station:
            fitting = [found for found in stations if found.name.casefold() == pmu.station.casefold()]
        else:
            fitting = [found for found in stations if found.idcode == pmu.idcode]
            is_only = alone and len(wanted) == len(stations) == 1 and stations[0].idcode is None
            fitting = fitting or (stations if pmu.file or is_only else [])
        if len(fitting) > 1:
            names = ", ".join(quoted(found.name) for found in stations[:20])
            raise InputError(Fault(path, "", f"holds {names}; give PMU {pmu.idcode} the `station` of one"))
        claimed += fitting
        chosen += [_with_named_columns(path, found, series, pmu) for found in fitting]
    # A device left at its default idcode must not pass for a PMU that the site finds elsewhere.
    idcodes = {pmu.idcode for pmu in wanted if pmu.file or pmu.station}
    others = [found for found in stations if found not in claimed and found.idcode not in idcodes]
    return chosen + others


def _with_named_columns(path: Path, found: Found, series: Sequence[Series], pmu: Wanted) -> Found:
    own = [
        each for each in series if each.station in ("", found.name) and each.idcode in (None, found.idcode)
    ]

    def named(heading: str) -> list[Series]:
        key = plain_key(heading)
        fitting = [each for each in own if key in (plain_key(each.written), plain_key(each.name))]
        if fitting := fitting or [each for each in own if key == str(each.column.position + 1)]:
            return fitting
        near = suggestion(heading, (each.written for each in own))
        raise InputError(Fault(path, "", f"has no column {quoted(heading)}{near}"))

    def only(heading: str) -> Series:
        if len(fitting := named(heading)) > 1:
            raise InputError(Fault(path, "", f"{quoted(heading)} names {len(fitting)} series of values"))
        return fitting[0]

    phasors = {name: Pair(only(first), only(second)) for name, (first, second) in pmu.columns.items()}
    renamed = set(map(str.casefold, phasors))
    kept = {name: pair for name, pair in found.phasors.items() if name.casefold() not in renamed}
    scalars = found.scalars.copy()
    if pmu.frequency:
        scalars["frequency"] = named(pmu.frequency)
    return replace(found, idcode=pmu.idcode, phasors=kept | phasors, scalars=scalars, wanted=pmu)


def _as_scalar(series: Series) -> tuple[Part, str] | None:
    """Its part, and the rest of its name. A frequency's deviation is not the frequency."""
    is_deviation = bool(series.head) and all(abs(number) < 10 for _, number in series.head)
    parts = (part for part in _SCALARS if not (part == "frequency" and is_deviation))
    return next(((part, rest) for part in parts for rest in named_as(part, series.name, series.unit)), None)


def _pairs(free: list[Series]) -> Iterator[tuple[str, Pair]]:
    """The plainest spellings first. What is paired is taken out of `free`."""

    def worded(part: Part, series: Series) -> Iterable[str]:
        return named_as(part, series.name, series.unit)

    def lettered(part: Part, series: Series) -> Iterable[str]:
        return lettered_as(part, series.name)

    def bare(series: Series) -> Iterable[str]:
        return [] if is_angular(series.unit) else [series.name]

    def by_channel(reading: _Reading) -> dict[tuple[str, int | None, str], list[tuple[str, Series]]]:
        found: dict[tuple[str, int | None, str], list[tuple[str, Series]]] = {}
        for series in free:
            for rest in dict.fromkeys(reading(series)):
                channel = f"{rest} {series.channel}".strip()
                found.setdefault((series.station, series.idcode, plain_key(channel)), []).append(
                    (channel, series)
                )
        return found

    spellings: list[tuple[_Reading, _Reading, bool]] = [
        (partial(worded, "magnitude"), partial(worded, "angle"), True),
        (partial(worded, "real"), partial(worded, "imaginary"), False),
        (partial(lettered, "magnitude"), partial(lettered, "angle"), True),
        (bare, partial(worded, "angle"), True),
    ]
    for first_half, second_half, is_polar in spellings:
        seconds, used = by_channel(second_half), set[Series]()
        for key, firsts in by_channel(first_half).items():
            if len(firsts) == len(seconds.get(key, ())) == 1:  # headings that repeat explain nothing
                (channel, first), (_, second) = firsts[0], seconds[key][0]
                if first is not second and not {first, second} & used:
                    used |= {first, second}
                    yield channel, Pair(first, second, is_polar)
        free[:] = [series for series in free if series not in used]
