"""A file of loads' power over time, in any layout and unit, as a series in kW for each load."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.errors import Fault, InputError
from drivers.text.plain import folded, plain_key, quoted
from drivers.text.powers import words
from drivers.text.powers.channels import Channel, gather, listed
from drivers.text.powers.hints import Hints, Marks
from drivers.text.powers.intervals import Floats, intervals_of, is_running_total, rises_of, usual_step
from drivers.text.powers.layout import find_layout
from drivers.text.powers.nem12 import gather_nem12, is_nem12
from drivers.text.tables import open_table

MAX_FILE_BYTES = 256 * 2**20
MAX_CONFLICTS = 0.1  # the share of values whose series has another at that time


class Series(NamedTuple):
    """One load, in the order of time. NaN is unknown."""

    load: str  # empty where the table names none
    lines: NDArray[np.int64]
    times: Floats  # as the table has them
    ends: Floats  # of the intervals
    intervals_s: Floats  # 0 for a lone power
    kw: Floats
    kvar: Floats
    phases_kw: list[Floats]  # three, or none
    volts: list[Floats]  # three, one or none


@dataclass
class Powers:
    series: list[Series] = field(default_factory=list)
    units: set[str] = field(default_factory=set)  # of the active power, in lower case
    repeated: int = 0  # values left out, since an earlier row has their time
    conflicts: list[tuple[int, str]] = field(default_factory=list)  # the line and load of those that differ
    titles: list[str] = field(default_factory=list)
    account: list[str] = field(default_factory=list)  # what was taken for what


class _Track(NamedTuple):
    """A channel in order, each time once."""

    channel: Channel
    lines: NDArray[np.int64]
    times: Floats
    values: Floats
    intervals_s: Floats  # NaN until known


def read_powers(path: Path, hints: Hints) -> Powers:
    """Raises InputError."""
    if path.is_file() and path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(Fault(path, "", f"is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"))
    powers = Powers()
    if is_nem12(path):
        hints = hints._replace(counter=False)
        channels, marks, powers.account = gather_nem12(path, hints)
    else:
        table = open_table(path, [plain_key(key) for key in hints.time[:1] if not key.isdigit()])
        channels, marks, powers.account = gather(table, find_layout(table, hints), hints)
        powers.titles = [cell for _, cells in table.titles for cell in cells if cell]
    tracks = [_in_order(channel, powers) for channel in channels]
    if len(powers.conflicts) > max(MAX_CONFLICTS * sum(len(channel.times) for channel in channels), 2):
        cause = (
            f"{len(powers.conflicts):,} values repeat a time; if they are of several loads, "
            f"name the column that tells them apart with {hints.how('load')}"
        )
        raise InputError(Fault(path, f"line {min(powers.conflicts)[0]}", cause))
    converter = _Converter(path, tracks, marks, hints, powers)
    by_load = defaultdict[str, list[_Track]](list)
    for track in tracks:
        by_load[folded(track.channel.load)].append(converter.in_kw(track))
    joined = (_joined(tracks, marks, converter.tally) for _, tracks in sorted(by_load.items()))
    powers.series = [series for series in joined if len(series.times)]
    if not powers.series:
        raise InputError(Fault(path, "", f"gives no power: {'; '.join(+converter.tally) or 'too few rows'}"))
    powers.account += [f"{what}: {count:,}" for what, count in converter.tally.items() if count]
    return powers


def _in_order(channel: Channel, powers: Powers) -> _Track:
    times, values, lines = (
        np.array(channel.times),
        np.array(channel.values),
        np.array(channel.lines, np.int64),
    )
    order = np.lexsort((np.isnan(values), times))  # a value outranks a gap at its time
    first = np.append(True, np.diff(times[order]) > 0)
    again = ~first & ~np.isnan(values[order])
    differs = again & (values[order] != values[order[first]][np.cumsum(first) - 1])
    if channel.quantity == "p":
        powers.repeated += int(again.sum())
        powers.conflicts += [(int(line), channel.load) for line in lines[order[differs]]]
    kept = order[first]
    intervals = np.array(channel.intervals)[kept] if channel.intervals else np.full(len(kept), np.nan)
    return _Track(channel, lines[kept], times[kept], values[kept], intervals)


class _Converter:
    """Takes each track to kW, with what the table's other tracks show of its step and its kind."""

    def __init__(
        self, path: Path, tracks: list[_Track], marks: Marks | None, hints: Hints, powers: Powers
    ) -> None:
        self._path, self._marks, self._hints, self._powers = path, marks, hints, powers
        self.tally = Counter[str]()
        steps = np.concatenate([np.diff(track.times) for track in tracks])
        if not len(steps):
            steps = np.diff(np.unique(np.concatenate([track.times for track in tracks])))
        self._step_s = usual_step(steps) if len(steps) else 0.0
        self._p_unit = next((t.channel.unit for t in tracks if t.channel.quantity == "p"), "")
        # One column holds one kind, so its meters vote. A register that stands still is like the others.
        votes = defaultdict[str, list[bool | None]](list)
        for track in tracks:
            if self._may_count(track) and np.ptp(values := track.values[~np.isnan(track.values)]):
                headed_so = bool(words.COUNTER.search(plain_key(track.channel.label)))
                votes[track.channel.label].append(
                    is_running_total(values, bool(self._unit(track)), headed_so)
                )
        self._counts = {label: Counter(cast).most_common(1)[0][0] for label, cast in votes.items()}
        if hints.counter is None and (
            doubtful := [label for label, kind in self._counts.items() if kind is None]
        ):
            cause = f"{listed(doubtful)} may hold running totals or each interval's energy"
            cause += f"; give {hints.how('counter')}"
            raise InputError(Fault(path, "", cause))

    def in_kw(self, track: _Track) -> _Track:
        channel, unit = track.channel, self._unit(track)
        counts = self._is_counter(track)
        if not unit:
            unit = "v" if channel.quantity == "volts" else "kwh" if counts else "kw"
            if channel.quantity == "p":
                self._say(
                    f"no unit is given, so {unit.replace('w', 'W')} is taken; "
                    f"if not, give {self._hints.how('unit')}"
                )
        if not (known := words.unit_of(unit)):
            raise InputError(
                Fault(self._path, channel.label, f"{quoted(unit)} is no unit of power or energy")
            )
        if channel.quantity == "p":
            self._powers.units.add(unit.lower().partition("/")[0].removesuffix("" if known.energy else "h"))
        scale = known.scale * (channel.sign or 1)
        # Export is written as a positive number by some, and as a negative one by others.
        values = abs(track.values) if channel.sign < 0 and np.nanmax(track.values) <= 0 else track.values
        if counts:
            self._say("values are running totals")
            known_at = ~np.isnan(values)
            times, rises = track.times[known_at], rises_of(values[known_at])
            self.tally["intervals lost where a total fell"] += int(np.isnan(rises).sum())
            stamped = times[:-1] if self._marks == "start" else times[1:]
            kw = scale * rises * 3600 / np.diff(times)
            return _Track(channel, track.lines[known_at][1:], stamped, kw, np.diff(times))
        intervals_s = np.where(track.intervals_s >= 0, track.intervals_s, self._intervals(track))
        if known.energy and not intervals_s.all():
            cause = (
                f"an energy needs its interval, and the times show none; give {self._hints.how('interval_s')}"
            )
            raise InputError(Fault(self._path, channel.label, cause))
        kw = values * scale * (3600 / intervals_s if known.energy else 1)
        return track._replace(values=kw, intervals_s=intervals_s)

    def _unit(self, track: _Track) -> str:
        return track.channel.unit or (self._p_unit if track.channel.quantity == "q" else "")

    def _may_count(self, track: _Track) -> bool:
        unit = words.unit_of(self._unit(track))
        return track.channel.quantity != "volts" and (unit is None or unit.energy)

    def _is_counter(self, track: _Track) -> bool:
        if not self._may_count(track):
            if self._hints.counter and track.channel.quantity == "p":
                cause = (
                    f"a running total is an energy, not {self._unit(track)}; give {self._hints.how('unit')}"
                )
                raise InputError(Fault(self._path, track.channel.label, cause))
            return False
        if self._hints.counter is not None:
            return self._hints.counter
        return bool(self._counts.get(track.channel.label, any(self._counts.values())))

    def _intervals(self, track: _Track) -> Floats | float:
        if self._hints.interval_s is not None:
            return self._hints.interval_s
        # Two or three rows may have a gap between them, which the other loads' rows show.
        return intervals_of(track.times, self._marks == "start") if len(track.times) > 3 else self._step_s

    def _say(self, note: str) -> None:
        if note not in self._powers.account:
            self._powers.account.append(note)


def _joined(tracks: list[_Track], marks: Marks | None, tally: Counter[str]) -> Series:
    """A load's import less its export, over all its phases and tariffs, where each of them is known."""
    times = reduce(np.union1d, (track.times for track in tracks))
    lines, intervals_s = np.zeros(len(times), np.int64), np.zeros(len(times))
    parts = defaultdict[str, list[tuple[Channel, Floats]]](list)
    for track in sorted(tracks, key=lambda track: track.channel.quantity == "p"):  # the power's interval wins
        values, known = np.full(len(times), np.nan), ~np.isnan(track.values)
        at = np.searchsorted(times, track.times[known])
        values[at], lines[at], intervals_s[at] = (
            track.values[known],
            track.lines[known],
            track.intervals_s[known],
        )
        siblings, way = parts[track.channel.quantity], (track.channel.sign, track.channel.phase)
        alike = (other for channel, other in siblings if (channel.sign, channel.phase) == way)
        # A day tariff's rows and a night tariff's take turns, so neither is a gap in the other.
        if (earlier := next((other for other in alike if np.isnan(other[at]).all()), None)) is not None:
            earlier[at] = values[at]
        else:
            siblings.append((track.channel, values))

    def total(quantity: str, phase: int | None = None) -> Floats:
        found = [values for channel, values in parts[quantity] if phase in (None, channel.phase)]
        return np.sum(found, axis=0) if found else np.full(len(times), np.nan)

    def phases(quantity: str) -> list[Floats]:
        whole = {channel.phase for channel, _ in parts[quantity]} == {1, 2, 3}
        return [total(quantity, phase) for phase in (1, 2, 3)] if whole else []

    kw, volts = total("p"), phases("volts") or [total("volts")] * (len(parts["volts"]) == 1)
    partly = np.isnan(kw) & np.any([~np.isnan(values) for _, values in parts["p"]], axis=0)
    tally["times left out for lack of one of a load's registers or phases"] += int(partly.sum())
    keep = ~np.isnan([kw, *volts]).all(axis=0)
    ends = times + intervals_s if marks == "start" else times
    return Series(
        tracks[0].channel.load,
        lines[keep],
        times[keep],
        ends[keep],
        intervals_s[keep],
        kw[keep],
        total("q")[keep],
        [phase[keep] for phase in phases("p")],
        [phase[keep] for phase in volts],
    )
