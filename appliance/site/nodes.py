"""YAML text to a tree that keeps every scalar as it was typed, and its line."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from drivers.errors import Fault, InputError
from drivers.text.plain import quoted

MAX_DEPTH = 32
MAX_VALUES = 500_000  # keys and values, with every alias written out; long text counts once in 32 characters

# In double quotes YAML would read the \f of "models\feeder.dss" as a form feed.
_QUOTED_PATH = re.compile(r"""(?<=[:-] )"([^"'\n]{0,500}\.\w{1,6})"(?=[ ,}\]]|$)""", re.M)
_DELIBERATE_ESCAPE = re.compile(r"\\(\\|/|x[0-9A-F]{2}|u[0-9A-Fa-f]{4}|U[0-9A-F]{8})")
_PASTED_INDENT = re.compile("^[ \xa0]*\xa0[ \xa0]*|(?<=[:-])\xa0", re.M)
_WHOLE, _DECIMALS = re.compile(r"[+-]?\d+"), re.compile(r"\d+([eE][+-]?\d+)?")


class Node(NamedTuple):
    value: "str | list[Node] | dict[str, Node] | None"  # None where nothing was typed
    line: int
    quoted: bool = False


def parse_nodes(text: str, path: Path) -> tuple[Node, list[Fault]]:
    """The tree and its duplicate keys. Raises InputError for what is not YAML or is past a limit."""
    text = _QUOTED_PATH.sub(_keep_backslashes, text) if "\\" in text else text
    text = _PASTED_INDENT.sub(lambda spaces: " " * len(spaces[0]), text) if "\xa0" in text else text
    composer = _Composer(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), path)
    try:
        return composer.document(), composer.faults
    except yaml.MarkedYAMLError as error:
        raise InputError(*composer.faults, _syntax_fault(error, text, path)) from None
    except yaml.YAMLError:
        raise InputError(Fault(path, "", "is not a YAML file: it holds control characters")) from None


def _keep_backslashes(found: re.Match[str]) -> str:
    return f"'{found[1]}'" if "\\" in _DELIBERATE_ESCAPE.sub("", found[1]) else found[0]


def _syntax_fault(error: yaml.MarkedYAMLError, text: str, path: Path) -> Fault:
    row = error.problem_mark.line if error.problem_mark else 0
    typed = "".join(text.split("\n")[row : row + 1])
    cause = f"not valid YAML: {error.problem}"
    if "\t" in typed[: len(typed) - len(typed.lstrip())]:
        cause = "indented with a tab: YAML needs spaces"
    elif "escape" in cause:
        cause += "; put text with backslashes in single quotes"
    elif error.context and error.context_mark and error.context_mark.line != row:
        cause += f", {error.context} that starts on line {error.context_mark.line + 1}"
    return Fault(path, f"line {row + 1}", cause)


class _Composer:
    """Composes libyaml's events itself: PyYAML's composer has no limits, and deep nesting crashes it."""

    def __init__(self, events: Iterator[Any], path: Path) -> None:
        self.faults: list[Fault] = []
        self._events = events
        self._path = path
        self._anchors: dict[str, tuple[Node, int, int]] = {}  # each with its count of values, and its height
        self._values = 0
        self._deepest = 0

    def document(self) -> Node:
        roots = [
            self._node(next(self._events), 0) for e in self._events if type(e) is yaml.DocumentStartEvent
        ]
        filled = [root for root in roots if root.value is not None]
        if len(filled) > 1:
            raise self._refusal(filled[1].line, "a second document starts here; remove the '---' above it")
        return filled[0] if filled else Node(None, 1)

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if type(event) is yaml.AliasEvent:
            if event.anchor not in self._anchors:
                raise self._refusal(line, f"no anchor &{event.anchor} is complete before this alias")
            node, values, height = self._anchors[event.anchor]
            self._grow(values, depth + height, line)
            return node._replace(line=line)

        values_before, deepest_before, self._deepest = self._values, self._deepest, 0
        self._grow(1 + len(getattr(event, "value", "")) // 32, depth, line)
        if type(event) is yaml.ScalarEvent:
            node = Node(event.value if event.value or event.style else None, line, bool(event.style))
        elif type(event) is yaml.SequenceStartEvent:
            node = Node([self._node(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)], line)
        else:
            node = Node(self._mapping(depth + 1), line)
        if event.anchor:
            self._anchors[event.anchor] = node, self._values - values_before, self._deepest - depth
        self._deepest = max(self._deepest, deepest_before)
        return node

    def _mapping(self, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        last_key, last_event = "", None
        for key_event in self._until(yaml.MappingEndEvent):
            key, line, _ = self._node(key_event, depth)
            event = next(self._events)
            node = self._node(event, depth)._replace(line=line)
            if not isinstance(key, str):
                raise self._refusal(line, "a key must be a name")
            if node.value is None and last_key in entries and _split_at_comma(last_event, key_event):
                entries[last_key] = Node(f"{entries[last_key].value},{key}", line)
            elif key == "<<":
                merged = self._merged(node) | merged
            elif key in entries:
                cause = f"duplicate key {quoted(key)}, first given on line {entries[key].line}"
                self.faults.append(Fault(self._path, f"line {line}", cause))
            else:
                entries[key] = node
            last_key, last_event = key, event
        if not merged:
            return entries
        own = {key.lower() for key in entries}
        return {key: node for key, node in merged.items() if key.lower() not in own} | entries

    def _merged(self, node: Node) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        for source in node.value if isinstance(node.value, list) else [node]:
            if not isinstance(source.value, dict):
                raise self._refusal(
                    node.line, "'<<' merges keys, so it needs a section or a list of sections"
                )
            for key, child in source.value.items():
                entries.setdefault(key, child)
        return entries

    def _until(self, end: type) -> Iterator[Any]:
        while type(event := next(self._events)) is not end:
            yield event

    def _grow(self, values: int, depth: int, line: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if self._values > MAX_VALUES:
            raise self._refusal(
                line, f"more than the limit of {MAX_VALUES:,} values, with aliases written out"
            )
        if depth > MAX_DEPTH:
            raise self._refusal(line, f"nested deeper than the limit of {MAX_DEPTH}")

    def _refusal(self, line: int, cause: str) -> InputError:
        return InputError(*self.faults, Fault(self._path, f"line {line}", cause))


def _split_at_comma(value: Any, key: Any) -> bool:
    """Whether these are the halves of one number: YAML reads `{scale: 0,7}` as `scale: 0` and a key `7`."""
    return bool(
        {type(value), type(key)} == {yaml.ScalarEvent}
        and key.start_mark.index == value.end_mark.index + 1
        and _WHOLE.fullmatch(value.value)
        and _DECIMALS.fullmatch(key.value)
    )
