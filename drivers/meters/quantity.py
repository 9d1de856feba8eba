"""Where a JSON payload has a power or a voltage: as a whole, by phase, or both."""

import math
from functools import lru_cache
from typing import NamedTuple

from drivers.meters.paths import Formula, parse_formula
from drivers.meters.phases import split_by_phase
from drivers.meters.report import UnusableError
from drivers.meters.values import meter_number, number_or_nan
from drivers.mqtt.payloads import PayloadError


class Quantity(NamedTuple):
    whole: Formula | None = None
    phases: tuple[Formula, ...] = ()
    split: bool = False  # the phases are the whole's own terms

    @property
    def text(self) -> str:
        return self.whole.text if self.whole else ", ".join(phase.text for phase in self.phases)

    def power(self, payload: object) -> tuple[list[float], list[float]]:
        """The signed terms of the total, and each phase's sum. Raises UnusableError for the total only."""
        if self.whole is None:
            parts = [
                [sign * meter_number(value) for sign, value in each.pick(payload)] for each in self.phases
            ]
            return ([term for part in parts for term in part], [*map(sum, parts)]) if all(parts) else ([], [])
        terms = [sign * meter_number(value) for sign, value in self.whole.pick(payload)]
        if not terms or (self.split and len(terms) % 3):
            return terms, []
        parts = [_values(phase, payload) for phase in self.phases]
        if not all(parts) or (self.split and sum(map(len, parts)) != len(terms)):
            return terms, []
        return terms, [*map(sum, parts)]

    def power_if_any(self, payload: object) -> tuple[list[float], list[float]]:
        try:
            return self.power(payload)
        except UnusableError:
            return [], []

    def volts(self, payload: object) -> tuple[float, ...]:
        """None, one value or three. Never raises: what is unreadable is NaN."""
        parts = [_values(phase, payload) for phase in self.phases]
        if self.whole and not any(parts[1:]) and (values := _values(self.whole, payload)):
            # Two values do not say which phases they are on, but zeros need not.
            return tuple(values) if len(values) in (1, 3) else () if any(values) else (0.0,)
        return tuple(part[0] if len(part) == 1 else math.nan for part in parts) if any(parts) else ()


def _values(formula: Formula, payload: object) -> list[float]:
    try:
        return [number_or_nan(value, sign) for sign, value in formula.pick(payload)]
    except PayloadError:
        return []


def quantity(whole: str | None, *phases: str) -> Quantity:
    return Quantity(parse_formula(whole) if whole else None, tuple(map(parse_formula, phases)))


def by_phase(whole: str | None, template: str, marks: str = "123") -> Quantity:
    """Each mark in turn stands for the template's `#`."""
    return quantity(whole, *(template.replace("#", mark) for mark in marks))


@lru_cache(maxsize=1024)
def summed(text: str, energy: bool = False) -> Quantity:
    """A total, with its phases if its terms plainly are such."""
    formula = parse_formula(text)
    return Quantity(formula, split_by_phase(formula, energy), split=True)
