"""What each load should draw: a typical value, the feeder's shapes, a table, or day-ahead messages."""

from collections.abc import Mapping, Sequence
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
from appliance.site.tables import Columns
from drivers.errors import Fault, InputError
from drivers.meters.fields import number_of, object_of
from drivers.text.code_pages import Names
from drivers.text.plain import quoted
from drivers.text.powers.series import read_powers
from drivers.text.times import YEAR_2000, parse_time

MAX_POINTS = 3000  # kept from messages, for each load
MAX_MULTIPLE = 50  # of a load's nameplate, or of 10 kW: more is no forecast
MAX_FAULTS = 20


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
    account: Sequence[str] = ()  # which of the file's columns were taken for what

    def __call__(self, time: float) -> Complexes:
        power = self.typical.copy()
        if self.shapes:
            local = datetime.fromtimestamp(time, self.zone).replace(tzinfo=None)
            into_year_s = (local - datetime(local.year, 1, 1)).total_seconds()
            for load, shape in self.shapes.items():
                power[load] = shape.power(power[load], into_year_s)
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


def read_forecast(loads: Loads, feeder: Feeder, columns: Columns) -> LoadForecast:
    """Raises InputError."""
    typical = feeder.nameplate * np.where(feeder.rating_kva > 0, 1, loads.scale)
    zone = ZoneInfo(loads.timezone)
    from_file, account = (
        _read_file(loads.forecast, feeder, columns, loads.timezone) if loads.forecast else ({}, [])
    )
    return LoadForecast(feeder, typical, zone, feeder.shapes if loads.shapes else {}, from_file, {}, account)


def _read_file(
    path: Path, feeder: Feeder, columns: Columns, zone: str
) -> tuple[dict[int, Series], list[str]]:
    names = Names(feeder.loads)
    hints = columns.hints("forecast", zone, lambda name: bool(names.find(name.lower().removeprefix("load."))))
    powers = read_powers(path, hints._replace(wanted=("p", "q")))
    faults = [
        (line, f"load {quoted(load)} already has a value at this time") for line, load in powers.conflicts
    ]
    found = {}
    for series in powers.series:
        line = series.lines.min()
        try:
            if not series.load and len(feeder.loads) > 1:
                raise ValueError(
                    "nothing names the load: add a column `load`, or head each column with its load"
                )
            load = find_load(feeder, names.find(series.load) or series.load or feeder.loads[0])
            if load in found:
                raise ValueError(f"load {feeder.loads[load]!r} is also there under another spelling")
            line = series.lines[0]
            _time(float(series.times[0]), hints.zone)
            line = series.lines[np.argmax(np.fmax(abs(series.kw), abs(series.kvar)))]
            found[load] = Series(series.times, _power(feeder, load, series.kw, series.kvar))
        except ValueError as error:
            faults.append((line, str(error)))
        if len(faults) >= MAX_FAULTS:
            break
    if faults:
        raise InputError(*(Fault(path, f"line {line}", cause) for line, cause in sorted(faults)[:MAX_FAULTS]))
    return found, powers.account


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
