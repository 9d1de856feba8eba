"""A tree of typed text to a pydantic model, section by section, so that one fault hides no other."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import cycle
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from appliance.site.nodes import Node
from appliance.site.scalars import choices, read_scalar
from drivers.errors import suggestion
from drivers.text.plain import plain_key, quoted

Place = tuple[str | int, ...]

MAX_FAULTS = 1000
FAULTY = object()  # stands for a value whose fault is already noted

_NULLS = ("~", "null", "Null", "NULL")
_LISTS = (list, tuple, set, frozenset, Sequence)


class TooManyFaultsError(Exception):
    pass


class Builder:
    def __init__(self, folder: Path) -> None:
        self.faults: list[tuple[Place, str]] = []
        self.kept: dict[Place, list[int]] = {}  # for lists that lost entries: the numbers of the rest
        self._context = {"folder": folder}

    def section(
        self, node: Node, model: type[BaseModel], place: Place, stand_ins: Mapping[str, object] | None = None
    ) -> Any:
        """The model without its faulty keys, or FAULTY if it cannot do without them."""
        if not isinstance(node.value, dict | None):
            return self._fault(place, f"expected keys such as {', '.join(list(_fields(model))[:3])}")
        data, excused = self._entries(node.value or {}, model, place)
        try:
            return model.model_validate(data, context=self._context)
        except ValidationError as error:
            for detail in error.errors():
                key = detail["loc"][0] if detail["loc"] else None
                if not (key in excused or (key is None and excused)):
                    self._fault(as_written(detail["loc"], self.kept, place), _cause(detail))
                if key in data:
                    del data[key]
                    excused.add(key)
        with suppress(ValidationError):
            return model.model_validate({**(stand_ins or {}), **data}, context=self._context)
        return FAULTY

    def _entries(
        self, entries: dict[str, Node], model: type[BaseModel], place: Place
    ) -> tuple[dict[Any, Any], set[Any]]:
        """A section's values, and the keys whose further faults would only echo one already noted."""
        fields = _fields(model)
        data, excused, lines = {}, set(), dict[str, int]()
        for typed, node in entries.items():
            key, kinds = fields.get(typed) or fields.get(plain_key(typed)) or (typed, None)
            if kinds is None and model.model_config.get("extra") == "forbid":
                hint = suggestion(typed, fields)
                self._fault((*place, typed), _unknown_key(typed, node, hint, fields))
                excused |= {typed, *(name for name in fields if repr(name) in hint and name not in entries)}
            elif key in lines:
                self._fault((*place, typed), f"duplicate key, first given on line {lines[key]}")
            elif not _is_left_out(node, kinds or (Any,)):
                faults_before = len(self.faults)
                if (value := self._value(node, kinds or (Any,), (*place, key))) is not FAULTY:
                    data[key] = value
                if len(self.faults) > faults_before:
                    excused.add(key)
            lines.setdefault(key, node.line)
        return data, excused

    def _value(self, node: Node, kinds: tuple[Any, ...], place: Place) -> Any:
        if isinstance(node.value, list):
            return self._list(node.value, next((k for k in kinds if _shape(k) is list), list), place)
        sections = [kind for kind in kinds if _shape(kind) is BaseModel]
        if isinstance(node.value, dict):
            if sections:
                return self.section(node, max(sections, key=lambda model: _fit(node, model)), place)
            return self._names(node.value, next((k for k in kinds if _shape(k) is dict), dict), place)
        if node.value is None or _is_null(node):
            is_section = sections and not _is_null(node)
            return self.section(node, sections[0], place) if is_section else None
        try:
            return read_scalar(node.value, node.quoted, tuple(kind for kind in kinds if _shape(kind) is str))
        except ValueError as error:
            return self._fault(place, str(error))

    def _list(self, nodes: list[Node], kind: Any, place: Place) -> Any:
        arguments = get_args(kind) or (Any,)
        fixed = get_origin(kind) is tuple and arguments[-1] is not ...
        kinds = cycle(map(_kinds, arguments if fixed else arguments[:1]))
        values = {
            index: self._value(node, own_kinds, (*place, index))
            for index, (node, own_kinds) in enumerate(zip(nodes, kinds, strict=False))
            if node.value is not None
        }
        sound = {index: value for index, value in values.items() if value is not FAULTY}
        if len(sound) < len(nodes):
            self.kept[place] = list(sound)
        return list(sound.values())

    def _names(self, entries: dict[str, Node], kind: Any, place: Place) -> Any:
        key_kinds, kinds = map(_kinds, get_args(kind) or (str, Any))
        pairs = []
        for name, node in entries.items():
            key = self._value(Node(name, 0, quoted=True), key_kinds, (*place, name))
            pairs.append((key, self._value(node, kinds, (*place, name))))
        return {key: value for key, value in pairs if key is not FAULTY and value is not FAULTY}

    def _fault(self, place: Place, cause: str) -> object:
        self.faults.append((place, cause))
        if len(self.faults) > MAX_FAULTS:
            raise TooManyFaultsError
        return FAULTY


def as_written(steps: Place, kept: Mapping[Place, list[int]], start: Place = ()) -> Place:
    """A path through a value, with list entries numbered as in the file, which may have had more of them."""
    for step in steps:
        numbers = kept.get(start, [])
        start += (numbers[step] if isinstance(step, int) and step < len(numbers) else step,)
    return start


@cache
def _fields(model: type[BaseModel]) -> dict[str, tuple[str, tuple[Any, ...]]]:
    """By plain key: the key as pydantic knows it, and the kinds of value that it takes."""
    return {
        plain_key(field.alias or name): (field.alias or name, _kinds(field.annotation))
        for name, field in model.model_fields.items()
    }


def _kinds(annotation: Any) -> tuple[Any, ...]:
    if get_origin(annotation) is Annotated:
        return _kinds(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return tuple(kind for member in get_args(annotation) for kind in _kinds(member))
    return (annotation,)


def _shape(kind: Any) -> type:
    origin = get_origin(kind) or kind
    if origin in _LISTS:
        return list
    if origin in (dict, Mapping):
        return dict
    if isinstance(origin, type) and BaseModel in origin.__mro__:
        return BaseModel
    return NoneType if kind is NoneType else str


def _fit(node: Node, model: type[BaseModel]) -> tuple[int, int, int]:
    """How well a section suits one model of several: by its tag, by its keys, then by what it lacks."""
    assert isinstance(node.value, dict)
    fields = _fields(model)
    known = {plain_key(key): child for key, child in node.value.items() if plain_key(key) in fields}
    tags = sum(plain_key(str(child.value)) in _words(fields[key][1]) for key, child in known.items())
    return tags, len(known), -len(_required(model) - known.keys())


def _words(kinds: tuple[Any, ...]) -> Iterator[str]:
    return (plain_key(str(choice)) for kind in kinds for choice in choices(kind))


def _is_left_out(node: Node, kinds: tuple[Any, ...]) -> bool:
    """A key with nothing after it has its default. But a bare `record:` does ask for that section."""
    if node.value is None:
        return not any(_shape(kind) is BaseModel and not _required(kind) for kind in kinds)
    return (_is_null(node) and NoneType not in kinds) or (node.value == "" and not {str, Any} & {*kinds})


def _required(model: type[BaseModel]) -> set[str]:
    return {
        plain_key(field.alias or name) for name, field in model.model_fields.items() if field.is_required()
    }


def _is_null(node: Node) -> bool:
    return node.value in _NULLS and not node.quoted


def _unknown_key(key: str, node: Node, hint: str, valid: Iterable[str]) -> str:
    if ":" in key and node.value is None:
        return "unknown key; a colon needs a space after it"
    return "unknown key" + (hint or f"; the keys here are {', '.join(valid)}")


def _cause(detail: ErrorDetails) -> str:
    kind, given = detail["type"], detail["input"]
    if kind == "missing":
        return "is required"
    if kind in ("value_error", "assertion_error"):
        return str(detail["ctx"]["error"])
    if kind in ("tuple_type", "list_type"):
        return "expected a list, each entry on a line that starts with '- '"
    if kind in ("model_type", "dict_type"):
        return "expected `key: value` pairs" + (f", not {quoted(given)}" if isinstance(given, str) else "")
    if kind in ("too_short", "string_too_short") and not given:
        return "is empty"
    if isinstance(given, dict | list) and kind.endswith("_type"):
        return "expected a single value"
    subject = f"{given:g}" if isinstance(given, float) else quoted(given) if isinstance(given, str) else given
    return detail["msg"].replace("Input", "it" if isinstance(given, dict | list) else str(subject), 1)
