from contextlib import suppress

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.mqtt.payloads import MAX_JSON_DEPTH, MAX_PAYLOAD_BYTES, PayloadError, parse_json


def test_words_for_no_value_read_as_null_outside_strings():
    payload = b'\xef\xbb\xbf{"a": nan, "b": -Infinity, "c": None, "d": "\\" NaN", "e": "\xb0C"}\0'
    assert parse_json(payload) == {"a": None, "b": None, "c": None, "d": '" NaN', "e": "\ufffdC"}


def test_nesting_up_to_the_limit_and_any_width():
    assert parse_json(b"[" * MAX_JSON_DEPTH + b"]" * MAX_JSON_DEPTH)
    assert len(parse_json(orjson.dumps([[]] * 1000))) == 1000


@pytest.mark.parametrize(
    "payload",
    [
        b"[" * (MAX_JSON_DEPTH + 1) + b"]" * (MAX_JSON_DEPTH + 1),
        b"[" * 30_000 + b"]" * 30_000,
        b'"' + b"x" * MAX_PAYLOAD_BYTES + b'"',
        b'"\\' * 30_000,
        b"1e999",
        b"",
    ],
    ids=["deep", "very deep", "long", "open strings", "infinite", "empty"],
)
def test_refused(payload):
    with pytest.raises(PayloadError):
        parse_json(payload)


@given(st.binary() | st.text('[]{}":,\\ nan1e-').map(str.encode))
def test_any_bytes_give_plain_json_or_a_payload_error(payload):
    with suppress(PayloadError):
        value = parse_json(payload)
        assert orjson.loads(orjson.dumps(value)) == value
