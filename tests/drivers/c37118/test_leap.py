from dataclasses import replace

import pytest

from drivers.c37118.leap import OCCURRED, PENDING, REMOVED
from drivers.c37118.stream import StreamDecoder
from tests.drivers.c37118.examples import NOON, PLAIN, frame

NEW_YEAR = 1_483_228_800  # 2017-01-01, which a leap second came before


def leaps(stamps, rate=60):
    configuration = replace(PLAIN, data_rate=rate)
    data = b"".join(frame(configuration, time, time_quality=flags) for time, flags in stamps)
    return [sample.in_leap_second for sample in StreamDecoder([configuration]).feed(data)]


@pytest.mark.parametrize("rate", [1, 2, 60])
@pytest.mark.parametrize("repeated", [NEW_YEAR - 1, NEW_YEAR])
@pytest.mark.parametrize(
    "flags", [(PENDING, PENDING | OCCURRED, OCCURRED), (PENDING, PENDING, OCCURRED), (0, 0, 0)]
)
def test_only_the_second_pass_over_a_soc_is_the_leap_second(rate, repeated, flags):
    seconds = zip([repeated, repeated, repeated + 1], flags, strict=True)
    stamps = [(soc + k / rate, flag) for soc, flag in seconds for k in range(rate)]
    assert leaps(stamps, rate) == [False] * rate + [True] * rate + [False] * rate


def test_flags_show_a_leap_second_whose_first_frames_were_lost():
    assert leaps([(NOON + 0.1, PENDING), (NOON + 0.5, OCCURRED)]) == [False, True]


@pytest.mark.parametrize(
    "stamps",
    [
        [(NOON + 0.9, 0), (NOON, 0)],
        [(NEW_YEAR + 0.2, 0), (NEW_YEAR + 0.1, 0), (NEW_YEAR + 0.1, 0)],
        [(NEW_YEAR - 1.1, REMOVED | PENDING), (NEW_YEAR, REMOVED | OCCURRED)],
    ],
    ids=["a clock that steps back", "reordered and repeated frames", "a removed second"],
)
def test_what_is_no_added_second(stamps):
    assert not any(leaps(stamps))
