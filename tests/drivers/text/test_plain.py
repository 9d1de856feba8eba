import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.text.plain import parse_number, printable, printable_lines, quoted, read_text

TEXT = "site: Müller – Süd €\nfeeder: a.dss\n"  # noqa: RUF001


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_usual_encoding_gives_the_same_text(tmp_path, encoding, newline):
    (path := tmp_path / "file").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


def test_windows_1252_far_into_a_file(tmp_path):
    (path := tmp_path / "file").write_bytes(b"a\n" * 50_000 + "ü".encode("cp1252"))
    assert read_text(path).endswith("a\nü")


def test_a_file_that_is_missing_a_folder_or_too_long_is_bad_input(tmp_path):
    (tmp_path / "long").write_text("x" * 11)
    for name, cause in [("none", "No such file"), (".", "Is a directory"), ("long", "limit of 10")]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name, limit=10)


@given(data=st.binary())
def test_any_bytes_read_as_text(tmp_path_factory, data):
    (path := tmp_path_factory.getbasetemp() / "any-text").write_bytes(data)
    assert "\r" not in read_text(path)


@pytest.mark.parametrize(
    ("typed", "number"),
    [("1e-4", 1e-4), ("010", 10), (" 0,7 ", 0.7), ("0,001", 0.001), ("−2.5", -2.5), ("1234,567", 1234.567)],
)
def test_numbers_as_typed(typed, number):
    assert parse_number(typed) == number


@pytest.mark.parametrize("typed", ["1,000", "1,234.5", "nan", "inf", "1e999", "", "1:30", "5 kW"])
def test_what_is_not_plainly_a_number_is_refused(typed):
    with pytest.raises(ValueError, match=r"ambiguous|not a number|too large"):
        parse_number(typed)


def test_quoted_text_is_short_and_has_no_control_characters():
    assert quoted("\x1b[2J" + "x" * 1000).isprintable()
    assert len(quoted("x" * 1000)) < 70


def test_control_characters_are_shown_and_do_not_act():
    assert printable("Süd\x1b[2J\n") == r"Süd\x1b[2J\n"
    assert printable_lines("a\r\nb") == "a\\r\nb"
