"""Which files are archives, by their content, and each as a table."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from drivers.captures.archives.comtrade_record import beside, open_comtrade
from drivers.captures.archives.parquet import open_parquet
from drivers.captures.sniff import is_hex, text_in
from drivers.captures.source import GZIP_MAGIC, read_blocks
from drivers.errors import InputError
from drivers.text.tables import Table, open_table

SUFFIXES = {".csv", ".tsv", ".parquet", ".pq", ".xlsx", ".cfg", ".cff"}  # that are looked for in a folder

_COMTRADE = re.compile(rb"--- *file type|[^\r\n]*[\r\n]+ *\d+ *, *\d+ *A *, *\d+ *D", re.IGNORECASE)
_SEPARATOR = re.compile(rb"[,;\t|]")


def archives_in(folder: Path) -> list[Path]:
    named = (
        path for path in folder.iterdir() if Path(path.name.lower().removesuffix(".gz")).suffix in SUFFIXES
    )
    return sorted(
        path for path in named if path.is_file() and not path.name.startswith(".") and is_archive(path)
    )


def leading_file(path: Path) -> Path:
    """A COMTRADE record's .dat file stands for its .cfg."""
    cfg = beside(path, ".cfg") if path.suffix.lower() == ".dat" else None
    return cfg if cfg and _opener(cfg) is open_comtrade else path


def is_archive(path: Path) -> bool:
    return _opener(path) is not None


@contextmanager
def open_archive(path: Path) -> Iterator[Table]:
    opener = _opener(path) or open_table
    with path.open("rb") as file:
        is_packed = file.read(3) == GZIP_MAGIC
    if not is_packed:
        yield opener(path)
        return
    with TemporaryDirectory() as folder:  # a table is read more than once
        with (unpacked := Path(folder, path.stem)).open("wb") as copy:
            copy.writelines(read_blocks(path, Counter()))
        try:
            yield opener(unpacked)
        except InputError as error:
            raise InputError(*(fault._replace(source=path) for fault in error.faults)) from None


def _opener(path: Path) -> Callable[[Path], Table] | None:
    head = next(read_blocks(path, Counter()), b"") if path.is_file() else b""
    if head.startswith(b"PAR1"):
        return open_parquet
    if head.startswith(b"PK\x03\x04") and path.suffix.lower() == ".xlsx":
        return open_table
    if _COMTRADE.match(head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")):
        return open_comtrade
    lines = text_in(head).splitlines()
    # JSON, YAML and hex dumps have commas too.
    if not lines or is_hex(lines[0]) or lines[0].startswith((b"{", b"[")):
        return None
    is_row = (len(_SEPARATOR.findall(line)) > 1 and b"{" not in line and b": " not in line for line in lines)
    return open_table if any(is_row) else None
