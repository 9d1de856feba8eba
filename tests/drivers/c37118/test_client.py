from dataclasses import replace

import pytest

from drivers.c37118.client import TIMEOUT_S, TRANSITIONS, Client, Event, State
from drivers.c37118.encode import command_frame, configuration_frame, data_frame
from drivers.c37118.frame import Command, Kind
from drivers.c37118.model import Format
from drivers.c37118.status import CONFIGURATION_CHANGE, FILLER
from tests.drivers.c37118.examples import NOON, PLAIN, RICH, frame, plain, samples

OFF, ON, CFG2, CFG3 = Command.DATA_OFF, Command.DATA_ON, Command.SEND_CFG2, Command.SEND_CFG3
ANSWER, ANSWER3 = configuration_frame(PLAIN), configuration_frame(PLAIN, NOON, Kind.CFG3)


class Talk:
    """A client on a clock of ours. Each step returns what the client sent."""

    def __init__(self, idcode=7, **options):
        self.client, self.now = Client(idcode, **options), 0.0
        self.client.open(self.now)

    def sent(self):
        commands, self.client.outbox = self.client.outbox, []
        return commands

    def hear(self, chunk):
        self.samples = self.client.receive(chunk, self.now)
        return self.sent()

    def wait(self, seconds=None):
        self.now = self.client.deadline if seconds is None else self.now + seconds
        self.client.on_time(self.now)
        return self.sent()

    def reconnect(self):
        self.client.close()
        self.sent()
        self.client.open(self.now)
        return self.sent() + self.wait()


def streaming(configuration=PLAIN):
    talk = Talk(configuration.idcode)
    talk.wait()
    talk.hear(configuration_frame(configuration, NOON, Kind.CFG3) + frame(configuration))
    assert talk.client.state is State.STREAMING
    return talk


def test_every_state_that_times_out_has_somewhere_to_go():
    assert {state for state, event in TRANSITIONS if event is Event.TIMEOUT} == TIMEOUT_S.keys()


def test_the_greeting_goes_one_command_at_a_time_and_needs_no_header():
    talk = Talk()
    assert [talk.sent(), talk.wait(), talk.hear(ANSWER), talk.hear(frame())] == [[OFF], [CFG2], [ON], []]
    assert len(talk.samples) == 1
    assert talk.wait(4) == []


def test_commands_are_repeated_until_they_work():
    talk = Talk()
    assert talk.wait() + talk.wait() + talk.hear(ANSWER) + talk.wait() == [OFF, CFG2, CFG2, ON, ON]


def test_data_and_commands_between_a_request_and_its_reply_change_nothing():
    talk = Talk()
    talk.wait()
    assert talk.hear(frame() + command_frame(7, OFF)) == []
    assert talk.hear(frame() + ANSWER) == [ON]


def test_an_unanswered_cfg3_falls_back_until_the_next_connection():
    talk = Talk(wants_cfg3=True)
    assert talk.wait() + talk.wait() + talk.hear(ANSWER) == [OFF, CFG3, CFG2, ON]
    assert talk.hear(frame(stat=CONFIGURATION_CHANGE)) == [CFG2]
    assert talk.client.decoder.counts["cfg3_fallbacks"] == 1
    assert talk.reconnect() == [OFF, CFG3]


def test_a_device_that_hangs_up_on_cfg3_is_asked_for_cfg2():
    talk = Talk(wants_cfg3=True)
    assert talk.wait() + talk.reconnect() == [OFF, CFG3, OFF, CFG2]


def test_a_device_that_has_sent_cfg3_is_never_asked_for_less():
    talk = Talk(wants_cfg3=True)
    assert talk.wait() + talk.hear(ANSWER3) == [OFF, CFG3, ON]
    assert talk.reconnect() + talk.wait() + talk.reconnect() == [OFF, CFG3, CFG3, OFF, CFG3]


def test_both_edges_of_the_change_flag_fetch_the_configuration():
    talk = streaming()
    for stat in (CONFIGURATION_CHANGE, 0):
        assert talk.hear(frame(stat=stat)) == [CFG2]
        assert talk.hear(ANSWER) + talk.wait() + talk.hear(frame(stat=stat)) == []


def test_the_change_flag_is_followed_station_by_station():
    talk, (first, second) = streaming(RICH), samples(RICH)
    one_flagged = data_frame([first, second._replace(stat=CONFIGURATION_CHANGE)])
    assert talk.hear(one_flagged) == [CFG2]
    assert (
        talk.hear(configuration_frame(RICH, NOON, Kind.CFG3)) + talk.wait() + talk.hear(one_flagged * 2) == []
    )
    assert talk.hear(frame(RICH, stat=CONFIGURATION_CHANGE)) == [CFG2]


def test_a_filler_is_no_change():
    assert streaming().hear(frame(stat=FILLER) + frame()) == []


def test_a_size_mismatch_fetches_the_configuration():
    talk, changed = streaming(), plain(format=Format(0))
    assert talk.hear(frame(changed)) == [CFG2]
    talk.hear(configuration_frame(changed) + frame(changed))
    assert [sample.configuration for sample in talk.samples] == [changed]


def test_a_flapping_flag_is_rate_limited_and_its_last_edge_is_not_lost():
    talk, asked_at = streaming(), []
    for k in range(400):
        stat = CONFIGURATION_CHANGE * (k % 2) if k < 310 else 0
        if talk.hear(frame(stat=stat)) + talk.wait(1 / 60):
            asked_at.append(k)
            talk.hear(ANSWER)
    assert 5 < len(asked_at) < 14
    assert asked_at[-1] >= 310


def test_each_connection_fetches_the_configuration_again():
    assert streaming().reconnect() == [OFF, CFG2]


@pytest.mark.parametrize(("data_rate", "seconds"), [(60, 5), (1, 5), (-10, 30)])
def test_silence_allows_for_a_slow_rate(data_rate, seconds):
    talk = streaming(replace(PLAIN, data_rate=data_rate))
    assert not talk.client.is_silent(talk.now + seconds - 0.01)
    assert talk.client.deadline == talk.now + seconds
    assert talk.client.is_silent(talk.now + seconds)
    talk.reconnect()
    assert talk.client.is_silent(talk.now + 5)


def test_chatter_without_samples_is_silence():
    talk = streaming()
    talk.wait(4)
    talk.hear(ANSWER + b"noise" + frame(replace(PLAIN, idcode=8)))
    assert talk.client.is_silent(talk.now + 1.01)


def test_another_stream_gives_no_samples_but_is_named():
    talk = Talk(idcode=8)
    talk.hear(ANSWER + frame())
    assert (talk.samples, talk.client.decoder.other_idcode) == ([], 7)


def test_a_listener_never_sends_and_counts_a_change_that_it_cannot_follow():
    talk = Talk(saved=[PLAIN], takes_commands=False)
    assert talk.wait() + talk.hear(frame(stat=CONFIGURATION_CHANGE)) + talk.reconnect() == []
    assert len(talk.samples) == talk.client.decoder.counts["unfollowed_changes"] == 1
