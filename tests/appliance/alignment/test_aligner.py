import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.alignment.aligner import MAX_COAST_TICKS
from tests.appliance.alignment.streams import T0, aligner, kinds, play, present, stream, waits


def test_a_tick_leaves_with_its_last_due_frame():
    left = play(aligner(2, 120), stream(1, rate=120), stream(2, rate=30, delay=0.005))
    assert [round((tick.time - T0) * 120) for _, tick in left] == list(range(600))
    assert waits(left).reshape(-1, 4) == pytest.approx(
        np.tile([0.005, 0.001, 0.001, 0.001], (150, 1)), abs=1e-6
    )


def test_a_silent_pmu_is_waited_for_only_a_while_and_is_taken_back():
    subject = aligner(2)
    left = play(subject, stream(1, end=8), stream(2, end=2, delay=0.005), stream(2, 5, 8, delay=0.005))
    assert waits(left, 2, 2.9) == pytest.approx(0.021, abs=1e-6)
    assert waits(left, 3.1, 5) == pytest.approx(0.001, abs=1e-6)
    assert present(left, 5.01) == {(1, 2)}
    assert kinds(subject) == [("pmu_silent", "2"), ("pmu_ok", "2")]
    assert kinds(subject) == []


def test_a_pmu_that_is_always_late_gets_advice_that_works():
    subject = aligner(2)
    left = play(subject, stream(1), stream(2, delay=0.101))
    assert present(left) == {(1,)}
    assert waits(left, 1.1) == pytest.approx(0.001, abs=1e-6)
    ((kind, _, text),) = subject.take_notices()
    assert kind == "pmu_late"
    advice_ms = int(text.split("wait_ms to ")[1].split(",")[0])
    assert present(play(aligner(2, wait_s=advice_ms / 1e3), stream(1), stream(2, delay=0.101))) == {(1, 2)}


@pytest.mark.parametrize("clock", [-T0, -3600, -5, 0.5, 5, 3600])
@pytest.mark.parametrize("pmus", [2, 3])
def test_a_wild_clock_that_speaks_first_drags_nobody(clock, pmus):
    subject = aligner(pmus)
    sound = [stream(k, delay=0.002) for k in range(2, pmus + 1)]
    left = play(subject, stream(1, clock=clock), *sound)
    assert [round((tick.time - T0) * 30) for _, tick in left] == list(range(150))
    assert all(np.isfinite(tick.phasors[1:]).all() for _, tick in left)
    assert waits(left).max() < 0.023
    assert kinds(subject) == [("pmu_early" if clock == 0.5 else "pmu_wild_clock", "1")]


def test_a_clock_that_jumps_ahead_does_not_hurry_slower_pmus():
    fast = [stream(1, end=2, rate=120), stream(1, 2, 5, rate=120, clock=0.5)]
    left = play(aligner(3, 120), *fast, stream(2), stream(3))
    assert sum(np.isfinite(tick.phasors[1:]).all() for _, tick in left) == 150


def test_a_wild_clock_is_not_followed_when_the_others_fall_silent():
    left = play(aligner(), stream(1, end=9, clock=3600), stream(2, end=3), stream(3, end=3))
    assert max(tick.time for _, tick in left) == pytest.approx(T0 + 8.4)


@pytest.mark.parametrize("step", [-3600, 3600])
@pytest.mark.parametrize("pmus", [1, 3])
def test_clocks_that_step_together_are_followed(step, pmus):
    subject, idcodes = aligner(pmus), tuple(range(1, pmus + 1))
    left = play(
        subject, *(stream(k, end=2) for k in idcodes), *(stream(k, 2, 6, clock=step) for k in idcodes)
    )
    assert present(left, step + 3.6, step + 6) == {idcodes}
    assert kinds(subject) == [("clock_step", "clock")]


@pytest.mark.parametrize("host", [-7200, 0.7, 7200])
def test_the_hosts_clock_may_be_off(host):
    subject = aligner()
    left = play(subject, *(stream(k, delay=host) for k in (1, 2, 3)))
    assert len(left) == 150
    assert present(left, 0.01) == {(1, 2, 3)}
    assert subject.data_time(T0 + host) == pytest.approx(T0, abs=1e-3)
    assert subject.status(T0 + host + 5)[0]["clock_offset_s"] == pytest.approx(-host, abs=1e-3)


@pytest.mark.parametrize("step", [-7200, -3, 7200])
def test_a_step_of_the_hosts_clock_loses_no_tick(step):
    left = play(aligner(1), stream(1, end=2), stream(1, 2, 5, delay=step), timers=False, ordered=True)
    assert [round((tick.time - T0) * 30) for _, tick in left] == list(range(150))


def test_data_faster_than_real_time_is_followed():
    events = [(T0 + (at - T0) / 50, sample) for k in (1, 2) for at, sample in stream(k, end=60)]
    left = play(aligner(2), events)
    assert len(left) == 1800
    assert present(left) == {(1, 2)}


@pytest.mark.parametrize(("rate", "rate_hz", "used"), [(25, 60, 125), (120, 50, 250), (50, 60, 250)])
def test_other_rates_are_turned_to_the_ticks_instant(rate, rate_hz, used):
    left = play(aligner(1, rate_hz), stream(1, rate=rate, hz=60.5))
    ticks = [tick for _, tick in left if np.isfinite(tick.phasors[0])]
    assert len(ticks) == used
    for tick in ticks:
        assert tick.phasors[0] == pytest.approx(cmath.rect(1, math.pi * (tick.time - T0)), abs=1e-5)
    assert {round((tick.time - T0) * 10, 4) for _, tick in left} >= set(range(50))


def test_ratio_and_angle_are_applied():
    (_, tick), *_ = play(aligner(1, ratio=-100, angle_deg=90), stream(1, hz=60.01))
    assert (tick.phasors[0], tick.frequency_hz) == (pytest.approx(-100j), 60.01)


@pytest.mark.parametrize(
    "fields", [{"stat": 0x8000}, {"stat": 0x2000}, {"stat": 5 << 6}, {"time_quality": 15}]
)
def test_invalid_frames_are_flagged_not_used(fields):
    left = play(aligner(2), stream(1, stat=2 << 6, time_quality=4), stream(2, **fields))
    assert present(left) == {(1,)}
    assert {tick.flagged for _, tick in left} == {(1,)}


def test_a_channel_that_is_not_sent_is_named_once():
    subject = aligner(1)
    assert present(play(subject, stream(1, end=1, name="VAN"), stream(1, 1, 2, name="VAN"))) == {()}
    assert [text for *_, text in subject.take_notices()] == [
        "PMU 1 sends no channel named 'va'; did you mean 'VAN'?"
    ]


def test_repeats_gaps_and_off_grid_stamps_are_counted():
    subject, events = aligner(1), list(stream(1, end=1))
    events[5] = events[4]
    events[9] = events[9][0], events[9][1]._replace(time=events[9][1].time + 0.002)
    events[20] = events[20][0], events[2][1]
    play(subject, events)
    counts = subject.status(T0 + 1)[0]["counts"]
    assert [counts[name] for name in ("frames", "duplicate", "off_grid", "late", "gaps")] == [30, 1, 1, 1, 2]


def test_it_coasts_through_an_outage_and_the_returning_frames_are_in_time():
    subject = aligner(2)
    left = play(subject, *(stream(k, *span, delay=100) for k in (1, 2) for span in ((0, 2), (6, 8))))
    assert [round((t.time - T0) * 10, 4) for _, t in left if np.isnan(t.phasors).all()] == list(range(20, 60))
    assert present(left, 6) == {(1, 2)}
    assert [status["counts"]["late"] for status in subject.status(T0)] == [0, 0]


def test_a_site_without_pmus_ticks_on_the_hosts_clock():
    subject = aligner(0, coast_hz=0.5)
    assert subject.expire(T0 + 0.5) == []
    assert subject.deadline == T0 + 2
    assert [tick.time - T0 for tick in subject.expire(T0 + 6.1)] == [2, 4, 6]


def test_a_long_gap_yields_a_bounded_number_of_ticks():
    left = play(aligner(1), stream(1, end=1, delay=0), stream(1, 1e7, 1e7 + 1, delay=0), timers=False)
    assert 60 < len(left) < 70 + MAX_COAST_TICKS
    assert present(left, 1e7) == {(1,)}


SPANS = st.tuples(
    st.integers(1, 3),
    st.integers(0, 8),
    st.sampled_from([1, 25, 30, 120]),
    st.sampled_from([0.001, 0.015, 0.2, 3]),
    st.sampled_from([0, 0, 0.4, -50, 1e6]),
)


@given(st.lists(SPANS, max_size=6))
def test_ticks_do_not_depend_on_timers(spans):
    def ticks(timers):
        streams = [stream(k, start, start + 2, rate, delay, clock) for k, start, rate, delay, clock in spans]
        return [
            (t.time, np.nan_to_num(t.phasors).tolist()) for _, t in play(aligner(), *streams, timers=timers)
        ]

    assert ticks(timers=True) == ticks(timers=False)
