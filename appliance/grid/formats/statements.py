"""An OpenDSS script cut into statements and words: as much syntax as screening it takes."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from appliance.grid.formats.engine import Keywords
from drivers.errors import Fault, InputError, suggestion

MAX_FAULTS = 20  # told at once

_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_BARE = r"(?:[^\s,=!/]+|/(?!/))*+"
_QUOTED = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?"""
_WORD = re.compile(rf"""(?:!|//).*|(?=\S)(?:(?!["'(\[{{])({_BARE})\s*=\s*)?({_QUOTED}|{_BARE})(\s*,?\s*)""")
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u201c": '"', "\u201d": '"'})


# Is told the kind and the cause of a slip that OpenDSS passes over. If it returns, so do we.
Slip = Callable[[str, str], None]


class Statement(NamedTuple):
    file: Path
    place: str
    text: str

    def fault(self, cause: str) -> Fault:
        return Fault(self.file, self.place, cause)


class Word(NamedTuple):
    name: str  # empty where the value stands alone
    written: str  # the value with its quotes or brackets
    gap: str = " "  # what parts it from the next word

    @property
    def value(self) -> str:
        closer = _CLOSERS.get(self.written[:1])
        if closer is None:
            return self.written
        if not self.written[1:].endswith(closer):
            raise ValueError(f"the {self.written[0]} of {self.written[:30]!r} is never closed")
        return self.written[1:-1]


def split_statements(
    file: Path, text: str, forgive: Callable[[str, Fault], None] | None = None
) -> Iterator[Statement]:
    """Each line that is no comment. As in OpenDSS, a block comment takes whole lines."""

    def slip(fault: Fault) -> None:
        if forgive is None:
            raise InputError(fault)
        forgive(fault.cause, fault)

    comment: Statement | None = None
    for number, line in enumerate(text.translate(_TYPOGRAPHY).split("\n"), start=1):
        statement = Statement(file, f"line {number}", line.strip())
        if comment is None and statement.text.startswith("/*"):
            comment = statement
        if comment is None:
            if statement.text and not statement.text.startswith(("!", "//")):
                yield statement
        elif "*/" in line:
            comment = None
            if any(word.name for word in split_words(line.partition("*/")[2])):
                slip(statement.fault("OpenDSS skips what follows */; give it a line of its own"))
    if comment:
        slip(comment.fault("this /* is never closed, so it hides the rest of the file"))


def split_words(text: str) -> list[Word]:
    return [Word(*groups) for groups in _WORD.findall(text) if any(groups)]


def join_words(words: Iterable[Word]) -> str:
    return " ".join(f"{name}={written}" if name else written for name, written, _ in words)


def spell_out(words: list[Word], keywords: Keywords, what: str, slip: Slip) -> list[Word]:
    """Gives each word its full name, whether that was cut short or left to the word's position."""
    spelled: list[Word] = []
    for name, written, gap in words:
        last = spelled[-1] if spelled else Word("", "")
        if not written:
            slip("no value", f"{name or 'a comma'} has no value, so OpenDSS skips the rest of the line")
            break
        if (closer := _CLOSERS.get(written[0])) and not written[1:].endswith(closer):
            slip("bracket", f"the {written[0]} of {written[:30]!r} is never closed")
            written += closer
        if not name and last.gap == "," and last.written.lstrip("-").isdigit() and written.isdigit():
            slip("comma", f"{last.name}={last.written},{written} is two values; decimals take a point")
        meaning = keywords.meaning(name) if name else keywords.after(last.name)
        if meaning is None:
            raise ValueError(f"unknown {what} {name or written!r}{suggestion(name, keywords.names)}")
        spelled.append(Word(meaning, written, gap))
    return spelled


def enclose(text: str) -> str:
    for opener, closer in _CLOSERS.items():
        if closer not in text:
            return opener + text + closer
    raise ValueError(f"OpenDSS has no way to quote {text!r}")
