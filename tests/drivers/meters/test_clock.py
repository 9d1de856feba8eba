from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from drivers.text.times import parse_time
from tests.drivers.meters.bench import Bench, T


def times(bench, sent, interval_s=0):
    """Sends each (arrival, stamp) with a power of its own."""
    return [t for n, (at, stamp) in enumerate(sent) for t, _ in bench.report(at, stamp, 1 + n, interval_s)]


@pytest.mark.parametrize(
    ("delay", "interval_s"), [(45, 300), (3600, 300), (7230, 300), (90_000, 300), (600, 0)]
)
def test_a_late_reading_keeps_its_time(delay, interval_s):
    bench = Bench()
    assert times(bench, [(t + delay, t) for t in (0, 300, 600)], interval_s) == [0, 300, 600]
    assert bench.problems == ({"late": 3} if delay > 1500 else {})


@pytest.mark.parametrize("interval_s", [0, 300])
def test_a_backlog_after_an_outage_keeps_its_times(interval_s):
    stamps = list(range(0, 7500, 300))
    assert times(Bench(), [(7200 + t / 1000 if t else 0, t) for t in stamps], interval_s) == stamps


def test_a_backlog_of_days_is_never_passed_off_as_the_present():
    stamps = list(range(0, 3000, 300))
    assert times(Bench(), [(300_000 + t / 1000 if t else 0, t) for t in stamps]) == stamps
    unset = Bench()
    assert times(unset, [(5000 + t / 1000 if t else 0, t + 60 - T) for t in stamps]) == pytest.approx(
        [0, 5000.3]
    )
    assert unset.problems["bad_time"] == 8


def test_averages_may_come_out_of_order_but_instants_may_not():
    sent = [(5, 0), (605, 600), (620, 300)]
    assert times(Bench(), sent, 300) == [0, 600, 300]
    assert times(bench := Bench(), sent) == [0, 600]
    assert bench.problems == {"out_of_order": 1}


@pytest.mark.parametrize("interval_s", [0, 300])
@pytest.mark.parametrize(
    ("error", "problem"),
    [(3600, "clock_ahead"), (-3600, "clock_behind"), (4e7, "clock_ahead"), (-T, "clock_unset")],
)
def test_a_clock_that_goes_wrong_and_recovers(error, problem, interval_s):
    bench, true = Bench(), range(0, 1800, 300)
    sent = [(t + 3, t + (error if 600 <= t <= 1200 else 0)) for t in true]
    assert times(bench, sent, interval_s) == pytest.approx(list(true), abs=3)
    assert bench.problems == {problem: 3}


def test_instants_in_the_wrong_zone_from_the_start():
    assert times(Bench(), [(t + 1, t - 7200) for t in (0, 10, 20)]) == [0, 10, 20]


def test_a_frozen_clock():
    assert times(bench := Bench(), [(t, 0) for t in (0, 60, 120)]) == [0, 60, 120]
    assert bench.problems == {"clock_frozen": 2}
    assert times(Bench(), [(t, 0) for t in (0, 300, 600, 900)], 300) == [0, 600, 900]


@pytest.mark.parametrize(("time", "problem"), [(0, "clock_unset"), ("soon", "bad_time")])
def test_no_usable_time_means_the_arrival(time, problem):
    bench = Bench()
    assert [bench.send(t, {"time": time, "p_kw": 1})[0].time - T for t in (0, 60)] == [0, 60]
    assert bench.problems == {problem: 2}


@pytest.mark.parametrize("delay", [2, 2400])
def test_the_repeated_autumn_hour(delay):
    bench, start = Bench(timezone="Europe/Berlin"), parse_time("2025-10-25T23:30:00Z")
    true, read = [start + 900 * n for n in range(12)], []
    for time in true:
        local = datetime.fromtimestamp(time, ZoneInfo("Europe/Berlin")).strftime("%Y-%m-%dT%H:%M:%S")
        read += bench.send(time + delay - T, {"time": local, "p_kw": 1, "interval_s": 900})
    assert [reading.time for reading in read] == true
    assert bench.problems["repeated_hour"] == 8


@pytest.mark.parametrize("interval_s", [0, 300])
def test_a_second_delivery_gives_nothing(interval_s):
    bench = Bench()
    assert bench.report(5, 0, 7, interval_s) + bench.report(305, 300, 7, interval_s) == [(0, 7), (300, 7)]
    assert bench.report(306, 300, 7, interval_s) + bench.report(3605, 0, 7, interval_s) == []
    assert bench.problems == {"duplicate": 2}


def test_a_day_sent_again_gives_nothing():
    bench, day = Bench(), range(0, 86400, 900)
    assert [t for t in day if bench.report(t + 5, t, t, 900)] == list(day)
    assert [t for t in day if bench.report(86400 + t / 1e4, t, t, 900)] == []


def test_a_rolling_average_is_thinned_until_it_no_longer_repeats_itself():
    assert times(Bench(), [(t, t) for t in range(0, 1900, 300)], 900) == [0, 900, 1800]


def test_a_retained_message_counts_only_if_its_time_shows_it_fresh():
    bench = Bench()
    assert bench.send(0, {"p_kw": 1}, retained=True) == bench.report(0, -3600, 1, retained=True) == []
    assert bench.report(0, -20, 1, retained=True) == [(-20, 1)]
    assert bench.report(9, -20, 1, retained=True) == []
    assert bench.problems == {"stale_retained": 2, "duplicate": 1}
