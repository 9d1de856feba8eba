"""A PMU whose clock steps is kept out, and what only looks like a step is not."""

import random
from types import SimpleNamespace

import pytest

from tests.appliance.alignment.streams import T0, aligner, kinds, play, present, stream


def flagged(left, start=0, end=99):
    return {tick.flagged for _, tick in left if start <= tick.time - T0 < end}


def stepping(idcode, *spans, **keys):
    """Each span is (start, end, the clock's error)."""
    return [event for start, end, by in spans for event in stream(idcode, start, end, clock=by, **keys)]


@pytest.mark.parametrize("step", [1, -1, 0.1, -0.1, 0.37, 1.9])
@pytest.mark.parametrize(("pmus", "wrong"), [(2, 1), (2, 2), (3, 1), (3, 3)])
@pytest.mark.parametrize(("delay", "wait_s"), [(0.001, 0.02), (7200, 0.02), (-7200, 1.5)])
def test_the_pmu_that_stepped_is_out_until_it_is_back(step, pmus, wrong, delay, wait_s):
    subject, everyone = aligner(pmus, wait_s=wait_s), tuple(range(1, pmus + 1))
    sound = tuple(k for k in everyone if k != wrong)
    spoiled = stepping(wrong, (0, 3, 0), (3, 9, step), (9, 12, 0), delay=delay)
    left = play(subject, spoiled, *(stream(k, end=12, delay=delay) for k in sound))
    assert [round((tick.time - T0) * 30) for _, tick in left] == list(range(360))
    assert present(left, 3, 9) == {sound}
    assert flagged(left, 3.7, 7) == {(wrong - 1,)}
    assert (present(left, 9.1), flagged(left, 9.1)) == ({everyone}, {()})
    assert kinds(subject) == [("pmu_wild_clock", str(wrong)), ("pmu_ok", str(wrong))]


@pytest.mark.parametrize("step", [1, -1])
def test_two_of_three_that_step_do_not_outvote_the_third(step):
    left = play(aligner(), *(stepping(k, (0, 3, 0), (3, 8, step)) for k in (1, 2)), stream(3, end=8))
    assert (present(left, 3), flagged(left, 3.7)) == ({(3,)}, {(0, 1)})


@pytest.mark.parametrize("step", [1, -1])
def test_a_slow_pmus_step_is_found(step):
    left = play(aligner(2), stepping(1, (0, 3, 0), (3, 9, step), rate=1), stream(2, end=9))
    assert (present(left, 3), flagged(left, 4.1)) == ({(2,)}, {(0,)})


@pytest.mark.parametrize(
    "gap", [[], list(stream(1, 3, 6, clock=0.4, stat=0x2000))], ids=["silent", "unlocked"]
)
def test_a_pmu_that_comes_back_ahead_is_out(gap):
    left = play(aligner(2), stepping(1, (0, 3, 0), (6, 9, 1)), gap, stream(2, end=9))
    assert (present(left, 3), flagged(left, 6.7)) == ({(2,)}, {(0,)})


def test_a_stall_of_its_link_or_the_others_silence_does_not_clear_a_step():
    spoiled = [(max(at, T0 + 6.5) if at > T0 + 5 else at, s) for at, s in stepping(1, (0, 3, 0), (3, 14, 1))]
    left = play(aligner(2), spoiled, stream(2, end=8), stream(2, 11, 14))
    assert present(left, 3) == {(2,), ()}
    assert present(left, 11) == {(2,)}


def test_a_clock_that_steps_back_while_the_others_are_silent_is_taken_back():
    left = play(aligner(2), stepping(1, (0, 3, 0), (3, 8, 1), (8, 10, 0)), stream(2, end=5))
    assert (present(left, 5, 8), present(left, 8)) == ({()}, {(1,)})


def test_a_clock_that_slews_back_is_taken_back():
    slewing = [(k / 30, (k + 1) / 30, max(0, 0.3 - (k - 90) / 300)) for k in range(90, 300)]
    left = play(aligner(2), stepping(1, (0, 3, 0), *slewing), stream(2, end=10))
    assert (present(left, 3, 6), present(left, 8.5)) == ({(2,)}, {(1, 2)})


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("pmus", [1, 2, 3])
@pytest.mark.parametrize("apart_s", [0, 0.2])
def test_clocks_that_all_step_are_followed(step, pmus, apart_s):
    everyone = tuple(range(1, pmus + 1))
    streams = (stepping(k, (0, 3 + k * apart_s, 0), (3 + k * apart_s, 9, step)) for k in everyone)
    left = play(aligner(pmus), *streams)
    assert (present(left, 5, 8), flagged(left)) == ({everyone}, {()})


@pytest.mark.parametrize("error", [1, -1, 3600])
@pytest.mark.parametrize("host", [0.001, 100])
def test_a_clock_that_is_put_right_is_not_blamed(error, host):
    left = play(
        aligner(),
        stepping(1, (0, 3, error), (3, 9, 0), delay=host),
        *(stream(k, end=9, delay=host) for k in (2, 3)),
    )
    assert (present(left, 5), flagged(left)) == ({(1, 2, 3)}, {()})


@pytest.mark.parametrize(("before", "after"), [(0.001, 1), (1, 0.001), (0.3, 0.1)])
@pytest.mark.parametrize("other", [0.001, 1])
@pytest.mark.parametrize("lost_s", [0, 2])
def test_a_change_of_delay_is_no_step(before, after, other, lost_s):
    later = [(max(at, T0 + 3 + before), s) for at, s in stream(1, 3 + lost_s, 9, delay=after)]
    left = play(aligner(2, wait_s=1.2), stream(1, end=3, delay=before), later, stream(2, end=9, delay=other))
    assert (present(left, 6.1, 8), flagged(left)) == ({(1, 2)}, {()})


@pytest.mark.parametrize("rate", [1, 10, 120])
@pytest.mark.parametrize("host", [0, 100])
def test_links_that_lose_and_reorder_frames_are_not_blamed(rate, host):
    rng = random.Random(1)
    events = [event for k in (1, 2) for event in stream(k, end=3000 / rate, rate=rate, delay=host)]
    events = [(at + rng.uniform(0, 0.15), sample) for at, sample in events if rng.random() > 0.1]
    subject = aligner(2, rate, wait_s=0.2, coast_hz=1)
    assert flagged(play(subject, events), end=3000) == {()}
    dropped = sum(status["counts"]["wild_clock"] for status in subject.status(T0))
    assert dropped == (1 if host else 0)  # the very first frame, before a second PMU outvotes the host


def test_a_sample_need_not_come_from_c37118():
    station = SimpleNamespace(idcode=1, nominal_hz=50, phasors=[SimpleNamespace(name="va")])
    row = {"station": station, "rate_hz": 30, "in_leap_second": False, "frequency_hz": 50.0, "valid": True}
    (tick,) = aligner(1).add(T0, [SimpleNamespace(time=T0, phasors=[230j], **row)])
    assert (tick.time, tick.phasors.tolist()) == (T0, [230j])
