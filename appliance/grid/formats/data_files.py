"""The load shapes and curves that a script keeps in files, made fit for OpenDSS to read."""

import re
from collections.abc import Callable
from pathlib import Path

from appliance.grid.formats.statements import Word, enclose, join_words, split_words
from drivers.text.plain import read_text

_TEXT_FILES = {"csvfile", "file", "pqcsvfile"}
_FILES = _TEXT_FILES | {"dblfile", "sngfile"}
_ARRAY_IN_FILE = re.compile(r".\s*(file|dbl\w*|sng\w*)\s*=", re.IGNORECASE)


def with_readable_file(word: Word, find: Callable[[str], Path], scratch: Callable[[], Path]) -> Word:
    """`csvfile=...` or `mult=(file=...)` with a path that OpenDSS can open; any other word as it is."""
    if word.name in _FILES:
        path = find(word.value)
        return Word(word.name, enclose(str(plain_table(path, scratch) if word.name in _TEXT_FILES else path)))
    if _ARRAY_IN_FILE.match(word.written):
        file, *rest = split_words(word.value.strip())
        name = next((name for name in ("dblfile", "sngfile") if name[0] == file.name[0].lower()), "file")
        while rest and not rest[0].name:  # a path with spaces and no quotes
            file = Word(name, f"{file.written} {rest.pop(0).written}")
        file = with_readable_file(Word(name, file.written), find, scratch)
        return Word(word.name, enclose(join_words([file, *rest])))
    return word


def plain_table(path: Path, scratch: Callable[[], Path]) -> Path:
    """The file itself if it is plain UTF-8 with commas and no blank rows, or else a copy that is."""
    rows = [row for row in read_text(path).split("\n") if row.strip(" \t\r,;")]
    if rows and ";" in rows[-1].partition("!")[0]:  # a spreadsheet whose decimal mark is the comma
        rows = [row.replace(",", ".").replace(";", ",") for row in rows]
    plain = "\n".join(rows).encode()
    if plain == path.read_bytes().replace(b"\r\n", b"\n").removesuffix(b"\n"):
        return path
    copy = scratch() / path.name
    copy.write_bytes(plain + b"\n")
    return copy
