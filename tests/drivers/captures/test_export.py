import csv
import math
import sys

import numpy as np
import pytest

from drivers.captures import export
from drivers.captures.export import open_json_lines, open_table
from drivers.errors import InputError

COLUMNS = {"time": float, "name": str, "count": int, "good": bool}


def write_table(path, rows, columns=COLUMNS, inputs=()):
    with open_table(path, columns, inputs) as write:
        for row in rows:
            write(row)
    return path


def test_csv_keeps_numbers_exact_and_leaves_absent_ones_empty(tmp_path):
    rows = [(np.float64(-0.1), 'é, "x"', -3, True), (math.nan, None, None, False)]
    text = write_table(tmp_path / "t.CSV", rows).read_text(encoding="utf-8")
    assert text == 'time,name,count,good\n-0.1,"é, ""x""",-3,True\n,,,False\n'


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1", "a\n=1"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_text_cannot_become_a_formula(tmp_path, text, delimiter):
    path = write_table(tmp_path / "t.csv", [("a", text)], {"first": str, text: str})
    with path.open(newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
    assert any(text[-1] in cell for cell in cells)
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)


def test_parquet_is_typed_and_written_in_groups(tmp_path, monkeypatch):
    parquet = pytest.importorskip("pyarrow.parquet")
    monkeypatch.setattr(export, "_CELLS_PER_GROUP", 8)
    rows = [(math.nan, None, None, None), (None,) * 4, (1.5, "=a", 2, True)]
    file = parquet.ParquetFile(write_table(tmp_path / "t.parquet", rows))
    assert file.num_row_groups == 2
    assert [tuple(row.values()) for row in file.read().to_pylist()] == [(None,) * 4] * 2 + rows[2:]
    assert parquet.read_table(write_table(tmp_path / "none.parquet", [])).column_names == list(COLUMNS)


def test_parquet_without_pyarrow_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"\.\[parquet\]"):
        write_table(tmp_path / "t.parquet", [])
    assert not list(tmp_path.iterdir())


def test_json_lines_take_arrays_and_have_no_nan(tmp_path):
    with open_json_lines(tmp_path / "t.jsonl", []) as write:
        write({"a": np.array([1.0, math.nan])})
        write({})
    assert (tmp_path / "t.jsonl").read_text() == '{"a":[1.0,null]}\n{}\n'


def test_a_format_that_we_do_not_write_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"use \.csv"), open_json_lines(tmp_path / "t.xlsx", []):
        pass


def test_an_input_is_never_overwritten_under_any_name(tmp_path):
    given = tmp_path / "phasoredge-000001-20260101T000000Z.jsonl"
    given.write_text("precious")
    (tmp_path / "soft.csv").symlink_to(given)
    (tmp_path / "hard.csv").hardlink_to(given)
    for name in ("soft.csv", "hard.csv"):
        for inputs in ([given], [tmp_path]):
            with pytest.raises(InputError, match="also an input"):
                write_table(tmp_path / name, [], inputs=inputs)
    assert given.read_text() == "precious"


def test_a_failed_run_leaves_the_earlier_output(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("earlier")
    with pytest.raises(ZeroDivisionError):
        write_table(path, ((1 / k, "", 0, True) for k in (1, 0)))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"t\.csv: cannot be written"):
        write_table(tmp_path / "absent" / "t.csv", [])
