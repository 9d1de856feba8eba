import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.captures.timeline import Timeline
from tests.drivers.captures.making import START

PERIOD = 0.02
TRUE = [START + k * PERIOD for k in range(1000)]


def arrivals(times, batch=300):
    stamps = [(time, PERIOD) for time in times]
    timeline = Timeline(lambda: stamps)
    return [a for k in range(0, len(stamps), batch) for a in timeline.arrivals(stamps[k : k + batch])]


def shifted(times, first, end, by):
    return [time + by * (first <= k < end) for k, time in enumerate(times)]


def close_to(times):
    return pytest.approx(times, abs=1e-4, rel=0)


def test_steady_stamps_are_the_arrivals_and_need_no_survey():
    timeline = Timeline(lambda: pytest.fail("the file was read again"))
    assert timeline.arrivals([(time, PERIOD) for time in TRUE]) == TRUE


@pytest.mark.parametrize("by", [0.5, -0.5, 5, -5, 3600, -3600, 1e9, -START])
@pytest.mark.parametrize("span", [(1, 2), (500, 501), (400, 450), (10, 990), (310, 998)])
def test_a_clock_that_jumps_away_and_back(span, by):
    assert arrivals(shifted(TRUE, *span, by)) == close_to(TRUE)


@pytest.mark.parametrize("by", [3600, -3600, 1e9, -START])
@pytest.mark.parametrize("frame", [0, 999])
def test_a_wild_stamp_at_either_end(frame, by):
    assert arrivals(shifted(TRUE, frame, frame + 1, by)) == close_to(TRUE)


@pytest.mark.parametrize(("frames", "by"), [(450, -START), (100, 3600)])
def test_a_clock_that_is_set_after_the_start(frames, by):
    assert arrivals(shifted(TRUE, 0, frames, by)) == close_to(TRUE)


@pytest.mark.parametrize("gap", [0.1, 30, 3600, 30 * 86_400])
@pytest.mark.parametrize("at", [2, 500, 998])
def test_a_real_gap_stays(at, gap):
    times = shifted(TRUE, at, 1000, gap)
    assert arrivals(times) == times


@pytest.mark.parametrize("gap", [100, 86_400])
def test_single_frames_between_gaps_stay(gap):
    times = shifted(shifted(shifted(TRUE, 500, 1000, gap), 501, 1000, gap), 502, 1000, gap)
    assert arrivals(times) == times


@pytest.mark.parametrize("by", [-300, 300, 1e8])
@pytest.mark.parametrize("wild", [200, 399, 400, 700])
def test_a_gap_and_a_wild_stamp_together(wild, by):
    times = shifted(TRUE, 400, 1000, 600)
    read = arrivals(shifted(times, wild, wild + 1, by))
    del read[wild], times[wild]
    assert read == close_to(times)


def test_a_clock_that_steps_back_for_good_keeps_its_pace():
    assert arrivals(shifted(TRUE, 400, 1000, -3600)) == close_to(TRUE)


def test_a_backlog_sent_again_leaves_what_follows_on_time():
    assert arrivals(TRUE[:200] + TRUE[100:]) == TRUE[:200] + [TRUE[199]] * 100 + TRUE[200:]


def test_a_run_of_random_stamps_longer_than_the_look_back():
    times = TRUE[:400] + [(k * 2_654_435_761) % 2**32 for k in range(1, 201)] + TRUE[600:]
    assert arrivals(times) == close_to(TRUE)


@given(st.lists(st.floats(0, 2**32) | st.sampled_from(TRUE[:20])), st.integers(1, 9))
def test_arrivals_never_go_back(times, batch):
    read = arrivals(times, batch)
    assert len(read) == len(times)
    assert read == sorted(read)
