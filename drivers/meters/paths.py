"""Formulas that pick values out of a JSON payload, such as `data.P - data.PO | phases[*].power`."""

import re
from functools import lru_cache
from typing import NamedTuple

from drivers.mqtt.payloads import PayloadError
from drivers.text.plain import quoted

MAX_FORMULA_CHARACTERS = 1000
MAX_SEARCHED = 500  # members of one array or object

_OPERATOR = re.compile(r"\s+([+|-])\s+")
_REVERSED = re.compile(r"(?P<path>.+?)\s+reversed if\s+(?P<place>.+?)\s*=\s*(?P<words>[^]=]+)")
_STEP = re.compile(
    r"""\.?(?: \[?"(?P<double>[^"]*)"\]? | \[?'(?P<single>[^']*)'\]?
             | \[(?P<key>[^]=]+)=(?P<value>[^]]*)\] | \[(?P<index>\d+|\*)\] | (?P<name>[^].["']+) )""",
    re.VERBOSE,
)

Step = str | tuple[str, str]  # a key, an index or "*"; or the key and the value that select from a list


class Term(NamedTuple):
    sign: int
    steps: tuple[Step, ...]
    direction: tuple[Step, ...] = ()  # where a word says which way the power flows
    reversing: tuple[str, ...] = ()  # the words that turn the sign

    def pick(self, payload: object) -> list[tuple[int, object]]:
        values = _follow(payload, self.steps)
        if not self.direction:
            return [(self.sign, value) for value in values]
        words = _follow(payload, self.direction)
        words = words * len(values) if len(words) == 1 else words
        if len(words) != len(values) or None in words:
            return []  # a power of unknown direction is no value
        signs = [-self.sign if str(word).strip().lower() in self.reversing else self.sign for word in words]
        return list(zip(signs, values, strict=True))


class Formula(NamedTuple):
    text: str
    alternatives: tuple[tuple[Term, ...], ...]

    def pick(self, payload: object) -> list[tuple[int, object]]:
        """Each signed value of the first alternative whose terms are all there; empty if there is none."""
        for terms in self.alternatives:
            if all(found := [term.pick(payload) for term in terms]):
                return [signed for values in found for signed in values]
        return []


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> Formula:
    """Raises ValueError with the cause."""
    if len(text) > MAX_FORMULA_CHARACTERS:
        raise ValueError(f"is longer than the limit of {MAX_FORMULA_CHARACTERS} characters")
    words = ["|", *_OPERATOR.split(text.strip())]
    alternatives: list[list[Term]] = []
    for operator, path in zip(words[::2], words[1::2], strict=True):
        if operator == "|":
            alternatives.append([])
        negative = (operator == "-") != path.startswith("-")
        alternatives[-1].append(_term(-1 if negative else 1, path.removeprefix("-").strip()))
    return Formula(text, tuple(map(tuple, alternatives)))


def _term(sign: int, text: str) -> Term:
    if found := _REVERSED.fullmatch(text):
        words = tuple(word.strip(" '\"").lower() for word in found["words"].split("/"))
        return Term(sign, _steps(found["path"]), _steps(found["place"]), words)
    if " reversed if" in text:
        raise ValueError(f"{quoted(text)} is not like power reversed if flow=export")
    return Term(sign, _steps(text))


def _steps(path: str) -> tuple[Step, ...]:
    steps: list[Step] = []
    position = int(path.startswith(("$.", "$[")))  # JSONPath's root
    while position < len(path) or not steps:
        step = _STEP.match(path, position)
        if not step or re.search(r"[+|]|\s-$|\s[*/]\s", step["name"] or ""):
            raise ValueError(
                f"{quoted(path)} is not a path like data.phases[0].p; + - | need a space each side"
            )
        if step["key"]:
            steps.append((step["key"].strip(), step["value"].strip(" '\"")))
        else:
            steps.append(step["name"] or step["index"] or step["double"] or step["single"] or "")
        position = step.end()
    return tuple(steps)


def _follow(payload: object, steps: tuple[Step, ...]) -> list[object]:
    """The values at the end of a path. An array there stands for its elements."""
    while steps and isinstance(payload, dict) and steps[0] in payload:
        payload, steps = payload[steps[0]], steps[1:]
    if isinstance(payload, dict | list) and len(payload) > MAX_SEARCHED:
        raise PayloadError(f"more than the limit of {MAX_SEARCHED} values to search or add")
    if not steps:
        return payload if isinstance(payload, list) else [payload]
    found = [_follow(child, steps[1:]) for child in children(payload, steps[0])]
    if isinstance(payload, list) and not all(found):
        return []  # a phase that lacks the key must not vanish from a sum
    return [value for values in found for value in values]


def children(value: object, step: Step) -> list[object]:
    if isinstance(value, dict) and isinstance(step, str):
        if step == "*":
            return list(value.values())
        return [child for key, child in value.items() if key.lower() == step.lower()][:1]
    if not isinstance(value, list):
        return []
    if isinstance(step, tuple):
        return [item for item in value if isinstance(item, dict) and str(item.get(step[0])) == step[1]]
    if step.isdecimal():
        return value[int(step) : int(step) + 1]
    return value if step == "*" else []
