"""The cells of a CSV file or a workbook, line by line. It knows nothing of headings."""

import csv
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from drivers.errors import Fault, InputError, how_to_install
from drivers.text.plain import open_text

MAX_LINE_CHARACTERS = 2**20
MAX_WORKBOOK_BYTES = 256 * 2**20  # unpacked
SEPARATORS = ",;\t|"

_END = "# \0"  # follows the last line as a comment, unless an open quote swallows it
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Record(NamedTuple):
    line: int
    cells: list[str]  # trimmed


def is_workbook(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(4) in (_ZIP, _OLD_EXCEL)
    except OSError:
        return False  # reading it as text says why


def first_records(path: Path, count: int) -> dict[str, list[Record]]:
    """The first lines as each separator would split them. A workbook's separator is empty."""
    if is_workbook(path):
        return {"": list(islice(_sheet(path), count))}
    lines = list(enumerate(islice(_lines(path), count), 1))
    return {
        separator: [
            Record(number, split_line(line, separator))
            for number, line in lines
            if not line.lower().lstrip('"').startswith("sep=")  # Excel's hint
        ]
        for separator in SEPARATORS
    }


def records_after(path: Path, separator: str, start: int) -> Iterator[Record]:
    """Streams what follows line `start`. Raises InputError."""
    if not separator:
        yield from islice(_sheet(path), start, None)
        return
    lines = chain(islice(_lines(path), start, None), [_END])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells != [_END]:
                    raise csv.Error("a double quote is never closed")
                return
            yield Record(line, [cell.strip() for cell in cells])
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(Fault(path, f"line {line}", f"not CSV: {error}")) from None


def _lines(path: Path) -> Iterator[str]:
    with open_text(path) as stream:
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_CHARACTERS), ""), 1):
            if len(line) == MAX_LINE_CHARACTERS:
                cause = f"longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
                raise InputError(Fault(path, f"line {number}", cause))
            yield line.removesuffix("\x1a")  # the end-of-file mark of DOS editors


def split_line(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return []


def _sheet(path: Path) -> Iterator[Record]:
    """The sheet that was showing when the workbook was saved."""
    try:
        with zipfile.ZipFile(path) as archive:
            archive.getinfo("xl/workbook.xml")
            size = sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, KeyError):
        raise InputError(
            Fault(path, "", "is an archive, or a workbook but not .xlsx: save it as CSV")
        ) from None
    if size > MAX_WORKBOOK_BYTES:
        cause = f"unpacks to more than the limit of {MAX_WORKBOOK_BYTES >> 20} MiB: save it as CSV"
        raise InputError(Fault(path, "", cause))
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            Fault(path, "", f"is a workbook: save it as CSV, or {how_to_install('xlsx')}")
        ) from None
    with path.open("rb") as stream:  # given a name, openpyxl would judge the file by its suffix
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles
                sheet = openpyxl.load_workbook(stream, read_only=True, data_only=True).active
            sheet.reset_dimensions()  # many exporters declare a sheet of one cell
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                yield Record(line, [_as_text(value) for value in values])
        except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
            raise InputError(Fault(path, "", f"is a damaged workbook: {error}")) from None


def _as_text(value: object) -> str:
    if isinstance(value, timedelta):  # a time of day such as 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")  # a date may have its clock in another column
    return "" if value is None else str(value).strip()
