import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.drivers.meters.bench import Bench, T


def read(counts, period=300):
    bench = Bench(p="e", unit="kWh", counter=True)
    sent = [{"time": T + period * n, "e": round(count, 3)} for n, count in enumerate(counts)]
    readings = [r for payload in sent for r in bench.send(payload["time"] - T + 2, payload)]
    return readings + bench.reader.finish(), bench.problems


def test_the_difference_is_a_mean_power():
    bench = Bench(p="in - out", q="varh", unit="Wh", counter=True)
    assert bench.send(0, {"in": 5001, "out": 901, "varh": 70}) == []
    (reading,) = bench.send(900, {"in": 5101, "out": 1501, "varh": 120})
    assert (reading.time, reading.interval_s) == (T + 900, 900)
    assert (reading.p_kw, reading.q_kvar) == pytest.approx((-2, 0.2))


@pytest.mark.parametrize(
    ("counts", "readings", "problems"),
    [
        pytest.param([500, 501, 0.4, 1.4, 2.4], 3, {"counter_fell": 1}, id="reset"),
        pytest.param([99998.5, 99999.5, 0.5, 1.5], 2, {"counter_fell": 1}, id="wrap"),
        pytest.param([500, 501, 0, 503, 504], 3, {"counter_fell": 1}, id="dip"),
        pytest.param([500, 501, 0, 0, 504, 505], 3, {"counter_fell": 1}, id="long dip"),
        pytest.param([500, 501, 500.9, 503, 504], 2, {"counter_fell": 1}, id="shallow dip"),
        pytest.param([500, 501, 497, 498, 499], 3, {"counter_fell": 1}, id="step back"),
        pytest.param([500, 501, 500.5, 501.5, 502.5], 2, {"counter_fell": 1}, id="small step back"),
        pytest.param([500, 501, 9000, 9001, 9002], 3, {"counter_jumped": 1}, id="jump"),
        pytest.param([500, 501, 9000, 503, 504], 2, {"counter_jumped": 1, "counter_fell": 1}, id="glitch"),
        pytest.param([500, 9000, 502, 503], 1, {"counter_jumped": 1, "counter_fell": 1}, id="glitch at once"),
        pytest.param([0, 501], 0, {}, id="zero, and then the end"),
        pytest.param([0, 501, 502], 1, {"counter_jumped": 1}, id="zero while booting"),
        pytest.param([500, 3, 502, 503], 2, {"counter_fell": 1}, id="dip at once"),
        pytest.param([500, 3, 400, 401], 1, {"counter_fell": 1, "counter_jumped": 1}, id="dip and step back"),
        pytest.param([500, 501, -8388.608, 503], 2, {"no_value": 1}, id="no value"),
    ],
)
def test_a_steady_load_reads_steady_whatever_its_counter_does(counts, readings, problems):
    found, counted = read(counts)
    assert [reading.p_kw for reading in found] == pytest.approx([12] * readings)
    assert counted == problems


def test_a_clock_that_steps_back_by_minutes_does_not_squeeze_the_energy():
    bench = Bench(p="e", unit="kWh", counter=True)
    stamps = [0, 300, 100, 400, 700]
    found = [r for n, t in enumerate(stamps) for r in bench.send(300 * n, {"time": T + t, "e": 500 + n})]
    assert [(reading.time - T, reading.p_kw) for reading in found] == [(300, 12), (700, 12)]


def test_a_true_step_comes_one_interval_late_and_whole():
    found, counted = read([500, 501, 521, 541, 561])
    assert ([reading.p_kw for reading in found], counted) == (pytest.approx([12, 240, 240, 240]), {})


def test_a_large_first_interval_is_not_lost():
    assert [reading.p_kw for reading in read([500, 600])[0]] == [1200]


def test_a_coarse_counter_gives_long_intervals_and_owns_up_to_its_rounding():
    found, _ = read([700 + minute // 30 for minute in range(91)], period=60)
    assert [(reading.interval_s, reading.p_kw) for reading in found] == [(1800, 2)] * 3
    assert all(reading.error > 0.4 for reading in found)


def test_a_standing_counter_reads_as_zero():
    assert [reading.p_kw for reading in read([500.123] * 3)[0]] == [0, 0]


def test_queued_counts_without_times_give_no_spike():
    bench = Bench(format="number", unit="kWh", counter=True)
    arrivals = [0, 60, 120, *(600 + n / 100 for n in range(8)), 660]
    found = [r for n, after in enumerate(arrivals) for r in bench.send(after, f"{500.001 + n / 100:.3f}")]
    assert max(reading.p_kw for reading in found) == pytest.approx(0.6, rel=0.01)


@given(st.lists(st.integers(0, 5000), min_size=2))
def test_energy_is_kept_and_no_time_is_told_twice(steps):
    counts = [1000.001 + sum(steps[:n]) / 5000 for n in range(len(steps))]
    found, _ = read(counts)
    starts = [T, *(reading.time for reading in found)]
    assert all(r.time - r.interval_s >= start for r, start in zip(found, starts, strict=False))
    energy = sum(reading.p_kw * reading.interval_s / 3600 for reading in found)
    assert energy == pytest.approx(counts[-1] - counts[0], abs=0.001 * len(steps))
