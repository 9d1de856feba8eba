"""A Parquet file as a table, a batch of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from drivers.errors import Fault, InputError, how_to_install
from drivers.text.headings import column_of
from drivers.text.sheets import Record
from drivers.text.tables import Table

BATCH_CELLS = 100_000


class _ParquetTable(Table):
    def records(self) -> Iterator[Record]:
        """A row's number stands for its line."""
        with _opened(self.path) as file:
            batches = file.iter_batches(max(BATCH_CELLS // len(self.columns), 1), use_threads=False)
            rows = (row for batch in batches for row in zip(*map(_texts, batch.columns), strict=True))
            yield from (Record(number, list(row)) for number, row in enumerate(rows, 1))


def open_parquet(path: Path) -> Table:
    with _opened(path) as file:
        # That is how pandas stores an index with no name.
        names = ["" if name.startswith("__index_level_") else name for name in file.schema_arrow.names]
    table = _ParquetTable(path, ",", tuple(map(column_of, range(len(names)), names)), (), 0, 0, ())
    return replace(table, first=next((tuple(cells) for _, cells in table.records()), ()))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(Fault(path, "", f"Parquet needs pyarrow: {how_to_install('parquet')}")) from None
    try:
        with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        raise InputError(Fault(path, "", f"cannot be read as Parquet: {error}")) from None


def _texts(array: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_timestamp(array.type):
        array = array.cast(pa.timestamp("us", array.type.tz), safe=False)  # as fine as a datetime
    return ["" if value is None else str(value).strip() for value in array.to_pylist()]
