"""One typed word to the kind of value that its key asks for."""

import re
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from drivers.errors import suggestion
from drivers.text.plain import parse_number, plain_key, quoted

_YES, _NO = ("true", "yes", "on", "y", "1"), ("false", "no", "off", "n", "0")
_INTEGER = re.compile(r"[+-]?\d{1,40}|0[xX][0-9a-fA-F]{1,16}", re.ASCII)


def read_scalar(text: str, in_quotes: bool, kinds: tuple[Any, ...]) -> object:
    """The first of `kinds` that the text can be, with text itself the last resort. Raises ValueError."""
    if Any in kinds:
        return text if in_quotes else _guess(text)
    failures = []
    for kind in kinds:
        if kind is not str:
            try:
                return _read(text.strip(), kind)
            except ValueError as failure:
                failures.append(failure)
    if failures and str not in kinds:
        raise failures[0]
    return text


def choices(kind: Any) -> tuple[Any, ...]:
    if get_origin(kind) is Literal:
        return get_args(kind)
    return tuple(member.value for member in kind) if isinstance(kind, type) and issubclass(kind, Enum) else ()


def _read(text: str, kind: Any) -> object:
    if kind is float:
        return parse_number(text)
    if kind is int:
        return _whole_number(text)
    if kind is bool:
        if text.lower() not in _YES + _NO:
            raise ValueError(f"{quoted(text)} is neither true nor false")
        return text.lower() in _YES
    if kind is Path:
        if not text or not text.isprintable():
            raise ValueError(f"{quoted(text)} is not a file name")
        return text.replace("\\", "/")
    return _choose(text, choices(kind)) if choices(kind) else text


def _whole_number(text: str) -> int:
    if _INTEGER.fullmatch(text):
        return int(text, 16 if "x" in text.lower() else 10)
    if not (number := parse_number(text)).is_integer():
        raise ValueError(f"{text} is not a whole number")
    return int(number)


def _choose(text: str, valid: tuple[Any, ...]) -> object:
    if text in valid:  # mW is not MW
        return text
    for choice in valid:
        if plain_key(str(choice)) == plain_key(text) or choice == _guess(text):
            return choice
    names = [str(choice) for choice in valid]
    raise ValueError(f"{quoted(text)} is not one of {', '.join(names)}{suggestion(text, names)}")


def _guess(text: str) -> object:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    with suppress(ValueError):
        return _whole_number(text) if _INTEGER.fullmatch(text) else parse_number(text)
    return text
