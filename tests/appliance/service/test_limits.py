import logging

import pytest

from appliance.service.limits import MAX_UNLISTED, MESSAGES_A_TOPIC, REMIND_EVERY, WINDOW_S, MessageGate, Pace
from appliance.service.logs import MAX_ALIKE, OneLine, Throttle
from drivers.mqtt.message import Message

METERS = [f"meters/{k}" for k in range(5000)]


def admitted(gate, topics, arrival=0.0):
    return sum(gate.admits(Message(arrival, topic, b"{}")) for topic in topics)


def test_floods_take_nothing_from_a_burst_of_meters_or_a_switch_report():
    floods = {}
    gate = MessageGate([*METERS, *["gateway"] * 5000], "phasoredge/a/", floods.__setitem__)
    assert admitted(gate, ["noisy"] * 10_000) == MESSAGES_A_TOPIC
    assert admitted(gate, (f"stray/{k}" for k in range(30_000))) == MAX_UNLISTED - MESSAGES_A_TOPIC
    assert admitted(gate, [*METERS, *["gateway"] * 5000, "phasoredge/a/set/Line.sw1"]) == 10_001
    assert gate.counts["messages_too_frequent"] == 40_000 - MAX_UNLISTED
    assert floods == {"noisy": WINDOW_S}
    assert admitted(gate, ["noisy"], WINDOW_S) == 1


def test_a_flood_that_goes_on_is_told_of_again_and_counted_once():
    told = []
    gate = MessageGate([], "phasoredge/a/", lambda topic, _: told.append(topic))
    assert admitted(gate, ["noisy"] * (MESSAGES_A_TOPIC + 2 * REMIND_EVERY)) == MESSAGES_A_TOPIC
    assert (told, gate.counts["floods"]) == (["noisy"] * 3, 1)


def stale(delays_s):
    """Of frames a tenth of a second apart, those that are not worth estimating."""
    pace = Pace(wait_s=0.05)
    return [k for k, delay in enumerate(delays_s) if k / 10 < pace.fresh_from(k / 10 + delay, k / 10)]


def test_queued_frames_are_stale_until_the_queue_is_short():
    assert stale([7200, 7200, 7200.6, 7200.5, 7200.4, 7200.25, 7200]) == [2, 3, 4]


def test_a_lasting_delay_becomes_the_usual_one():
    assert stale([0] * 5 + [2] * 30) == list(range(5, 15))


@pytest.mark.parametrize("wild_s", [3600, -3600])
def test_a_wild_stamp_does_not_make_the_sound_frames_after_it_stale(wild_s):
    pace = Pace(wait_s=0.05)
    stamps = [k / 10 + (wild_s if k % 8 == 3 else 0) for k in range(40)]
    assert [k for k, stamp in enumerate(stamps) if stamp < pace.fresh_from(k / 10, stamp)] == []


def record(created, text="x"):
    return logging.makeLogRecord({"msg": text, "created": created, "levelno": logging.WARNING})


def test_a_log_line_that_repeats_is_withheld_and_counted():
    throttle = Throttle()
    assert sum(throttle.filter(record(100)) for _ in range(1000)) == MAX_ALIKE
    assert throttle.filter(later := record(200))
    assert later.getMessage() == f"x (and {1000 - MAX_ALIKE} like it, not shown)"


def test_a_name_cannot_forge_a_journal_line():
    assert OneLine(for_journal=True).format(record(0, "a\n<0>b\x1b[2J")) == r"<4>a\n<0>b\x1b[2J"
