"""The `tables` section: what a table's headings do not say."""

from collections.abc import Callable
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from appliance.site.meters import Zone
from appliance.site.section import Section
from drivers.text.powers.hints import Hints

Headings = str | tuple[str, ...]


class Columns(Section):
    """A column is given by its heading, or by its number from 1. What is left out is recognised."""

    time: Headings = ()
    """The column of times, or a date's and a clock's."""
    load: str | None = None
    """The column that names each row's load or meter."""
    p: Headings = ()
    """The columns of active power or energy."""
    q: Headings = ()
    """The columns of reactive power or energy."""
    volts: Headings = ()
    """The column of voltage, or those of L1, L2 and L3."""
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None = None
    """Of `p`. It outranks the table's own."""
    counter: bool | None = None
    """Whether the energies are running totals."""
    interval_s: float | None = Field(None, ge=0, le=31 * 86_400)
    """The seconds that a value covers, or 0 for instant powers. Left out: the step between rows."""
    time_marks: Literal["end", "start"] | None = None
    """Which end of its interval a time is. Left out: the start if the heading says so, else the end."""
    dates: Literal["day-first", "month-first"] | None = None
    """How to read 01/02/2026 where no other row shows it."""
    timezone: Zone | None = None
    """Of times that carry no offset."""

    def hints(self, section: str, zone: str, is_load: Callable[[str], bool]) -> Hints:
        """`zone` holds unless this section has its own."""
        return Hints(
            lambda key: f"`tables.{section}.{key}` in the site file",
            time=_several(self.time),
            load=self.load,
            p=_several(self.p),
            q=_several(self.q),
            volts=_several(self.volts),
            unit=self.unit and self.unit.lower(),
            counter=self.counter,
            interval_s=self.interval_s,
            time_marks=self.time_marks,
            dates=self.dates,
            zone=ZoneInfo(self.timezone or zone),
            is_load=is_load,
        )


class Tables(Section):
    history: Columns = Columns()
    """Of meter history, as `--messages` takes it."""
    forecast: Columns = Columns()
    """Of `loads.forecast`."""


def _several(headings: Headings) -> tuple[str, ...]:
    return (headings,) if isinstance(headings, str) else headings
