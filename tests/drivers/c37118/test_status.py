import pytest

from drivers.c37118.status import stat_in_words, time_quality_in_words


@pytest.mark.parametrize(
    ("stat", "words"),
    [
        (0x0000, "data good; time error not reported"),
        (0x6080, "device error; not synchronised to UTC; time error under 1 µs"),
        (0x8200, "test mode or filled-in data; altered after the PMU; time error not reported"),
        (
            0x01F0,
            "data good; time error over 10 ms or unknown; clock unlocked for over 1000 s",
        ),
        (0x0C44, "data good; configuration changing; triggered (frequency); time error under 100 ns"),
        (0x0809, "data good; triggered (user cause 9); time error not reported"),
        (0xFFFF, "no data: a concentrator's filler"),
    ],
)
def test_stat_in_words(stat, words):
    assert "; ".join(stat_in_words(stat)) == words


@pytest.mark.parametrize(
    ("quality", "words"),
    [
        (0x00, "clock locked"),
        (0x04, "clock unlocked, within 1 µs of UTC"),
        (0x0B, "clock unlocked, within 10 s of UTC"),
        (0x0C, "clock failed"),
        (0x10, "clock locked; a leap second is about to be added"),
        (0x6F, "clock failed; a leap second was removed"),
    ],
)
def test_time_quality_in_words(quality, words):
    assert "; ".join(time_quality_in_words(quality)) == words
