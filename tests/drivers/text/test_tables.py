from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.text.sheets import MAX_LINE_CHARACTERS
from drivers.text.tables import read_table


@pytest.fixture
def table(tmp_path):
    def read(text, required=("topic",)):
        (path := tmp_path / "list.csv").write_text(text, newline="")
        return list(read_table(path, required))

    return read


@pytest.mark.parametrize("required", [(), ("topic",)])
@pytest.mark.parametrize(
    "text",
    [
        "topic,load\na/1,010\nb,\n",
        '"Topic"; "LOAD"\r\n a/1 ;"010"\r\nb',
        "topic\tload\t\n\na/1\t010\t\n\t\t\nb\n",
        "sep=;\ntopic;load\na/1;010\nb;\n",
        "Meters of north-1,\n\ntopic,load\na/1,010\n# next street\ntopic,load\nb,\n",
    ],
)
def test_the_same_rows_however_saved(table, text, required):
    assert [row.cells for row in table(text, required)] == [
        {"topic": "a/1", "load": "010"},
        {"topic": "b", "load": ""},
    ]


def test_no_entry_of_a_list_passes_for_units_a_total_or_a_footnote(table):
    rows = table("topic,load,unit,time,\na,x,W,ts\nb,y,kW,\ntotal,,,\nc\n")
    assert [row.cells["topic"] for row in rows] == ["a", "b", "total", "c"]


def test_rows_know_their_lines(table):
    assert [row.line for row in table('Title\ntopic,note\n\na,"two\nlines"\nb,\n')] == [4, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("topik,load\n", "no column 'topic'; did you mean 'topik'"),
        ("topic,Topic\n", "line 1: duplicate column"),
        ("topic,error\na,0,01\n", "line 2: more cells than headings"),
        ('topic,note\na,"open\nb,x\n', "line 2: not CSV"),
        ("PK\x03\x04", "save it as CSV"),
        pytest.param("topic\n" + "x" * MAX_LINE_CHARACTERS, "line 2: longer than the limit", id="long"),
    ],
)
def test_faults(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text)


@given(data=st.binary() | st.text('ab,;"\n\r\0 ').map(str.encode))
def test_any_bytes_give_rows_or_an_input_error(tmp_path_factory, data):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_bytes(b"topic,load\n" + data)
    with suppress(InputError):
        assert all("topic" in row.cells for row in read_table(path, ["topic"]))
