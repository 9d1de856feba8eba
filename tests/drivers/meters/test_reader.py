import pytest

from drivers.meters.reader import MAX_LISTED
from drivers.mqtt.topics import matches
from tests.drivers.meters.bench import Bench, T


@pytest.fixture
def pair():
    return Bench({"topic": "a"}, {"topic": "b"})


def test_two_averages_add_up_once_both_are_in(pair):
    assert pair.send(5, {"time": T, "interval_s": 300, "p_kw": 30, "q_kvar": 3}, "a") == []
    (total,) = pair.send(40, {"time": T, "interval_s": 300, "p_kw": 40, "q_kvar": 4}, "b")
    assert total == (T, 300, "671", 70, 7, pytest.approx(0.5 / 70), "a + b", (), ())


def test_one_unknown_q_makes_the_sum_unknown(pair):
    pair.send(0, {"p_kw": 1, "q_kvar": 1}, "a")
    assert pair.send(0, {"p_kw": 1}, "b")[0][3:5] == (2, None)


def test_a_lost_share_loses_its_interval_only(pair):
    sent = [("a", 0), ("a", 300), ("b", 300), ("a", 600), ("b", 600)]
    assert [r for topic, t in sent for r in pair.report(t + 5, t, 1 + t, 300, topic)] == [
        (300, 602),
        (600, 1202),
    ]


def test_short_intervals_add_to_a_long_one_in_any_order(pair):
    assert pair.report(905, 900, 100, 900, "b") == []
    assert [pair.report(910, t, t / 100, 300, "a") for t in (300, 900, 600)] == [[], [], [(900, 106)]]


def test_instants_add_to_a_late_average(pair):
    assert [r for t in range(0, 400, 10) for r in pair.report(t, t, -2 if t <= 150 else -4, 0, "a")] == []
    assert pair.report(400, 300, 10, 300, "b") == [(300, 7)]


def test_fast_instants_add_to_an_average_that_is_hours_late(pair):
    for time in range(0, 7200, 2):
        pair.report(time, time, -2, 0, "a")
    assert pair.report(7200, 900, 10, 900, "b") == [(900, pytest.approx(8))]


def test_each_instant_is_used_once_and_a_silent_meter_stops_the_sum(pair):
    sent = sorted([(t, "a") for t in range(0, 900, 10)] + [(t + 1, "b") for t in (0, 60, 120)])
    assert [r for t, topic in sent for r in pair.report(t, t, 1, 0, topic)] == [(1, 2), (61, 2), (121, 2)]
    assert pair.reader.status(T + 900)["quiet_topics"] == ["b"]


def test_a_wildcard_names_the_load_in_any_case():
    bench = Bench({"topic": "m/+/p", "load": None}, {"topic": "m/spare/p"})
    assert bench.send(0, {"p_kw": 1}, "m/634a/p")[0][2:7:4] == ("634A", "m/634a/p")
    assert bench.send(0, {"p_kw": 1}, "m/spare/p")[0].load == "671"
    assert bench.send(0, {"p_kw": 1}, "m/9/p") == bench.send(0, {"p_kw": 1}, "other") == []
    assert bench.problems == {"unknown_load": 1}
    assert ("m/634A/p", "634A") in bench.reader.places


def test_one_payload_may_serve_several_loads():
    bench = Bench({"p": "a", "unit": "kW"}, {"p": "b", "unit": "kW", "load": "634A"})
    assert [(r.load, r.p_kw) for r in bench.send(0, {"a": 1, "b": 2})] == [("671", 1), ("634A", 2)]


@pytest.mark.parametrize(
    ("topic_filter", "topic", "expected"),
    [
        ("a/#", "a", True),
        ("a/#", "a/b/c", True),
        ("a/+", "a/b/c", False),
        ("a/+", "a", False),
        ("+/b", "/b", True),
    ],
)
def test_filters_match_as_in_mqtt(topic_filter, topic, expected):
    assert matches(topic_filter, topic) is expected


def test_silence_is_judged_by_each_meters_own_rhythm():
    bench = Bench({"topic": "a"}, {"topic": "b", "load": "634A"})
    bench.report(0, 0, 1, 900, "a")
    statuses = [bench.reader.status(T + after) for after in (2000, 3000)]
    assert [(status["silent"], status["unheard"]) for status in statuses] == [(0, 1), (1, 1)]
    bench.report(3600, 3600, 1, 900, "a")
    assert bench.reader.status(T + 3601)["silent"] == 0


def test_the_status_stays_small_with_thousands_of_faulty_meters():
    bench = Bench(*({"topic": f"m/{number}", "load": str(number)} for number in range(2000)))
    for number in range(2000):
        bench.send(number, b"\x1b[2J" * 100, f"m/{number}")
    status = bench.reader.status(T + 2000)
    assert (status["unheard"], status["counts"]["unreadable"]) == (2000, 2000)
    assert len(status["problems"]) == len(status["quiet_topics"]) == MAX_LISTED
    assert (status["problems"][0]["topic"], status["problems"][0]["age_s"]) == ("m/1999", 1)
