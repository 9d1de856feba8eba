import math
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.text.times import parse_time, possible_times

BERLIN = ZoneInfo("Europe/Berlin")
TIME = 1736874330  # 2025-01-14 17:05:30 UTC


@pytest.mark.parametrize(
    "spelled",
    [
        TIME,
        TIME * 1000,
        TIME * 10**9,
        str(TIME),
        f"{TIME}.0",
        "2025-01-14T17:05:30Z",
        "2025-01-14t17:05:30.000000000z",
        "2025-01-14T17:05:30.000000Z+0000",
        "2025-01-14T18:05:30.000000Z+0100",
        "2025-01-14T12:05:30-05:00",
        "2025-01-14 17:05:30 UTC",
        "2025-01-14 18:05:30",
        "2025/01/14 18:05:30",
        "14.01.2025 18:05:30",
        "14/01/2025 18:05:30",
        "1/14/2025, 6:05:30 PM",
        "20250114T170530Z",
        "20250114180530",
        "250114180530W",
        "Tue, 14 Jan 2025 17:05:30 GMT",
        "Tue, 14 Jan 2025 18:05:30 +0100",
        "Tue Jan 14 18:05:30 2025",
        "Tue Jan 14 2025 18:05:30 GMT+0100 (Central European Standard Time)",
        "Tue Jan 14 2025 12:05:30 GMT-0500 (Eastern Standard Time)",
        "Jan 14, 2025 6:05:30 PM",
        "/Date(1736874330000)/",
    ],
)
def test_spellings(spelled):
    assert parse_time(spelled, BERLIN) == TIME


def test_the_end_of_a_day_and_microseconds():
    assert parse_time("2025-01-14 24:00") == parse_time("2025-01-15")
    assert parse_time("2025-01-14T17:05:30.620434Z+0000") == TIME + 0.620434


@pytest.mark.parametrize(
    ("spelled", "apart"), [("2025-10-26T02:30:00", 3600), ("01/02/2025 00:00", 30 * 86400)]
)
def test_a_time_with_two_meanings(spelled, apart):
    first, second = sorted(possible_times(spelled, BERLIN))
    assert second - first == apart
    with pytest.raises(ValueError, match="ambiguous"):
        parse_time(spelled, BERLIN)


def test_dsmr_says_which_autumn_hour_it_means():
    assert parse_time("251026023015W", BERLIN) - parse_time("251026023015S", BERLIN) == 3600


@pytest.mark.parametrize("spelled", [None, True, -1, math.nan, 1e30, "", "soon", "2025-02-30 10:00", [TIME]])
def test_what_is_no_time(spelled):
    with pytest.raises(ValueError, match="not a time"):
        parse_time(spelled)


@given(st.text() | st.text("0123456789-+:./ TZ,APM") | st.floats() | st.integers() | st.datetimes().map(str))
def test_anything_gives_finite_times_or_none(spelled):
    assert all(map(math.isfinite, possible_times(spelled, BERLIN)))
