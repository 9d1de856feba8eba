"""Text files as people save them, and numbers as they type them."""

import codecs
import io
import logging
import math
import re
import unicodedata
from functools import lru_cache
from pathlib import Path
from typing import TextIO

from drivers.errors import Fault, InputError

MAX_TEXT_CHARACTERS = 64 * 2**20  # of a file that is read whole
FALLBACK = "as-windows-1252"  # the error handler for bytes that are not UTF-8

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NOT_WESTERN = re.compile("[\udc80-\udcff]{3}")  # Western words seldom have three such letters in a row
_HEAD_BYTES = 2**16
_LONGEST_NUMBER = 64
_LONGEST_QUOTE = 60


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    # As in Windows, the five bytes with no letter stay apart, so two names never become one.
    letters = (
        bytes([byte]).decode("cp1252", "ignore") or chr(byte)
        for byte in error.object[error.start : error.end]
    )
    return "".join(letters), error.end


codecs.register_error(FALLBACK, _as_windows_1252)


def open_text(path: Path) -> TextIO:
    """Streams a file in UTF-8, UTF-16, UTF-32 or Windows-1252. Every line ends in a plain newline."""
    try:
        stream = path.open("rb", _HEAD_BYTES)
    except OSError as error:
        raise InputError(Fault(path, "", f"cannot be read: {error.strerror}")) from None
    assert isinstance(stream, io.BufferedReader)
    head = stream.peek(_HEAD_BYTES)
    if (encoding := _encoding(head[:64])) != "utf-8-sig":
        return io.TextIOWrapper(stream, encoding, "replace")
    if b"\0" not in head and _NOT_WESTERN.search(head[:-3].decode("utf-8", "surrogateescape")):
        _warn_of_code_page(path)
    return io.TextIOWrapper(stream, encoding, FALLBACK)


@lru_cache(maxsize=256)  # once for a file, however often it is opened
def _warn_of_code_page(path: Path) -> None:
    logging.getLogger(__name__).warning(
        "%s is not UTF-8, and seems not to be Windows-1252 either, so names may be garbled: save it as UTF-8",
        path,
    )


def read_text(path: Path, limit: int = MAX_TEXT_CHARACTERS) -> str:
    with open_text(path) as stream:
        try:
            text = stream.read(limit + 1)
        except UnicodeError as error:
            raise InputError(Fault(path, "", f"is not text: {error}")) from None
    if len(text) > limit:
        raise InputError(Fault(path, "", f"is longer than the limit of {limit:,} characters"))
    return text.removesuffix("\x1a")  # the end-of-file mark of DOS editors


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero in every other byte.
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8-sig"


def parse_number(text: str) -> float:
    """A finite number with a decimal point or a decimal comma. Raises ValueError with the cause."""
    typed = text.strip().replace("−", "-")
    if len(typed) > _LONGEST_NUMBER or not _NUMBER.fullmatch(typed):
        raise ValueError(f"{quoted(text)} is not a number")
    if _THOUSANDS_OR_DECIMALS.fullmatch(typed):
        raise ValueError(
            f"{typed!r} is ambiguous: write {typed.replace(',', '')} or {typed.replace(',', '.')}"
        )
    number = float(typed.replace(",", "."))
    if not math.isfinite(number):
        raise ValueError(f"{typed} is too large")
    return number


def plain_key(name: str) -> str:
    """One spelling for `Rate_Hz`, `rate-hz` and `Rate Hz`."""
    return "_".join(name.lower().replace("-", " ").split())


def folded(name: str) -> str:
    """One spelling of a name, whatever its letter case and however its accents are composed."""
    return unicodedata.normalize("NFKC", name).lower()


def quoted(text: str) -> str:
    """Someone else's text, short and inert enough for a message."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")


def printable(text: str) -> str:
    """Someone else's text in full, with what could act on a terminal or a log written as an escape."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))
