"""New lines for a site file, each in the place of an old one."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import yaml

from appliance.commissioning.findings import Wire
from appliance.site.building import Place
from appliance.site.document import Document
from appliance.site.nodes import Node
from appliance.site.schema import Site
from appliance.site.writing import scalar
from drivers.text.plain import read_text


class Replacement(NamedTuple):
    first: int
    last: int
    text: str  # empty to delete the lines

    def __str__(self) -> str:
        lines = f"line {self.first}" if self.first == self.last else f"lines {self.first} to {self.last}"
        return f"  {lines} | {self.text}" if self.text else f"  {lines}: delete"


def channel_entry(wire: Wire) -> str:
    numbers = wire.channel.model_dump(exclude_defaults=True, exclude={"voltage", "current"})
    rest = "".join(f", {key}: {value:.12g}" for key, value in numbers.items())
    return f"{scalar(wire.sent)}: {{{wire.kind}: {scalar(wire.place)}{rest}}}"


def replacements(site: Document[Site], entries: Mapping[Place, str]) -> Iterator[Replacement]:
    """`entries` has each place's new `key: value`, or nothing to remove it. All else on a line stays."""
    lines, spans = read_text(site.path).split("\n"), list[tuple[int, int, list[Place]]]()
    for place in sorted(entries, key=site.line):
        first, last = site.line(place), _last_line(site.node(place), lines)
        if spans and first <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(last, spans[-1][1]), [*spans[-1][2], place]
        else:
            spans.append((first, last, [place]))
    for first, last, places in spans:
        text = lines[first - 1]
        if last > first and "{" in text:
            text = _joined(lines[first - 1 : last])
        for place in places:
            text = _replaced(text, str(place[-1]), entries[place])
        yield Replacement(first, last, text.rstrip() if text.partition("#")[0].strip() else "")


def _last_line(node: Node, lines: list[str]) -> int:
    children = node.value.values() if isinstance(node.value, dict) else ()
    last = max([node.line, *(child.line for child in children)])
    while last < len(lines) and re.search(r"\{[^}]*$", _joined(lines[node.line - 1 : last])):
        last += 1
    return last


def _joined(lines: list[str]) -> str:
    """As one line, without their comments."""
    return " ".join(line.partition(" #")[0] for line in (*lines[:1], *map(str.strip, lines[1:])))


def _replaced(line: str, key: str, entry: str) -> str:
    """The old value is in braces, a word, or on the lines below."""
    escaped = yaml.safe_dump(key, default_style='"').strip()
    spellings = "|".join(map(re.escape, (key, f"'{key}'", f'"{key}"', scalar(key), escaped)))
    value = r"([ \xa0]*&\S+)?([ \xa0]*(\{[^{}]*\}|[^\s,{}#]+))?" + ("" if entry else " *,? *")
    if old := re.search(rf"(?<![^\s{{,])({spellings}) *:{value}", line, re.I):
        return line[: old.start()] + entry + line[old.end() :]
    return line.removesuffix(line.lstrip()) + entry
