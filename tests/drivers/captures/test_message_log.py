import contextlib
import gzip
import json
import os
import shutil
import socket
import subprocess
import time
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.captures import message_log
from drivers.captures.message_log import LOG_HEADER, log_line, read_messages
from drivers.errors import InputError
from drivers.mqtt.message import Message
from tests.drivers.captures.making import wait_until

LINE = '{"tst":"2026-05-28T20:30:05.620434Z+0000","topic":"zähler/1","retain":0,"payload":"{\\"p\\": 1}"}\n'
MESSAGE = Message(1780000205.620434, "zähler/1", b'{"p": 1}')


def read(folder, content, counts=None):
    path = folder / "log"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return list(read_messages([path], counts))


@pytest.mark.parametrize(
    "content",
    [
        LINE,
        LINE.encode("utf-8-sig"),
        LINE.encode("utf-16"),
        LINE.encode("cp1252"),
        "\r\n  \r\n" + LINE.replace("\n", "\r\n") + "\r\n",
        "[\n" + LINE.replace("\n", ",\n") + "]",
        "Meters at North, May\n" + LINE,
        LINE.replace('"tst"', '"TST"').replace('"topic"', '"Topic"').replace(":0,", ':"0",'),
        LINE.replace("20:30:05.620434Z+0000", "22:30:05.620434Z+0200"),
        LINE.replace('"2026-05-28T20:30:05.620434Z+0000"', "1780000205.620434"),
        json.dumps(json.loads(LINE), indent="\t"),
    ],
)
def test_a_log_as_people_save_it(tmp_path, content):
    assert read(tmp_path, content) == [MESSAGE]


def test_a_gzipped_log(tmp_path):
    (tmp_path / "log.gz").write_bytes(gzip.compress(LINE.encode("utf-16")))
    assert list(read_messages([tmp_path / "log.gz"])) == [MESSAGE]


def test_logs_merge_by_arrival(tmp_path):
    for name, times in {"a": (1, 4), "b": (2, 3)}.items():
        (tmp_path / name).write_bytes(b"".join(log_line(Message(time, name, b"")) for time in times))
    assert [message.topic for message in read_messages([tmp_path / "a", tmp_path / "b"])] == list("abba")


def test_damaged_lines_are_skipped_counted_and_named(tmp_path, caplog):
    counts = Counter()
    assert read(tmp_path, LINE + '{"topic": "a"}\n' + "{\n" + LINE + LINE[:30], counts) == [MESSAGE] * 2
    assert counts == {"unreadable_log_lines": 3}
    assert 'line 2: no "tst"' in caplog.text


def test_a_file_of_something_else_is_refused_but_an_empty_one_is_not(tmp_path):
    with pytest.raises(InputError, match=r"line 1: not a JSON object.*mosquitto_sub -F %j"):
        read(tmp_path, 'meters/1 {"p": 1}\n')
    assert read(tmp_path, "") == []


def test_an_endless_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(message_log, "MAX_ENTRY_CHARACTERS", 1000)
    with pytest.raises(InputError, match="line 2: longer than the limit"):
        read(tmp_path, LINE + "[" * 5000)


def test_a_later_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="format 2"):
        read(tmp_path, LOG_HEADER.replace(b"1", b"2"))


@given(st.floats(0, 4e9), st.text(), st.binary() | st.text().map(str.encode), st.booleans())
def test_what_we_write_comes_back_exactly(tmp_path_factory, arrival, topic, payload, retained):
    message = Message(arrival, topic, payload, retained)
    assert read(tmp_path_factory.getbasetemp(), LOG_HEADER + log_line(message)) == [message]


values = st.recursive(st.none() | st.booleans() | st.floats() | st.integers() | st.text(), st.lists)
keys = ["tst", "arrival", "topic", "payload", "payloadlen", "payload_base64", "retain"]
entries = st.dictionaries(st.sampled_from(keys), values).map(
    lambda entry: json.dumps(json.loads(LINE) | entry).encode()
)


@given(st.lists(st.binary() | entries | st.sampled_from([b"{", b"}"]), max_size=4))
def test_any_bytes_give_messages_or_an_input_error(tmp_path_factory, lines):
    with contextlib.suppress(InputError):
        for message in read(tmp_path_factory.getbasetemp(), b"\n".join(lines)):
            assert 0 <= message.arrival < 1e12
            assert isinstance(message.payload, bytes)


PAYLOADS = {"object": b'{"p":1.5}', "number": b"12.5", "text": '"é"'.encode(), "null": b"null"}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """The arguments that reach a Mosquitto which retains PAYLOADS."""
    mosquitto = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
    if not (mosquitto and shutil.which("mosquitto_sub")):
        pytest.skip("needs Mosquitto and its clients")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = tmp_path_factory.mktemp("broker") / "mosquitto.conf"
    settings.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    address = ["-h", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen([mosquitto, "-c", settings], stderr=subprocess.DEVNULL) as process:
        try:
            for topic, payload in PAYLOADS.items():
                publish = ["mosquitto_pub", *address, "-q", "1", "-r", "-t", topic, "-m", payload]
                wait_until(lambda publish=publish: not subprocess.run(publish, check=False).returncode)
            yield address
        finally:
            process.terminate()


@pytest.mark.parametrize("options", [["%j"], ["%J"], ["%J", "--pretty"]])
def test_what_mosquitto_sub_writes_east_of_greenwich(tmp_path, broker, options):
    command = ["mosquitto_sub", *broker, "-t", "#", "-C", str(len(PAYLOADS)), "-F", *options]
    before = time.time()
    written = subprocess.check_output(command, env=os.environ | {"TZ": "IST-5:30"}, timeout=60)
    messages = read(tmp_path, written)
    assert {message.topic: message.payload for message in messages} == PAYLOADS
    assert all(message.retained and before - 1 < message.arrival < time.time() + 1 for message in messages)
