"""What each load should draw: a typical value, the feeder's shapes, a CSV file, or day-ahead messages."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from pathlib import Path
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.grid.feeder import Feeder, Shape
from appliance.grid.probes import find_load
from appliance.site.loads import Loads
from drivers.errors import Fault, InputError
from drivers.meters.fields import number_of, object_of
from drivers.text.plain import quoted
from drivers.text.tables import open_table
from drivers.text.times import YEAR_2000, parse_time

MAX_POINTS = 3000  # kept from messages, for each load
MAX_MULTIPLE = 50  # of a load's nameplate, or of 10 kW: more is no forecast
MAX_FAULTS = 20
HEADINGS = ("time", "load", "p_kw")

_LIKE_Q = re.compile(r"^q(?![a-z])|kvar|mvar|reactive")  # other columns are the owner's business


class Series(NamedTuple):
    times: Floats
    power: Complexes

    def at(self, time: float) -> complex | None:
        return (
            complex(np.interp(time, self.times, self.power))
            if self.times[0] <= time <= self.times[-1]
            else None
        )


@dataclass(frozen=True)
class LoadForecast:
    """Where several speak of one load and time, a message outranks the file, and the file the shape."""

    feeder: Feeder
    typical: Complexes
    zone: tzinfo
    shapes: Mapping[int, Shape]
    from_file: Mapping[int, Series]
    from_messages: Mapping[int, Series]

    def __call__(self, time: float) -> Complexes:
        power = self.typical.copy()
        if self.shapes:
            local = datetime.fromtimestamp(time, self.zone).replace(tzinfo=None)
            into_year_s = (local - datetime(local.year, 1, 1)).total_seconds()
            for load, (step_s, values) in self.shapes.items():
                # As in OpenDSS, the first value is that of the first step's end.
                index, part = divmod(into_year_s / step_s - 1, 1)
                power[load] *= values.take([int(index), int(index) + 1], mode="wrap") @ [1 - part, part]
        for load, series in (*self.from_file.items(), *self.from_messages.items()):
            if (value := series.at(time)) is not None:
                power[load] = value
        return power

    def with_message(self, name: str, payload: bytes) -> Self:
        """Raises ValueError with the cause."""
        load, body = find_load(self.feeder, name), object_of(payload)
        p = _numbers(body.get("p_kw"), "p_kw")
        q = np.full(len(p), np.nan) if body.get("q_kvar") is None else _numbers(body["q_kvar"], "q_kvar")
        if len(q) != len(p):
            raise ValueError("q_kvar must be as long as p_kw")
        if not 1 <= (step_s := number_of(body.get("step_s"), "step_s")) <= 86_400:
            raise ValueError("step_s must be from 1 to 86400")
        times = _time(body.get("time"), self.zone) + step_s * np.arange(len(p))
        power = _power(self.feeder, load, p, q)
        if old := self.from_messages.get(load):  # tomorrow's forecast leaves the rest of today's standing
            earlier = old.times < times[0]
            times, power = np.append(old.times[earlier], times), np.append(old.power[earlier], power)
        return replace(
            self, from_messages={**self.from_messages, load: Series(times[-MAX_POINTS:], power[-MAX_POINTS:])}
        )


def read_forecast(loads: Loads, feeder: Feeder) -> LoadForecast:
    """Raises InputError."""
    typical = feeder.nameplate * np.where(feeder.rating_kva > 0, 1, loads.scale)
    zone = ZoneInfo(loads.timezone)
    from_file = _read_file(loads.forecast, feeder, zone) if loads.forecast else {}
    return LoadForecast(feeder, typical, zone, feeder.shapes if loads.shapes else {}, from_file, {})


def _read_file(path: Path, feeder: Feeder, zone: tzinfo) -> dict[int, Series]:
    points: dict[int, dict[float, complex]] = {}
    table = open_table(path, HEADINGS)
    faults, numbers = [], table.numbers([c for c in table.columns if c.key in ("p_kw", "q_kvar")])
    for count, row in enumerate(table.rows()):
        if not count and "q_kvar" not in row.cells:
            slips = filter(_LIKE_Q.search, row.cells)
            faults += [Fault(path, "", f"unknown column {quoted(s)}; did you mean 'q_kvar'?") for s in slips]
        try:
            load, time = find_load(feeder, row.cells["load"]), _time(row.cells["time"], zone)
            if time in points.setdefault(load, {}):
                raise ValueError(f"load {feeder.loads[load]!r} already has a value at {row.cells['time']}")
            if np.isnan(kw := numbers.of(row.cells["p_kw"])):
                continue
            kvar = numbers.of(row.cells["q_kvar"]) if row.cells.get("q_kvar") else np.nan
            (points[load][time],) = _power(feeder, load, np.array([kw]), np.array([kvar]))
        except ValueError as error:
            faults.append(Fault(path, f"line {row.line}", str(error)))
        if len(faults) >= MAX_FAULTS:
            break
    if faults or not points:
        raise InputError(*faults or [Fault(path, "", "holds no forecast")])
    return {
        load: Series(*map(np.array, zip(*sorted(values.items()), strict=True)))
        for load, values in points.items()
    }


def _time(value: object, zone: tzinfo) -> float:
    if (time := parse_time(value, zone)) < YEAR_2000:  # such as a spreadsheet's count of days
        raise ValueError(f"the time {value} is before the year 2000; write it like 2026-06-01T12:00")
    return time


def _numbers(values: object, name: str) -> Floats:
    if not (
        isinstance(values, list) and 2 <= len(values) <= MAX_POINTS and set(map(type, values)) <= {int, float}
    ):
        raise ValueError(f"{name} must be a list of 2 to {MAX_POINTS} numbers")
    return np.array(values, float)


def _power(feeder: Feeder, load: int, p: Floats, q: Floats) -> Complexes:
    """Where Q is NaN, the load keeps its nameplate's power factor."""
    plate = complex(feeder.nameplate[load])
    most = MAX_MULTIPLE * max(abs(plate), feeder.rating_kva[load], 10)
    if (largest := np.nanmax(abs(np.append(p, q)))) > most:
        raise ValueError(f"{largest:g} is over {MAX_MULTIPLE} times the load's nameplate")
    return np.asarray(p + 1j * np.where(np.isnan(q), p * (plate.imag / plate.real if plate.real else 0), q))
