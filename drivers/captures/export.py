"""Results to a file as they come: CSV, Parquet or JSON lines, by the file's extension."""

import csv
import io
import math
import os
import re
import shutil
import sys
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from itertools import compress
from pathlib import Path
from typing import Any, BinaryIO

import orjson

from drivers.captures.archives.opening import archives_in
from drivers.captures.recording import recorded_files
from drivers.errors import Fault, InputError, how_to_install

Columns = Mapping[str, type]  # each column's name, and float, int, bool or str
WriteRow = Callable[[Sequence[Any]], object]

# Parquet keeps a record for each column of each group until the end, so wide tables need large groups.
_ROWS_PER_GROUP, _CELLS_PER_GROUP = 50_000, 10_000_000
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@])")
_OTHER_FORMATS = {".feather", ".gz", ".h5", ".mat", ".npz", ".ods", ".tsv", ".xls", ".xlsx", ".zip"}


def is_table(path: Path) -> bool:
    """Whether the extension asks for rows and columns, rather than JSON lines."""
    return path.suffix.lower() in _TABLES


@contextmanager
def open_table(path: Path, columns: Columns, inputs: Iterable[Path]) -> Iterator[WriteRow]:
    """Gives `write(row)` for a path that `is_table`. None and NaN become empty cells."""
    with _open_output(path, inputs) as file, _TABLES[path.suffix.lower()](path, file, columns) as write:
        yield write


@contextmanager
def open_json_lines(path: Path | None, inputs: Iterable[Path]) -> Iterator[Callable[[Any], object]]:
    """Gives `write(value)`, which goes to standard output where there is no path. NaN becomes null."""
    if path and path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(Fault(path, "", f"cannot write {path.suffix} files; use .csv, .parquet or .jsonl"))
    options = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY
    with _open_output(path, inputs) if path else nullcontext(sys.stdout.buffer) as file:
        yield lambda value: file.write(orjson.dumps(value, option=options))
        file.flush()


@contextmanager
def _open_output(path: Path, inputs: Iterable[Path]) -> Iterator[BinaryIO]:
    """The file takes its name only once it is whole, so a run that fails spoils no earlier result."""
    if path.exists() and not path.is_file():  # a pipe or a device
        with path.open("wb") as file:
            yield file
        return
    _refuse_input(path, inputs)
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        file = draft.open("wb")
    except OSError as error:
        raise InputError(Fault(path, "", f"cannot be written: {error.strerror}")) from error
    try:
        with file:
            yield file
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _refuse_input(path: Path, inputs: Iterable[Path]) -> None:
    if not path.exists():
        return
    for given in inputs:
        for file in (recorded_files(given) or archives_in(given)) if given.is_dir() else [given]:
            if file.exists() and path.samefile(file):
                raise InputError(Fault(path, "", "is also an input; give the output another name"))


@contextmanager
def _csv(path: Path, file: BinaryIO, columns: Columns) -> Iterator[WriteRow]:
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    try:
        yield lambda row: writer.writerow(map(_cell, row))
    finally:
        text.detach()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str):
        # Where a spreadsheet splits at semicolons or tabs, each of them starts a cell too.
        return _FORMULA_START.sub("'", value)
    return value


@contextmanager
def _parquet(path: Path, file: BinaryIO, columns: Columns) -> Iterator[WriteRow]:
    try:
        import numpy as np
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError as error:
        cause = f"Parquet needs pyarrow: {how_to_install('parquet')}, or write .csv"
        raise InputError(Fault(path, "", cause)) from error

    types = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}
    schema = pa.schema([(name, types[kind]) for name, kind in columns.items()])
    is_float = [kind is float for kind in columns.values()]
    is_other = [kind is not float for kind in columns.values()]
    floats, others = array("d"), list[tuple[Any, ...]]()  # a float in an array takes a quarter of the room

    def flush() -> None:
        float_columns = iter(np.array(floats).reshape(len(others), -1).T)
        other_columns = zip(*others, strict=True)
        arrays = [
            pa.array(next(float_columns if kind is float else other_columns), types[kind], from_pandas=True)
            for kind in columns.values()
        ]
        writer.write_batch(pa.record_batch(arrays, schema=schema))
        del floats[:], others[:]

    def write(row: Sequence[Any]) -> None:
        floats.extend([math.nan if value is None else value for value in compress(row, is_float)])
        others.append(tuple(compress(row, is_other)))
        if len(others) == _ROWS_PER_GROUP or len(others) * len(columns) >= _CELLS_PER_GROUP:
            flush()

    texts = [name for name, kind in columns.items() if kind is str]
    with pq.ParquetWriter(file, schema, use_dictionary=texts) as writer:
        yield write
        if others:
            flush()


_TABLES = {".csv": _csv, ".parquet": _parquet, ".pq": _parquet}
