"""A YAML file, read into a pydantic model that can still point at its own lines."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from appliance.site.building import FAULTY, MAX_FAULTS, Builder, Place, TooManyFaultsError, as_written
from appliance.site.nodes import Node, parse_nodes
from drivers.errors import Fault, InputError
from drivers.text.plain import plain_key, quoted, read_text

MAX_DOCUMENT_CHARACTERS = 8 * 2**20

M = TypeVar("M", bound=BaseModel)


@dataclass(frozen=True)
class Document(Generic[M]):
    """A place is a path through `value`, such as `("pmus", 0, "idcode")`."""

    value: M
    path: Path
    root: Node = field(default=Node(None, 1), repr=False)
    kept: Mapping[Place, list[int]] = field(default_factory=dict, repr=False)
    included: Mapping[Place, "Document[Any]"] = field(default_factory=dict, repr=False)  # list entries

    def fault(self, place: Place, cause: str) -> Fault:
        if part := self.included.get(place[:2]):
            return part.fault(place[2:], cause)
        return _fault(self.path, self.root, as_written(place, self.kept), cause)

    def line(self, place: Place) -> int:
        """Of that key or entry; if it was left out, of the section that would hold it."""
        return self.node(place).line

    def node(self, place: Place) -> Node:
        if part := self.included.get(place[:2]):
            return part.node(place[2:])
        return _find(self.root, as_written(place, self.kept))[0]


def read_document(path: Path, model: type[M]) -> Document[M]:
    """Raises InputError with every fault of the file."""
    document, faults = inspect_document(path, model)
    if faults or document is None:
        raise InputError(*faults)
    return document


def inspect_document(
    path: Path, model: type[M], stand_ins: Mapping[str, object] | None = None
) -> tuple[Document[M] | None, list[Fault]]:
    """The sound parts of a file, if they make a model, and the faults of the rest.

    A faulty key falls back to its default, or at the top level to its stand-in. A section that cannot do
    without the key is left out in turn.
    """
    try:
        root, faults = parse_nodes(read_text(path, MAX_DOCUMENT_CHARACTERS), path)
    except InputError as error:
        return None, in_file_order(list(error.faults))
    document, more = build_document(path, root, model, stand_ins)
    return document, in_file_order(faults + more)


def build_document(
    path: Path, root: Node, model: type[M], stand_ins: Mapping[str, object] | None = None
) -> tuple[Document[M] | None, list[Fault]]:
    builder = Builder(path.parent)
    try:
        value = builder.section(root, model, (), stand_ins)
    except TooManyFaultsError:
        value = FAULTY
    faults = [_fault(path, root, place, cause) for place, cause in builder.faults]
    return None if value is FAULTY else Document(value, path, root, builder.kept), faults


def in_file_order(faults: list[Fault]) -> list[Fault]:
    def line(fault: Fault) -> int:
        return int(fault.place.split()[1].rstrip(",")) if fault.place.startswith("line ") else 0

    ordered = sorted(dict.fromkeys(faults), key=lambda fault: (str(fault.source), line(fault)))
    if len(ordered) > MAX_FAULTS:
        return [*ordered[:MAX_FAULTS], ordered[MAX_FAULTS]._replace(cause="and more faults from here on")]
    return ordered


def _fault(path: Path, root: Node, place: Place, cause: str) -> Fault:
    node, key_path = _find(root, place)
    return Fault(path, f"line {node.line}, {key_path}" if key_path else f"line {node.line}", cause)


def _find(node: Node, place: Place) -> tuple[Node, str]:
    key_path = ""
    for step in place:
        if isinstance(step, int) and isinstance(node.value, list) and step < len(node.value):
            node = node.value[step]
        elif isinstance(node.value, dict):
            alike = (child for key, child in node.value.items() if plain_key(key) == plain_key(str(step)))
            node = node.value.get(str(step)) or next(alike, Node(None, node.line))
        elif node.value is not None:
            continue  # pydantic's name for a member of a union
        key_path += f"[{step}]" if isinstance(step, int) else f".{_inert(step)}"
    return node, key_path.removeprefix(".")


def _inert(key: str) -> str:
    return key if repr(key) == quoted(key) and key.isprintable() else quoted(key)
