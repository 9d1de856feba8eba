"""What one payload says, before anyone has judged it, and the names of what can be wrong with it."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from drivers.mqtt.message import Message

Problem = Literal[
    "unreadable",
    "no_value",
    "unknown_load",
    "duplicate",
    "stale_retained",
    "stale_cached",
    "out_of_order",
    "late",
    "bad_time",
    "clock_unset",
    "clock_frozen",
    "clock_ahead",
    "clock_behind",
    "repeated_hour",
    "counter_fell",
    "counter_jumped",
    "incomplete",
]
Note = Callable[[Problem, str], None]  # counts a problem; the text says more


class UnusableError(Exception):
    """Ends the way of a message that gives no reading."""

    def __init__(self, problem: Problem, detail: str) -> None:
        super().__init__(problem, detail)
        self.problem: Problem = problem
        self.detail = detail


class Report(NamedTuple):
    p: tuple[float, ...]  # signed terms that add up to kW, or to kWh for a counter; empty where unknown
    q: tuple[float, ...] = ()  # empty where unknown
    time: object = None  # as the meter spelled it
    interval_s: float = 0.0
    counter_step: float | None = None  # of a counter only: the kWh of its last digit
    phase: tuple[int, int] = (0, 1)  # which of how many messages that add up to one report
    may_have_twin: bool = False  # the device may send the same again, with a time
    channels: tuple[str, ...] = ()  # names the terms of `p`, where the device's other channels add to them
    phases_p: tuple[float, ...] = ()  # L1, L2 and L3, or empty
    phases_q: tuple[float, ...] = ()
    volts: tuple[float, ...] = ()  # one value, or L1, L2 and L3 with NaN where unknown, or empty
    no_power: UnusableError | None = None  # why there is only a voltage, where a power was due
    may_be_cached: bool = False  # its time is when a bridge last heard the device


Format = Callable[[Message], Report | None]  # None for a message that is about neither power nor voltage
Split = Callable[[Message], list[Message]]  # a message for each time that the payload tells of
