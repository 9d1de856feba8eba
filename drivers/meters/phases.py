"""When the terms of a sum are phases. A doubtful sum stays a total: a wrong phase does more harm."""

import math
import re

from drivers.meters.paths import Formula, Step, Term

_AGREEMENT, _ROUNDING_KW = 0.05, 0.005  # a meter samples its total and its phases at different moments

_MARKS = ("123", "abc", "rst", "012")
_BEFORE_MARK = re.compile(r"((?<![A-Za-z])l|(?<![A-Z])L|(?i:(?<![a-z])ph|phases?))[\W_]?$")
_POWER_NAME = re.compile(r"(phases?|per|power|(re)?active|act|real|k?w|watts?|k?var|[pql]|[\W_])+", re.I)

Terms = tuple[Term, ...]


def split_by_phase(formula: Formula, energy: bool) -> tuple[Formula, ...]:
    """A formula for each of L1, L2 and L3, or none. Energy needs plainer names: p1 may be a tariff."""
    found = [phases for terms in formula.alternatives if (phases := _split(terms, energy))]
    return tuple(Formula(formula.text, alternatives) for alternatives in zip(*found, strict=True))


def adding_up(phases: tuple[float, ...], total: float | None) -> tuple[float, ...]:
    """The phases, made to add up to the total exactly; none if they are far from it."""
    if not phases or total is None:
        return ()
    gap, size = total - sum(phases), sum(map(abs, phases))
    if not gap:
        return phases
    if not (size and abs(gap) <= _AGREEMENT * size + _ROUNDING_KW < math.inf):
        return ()
    return tuple(phase + gap * abs(phase) / size for phase in phases)


def _split(terms: Terms, energy: bool) -> list[Terms]:
    """What is added and what is taken off must each come in three phases."""
    groups = [group for sign in (1, -1) if (group := tuple(term for term in terms if term.sign == sign))]
    found = [_elements(group[0], energy) if len(group) == 1 else _in_order(group, energy) for group in groups]
    return list(zip(*found, strict=True)) if all(found) else []


def _elements(term: Term, energy: bool) -> Terms:
    """The first three of an array, as in `power` or `phases[*].p`."""
    steps = term.steps if "*" in term.steps else (*term.steps, "*")
    at = steps.index("*")
    if not at or not _names_phases(_text(steps[at - 1]), energy):
        return ()
    return tuple(term._replace(steps=(*steps[:at], index, *steps[at + 1 :])) for index in "012")


def _in_order(terms: Terms, energy: bool) -> Terms:
    """Three paths that differ in one character, as `l1`, `l2` and `l3` do."""
    paths = [".".join(map(_text, term.steps)) for term in terms]
    at = next((at for at, letters in enumerate(zip(*paths, strict=False)) if len(set(letters)) > 1), 0)
    marks = [path[at : at + 1].lower() for path in paths]
    if "".join(sorted(marks)) not in _MARKS or len({path[at + 1 :] for path in paths}) > 1 or len(paths) != 3:
        return ()
    before, after = paths[0][:at], paths[0][at + 1 :]
    name = before.removesuffix(".").rpartition(".")[2] + after.partition(".")[0]
    if not (_BEFORE_MARK.search(before) or _names_phases(name, energy)):
        return ()
    return tuple(terms[marks.index(mark)] for mark in sorted(marks))


def _names_phases(name: str, energy: bool) -> bool:
    return bool(_POWER_NAME.fullmatch(name)) and (not energy or "phase" in name.lower())


def _text(step: Step) -> str:
    return step if isinstance(step, str) else "=".join(step)
