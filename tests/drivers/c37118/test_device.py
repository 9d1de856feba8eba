import pytest

from drivers.c37118.device import Device
from drivers.c37118.encode import command_frame, configuration_frame, header_frame
from drivers.c37118.frame import Command, Kind
from drivers.c37118.stream import StreamDecoder
from tests.drivers.c37118.examples import NOON, PLAIN, RICH


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        (Command.SEND_HEADER, header_frame(7, "Bay 1", NOON)),
        (Command.SEND_CFG1, configuration_frame(PLAIN, NOON, Kind.CFG1)),
        (Command.SEND_CFG2, configuration_frame(PLAIN, NOON, Kind.CFG2)),
        (Command.SEND_CFG3, configuration_frame(PLAIN, NOON, Kind.CFG3)),
    ],
    ids=["header", "CFG-1", "CFG-2", "CFG-3"],
)
def test_a_request_is_answered_once_however_often_a_chunk_repeats_it(command, reply):
    assert Device(PLAIN, "Bay 1").receive(command_frame(7, command) * 3, NOON) == [reply]


def test_data_goes_on_and_off():
    device = Device(PLAIN)
    device.receive(command_frame(7, Command.DATA_OFF) + command_frame(7, Command.DATA_ON), NOON)
    assert device.streaming
    device.receive(command_frame(7, Command.DATA_OFF), NOON)
    assert not device.streaming


def test_what_a_device_does_not_know_gets_silence():
    device = Device(PLAIN, knows_cfg3=False)
    unknown = [(8, Command.DATA_ON), (8, Command.SEND_CFG2), (7, Command.SEND_CFG3), (7, 0x0100)]
    chunk = b"".join(command_frame(*each) for each in unknown) + command_frame(
        7, Command.EXTENDED, 0, b"user"
    )
    assert device.receive(chunk, NOON) == []
    assert not device.streaming


def test_cfg3_goes_in_fragments():
    fragments = Device(RICH, max_fragment_bytes=100).receive(command_frame(900, Command.SEND_CFG3), NOON)
    decoder = StreamDecoder()
    decoder.feed(b"".join(fragments))
    assert decoder.counts["configuration_fragments"] == len(fragments) - 1 > 0
    assert decoder.configurations == {900: RICH}
