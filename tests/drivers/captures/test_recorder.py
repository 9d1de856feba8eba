import errno
import gzip
import io
import math
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from drivers.c37118.encode import configuration_frames
from drivers.c37118.frame import Kind, seal
from drivers.c37118.stream import StreamDecoder
from drivers.captures import parts, recorder
from drivers.captures.message_log import read_messages
from drivers.captures.reader import read_captures
from drivers.captures.recorder import Recorder
from drivers.errors import InputError
from drivers.mqtt.message import Message
from tests.drivers.captures import making as make
from tests.drivers.captures.making import START, numbers, wait_until

CONFIG = make.configuration()
FRAMES = make.frames(CONFIG, 10)
ROOMY = 1 << 30


def record(folder, chunks, quota=ROOMY):
    recording = Recorder(folder, quota)
    for number, chunk in enumerate(chunks):
        recording.frames("tcp://pmu:4712", START + number / 50, chunk)
    recording.close()
    return recording


def cut(frames, size):
    stream = b"".join(frames)
    return [stream[start : start + size] for start in range(0, len(stream), size)]


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(parts, "MAX_PART_BYTES", 2000)


def test_replay_gives_exactly_what_arrived_across_parts(tmp_path, small_parts):
    links = {
        f"link {k}": cut(make.frames(make.configuration(k), 100), size) for k, size in ((1, 31), (2, 97))
    }
    decoders = {link: StreamDecoder() for link in links}
    recording, arrival = Recorder(tmp_path / "new" / "folder", ROOMY), float(START)
    live, messages = [], []
    while any(links.values()):
        for link in filter(links.get, links):
            arrival, chunk = math.nextafter(arrival + 0.0123456789, math.inf), links[link].pop(0)
            live += [(arrival, [sample]) for sample in decoders[link].feed(chunk)]
            recording.frames(link, arrival, chunk)
            messages.append(Message(arrival, link, chunk))
            recording.message(messages[-1])
    recording.close()
    folder = tmp_path / "new" / "folder"
    assert len(list(folder.glob("*.pcapng"))) > 10
    for given in ([folder], sorted(folder.iterdir(), reverse=True)):
        assert list(read_captures(given)) == live
        assert list(read_messages(given)) == messages


def test_each_part_stands_alone_with_the_last_good_configuration(tmp_path, small_parts):
    renamed = make.configuration(station="Beta")
    change = configuration_frames(renamed, START, Kind.CFG3, max_frame_bytes=50)
    nonsense = seal(Kind.CFG2, 1, b"nonsense", START)
    record(tmp_path, cut([FRAMES[0], *change, nonsense, *make.frames(renamed, 100)[1:]], 31))
    alone = [samples[0] for path in sorted(tmp_path.iterdir()) for _, samples in read_captures([path])]
    assert [(sample.station.name, sample.phasors[0]) for sample in alone] == [("Beta", k) for k in range(100)]


def test_wireshark_dissects_a_later_part(tmp_path, monkeypatch, wireshark):
    monkeypatch.setattr(parts, "MAX_PART_BYTES", 10_000)
    record(tmp_path, cut(make.frames(CONFIG, 200), 77))
    path = sorted(tmp_path.iterdir())[1]
    fields = ["frame.interface_name", "ip.checksum.status", "tcp.checksum.status", "_ws.expert"]
    checks = ["-o", "ip.check_checksum:TRUE", "-o", "tcp.check_checksum:TRUE"]
    columns = [f"-e{field}" for field in [*fields, "synphasor.actual_frequency_value"]]
    rows = [
        row.split("\t") for row in wireshark("tshark", "-r", path, *checks, "-Tfields", *columns).splitlines()
    ]
    assert {tuple(row[:4]) for row in rows} == {("tcp://pmu:4712", "1", "1", "")}
    assert sum(row[4].count("60") for row in rows) == len(numbers([path])) > 50


def test_frames_that_the_live_run_could_not_decode_need_another_file(tmp_path):
    record(tmp_path, [*FRAMES[1:8], FRAMES[0], *FRAMES[8:]])
    assert numbers([tmp_path]) == [7, 8, 9]
    assert numbers([tmp_path, make.write_raw(tmp_path / "saved.c37", FRAMES[:1])]) == list(range(10))


def test_a_chunk_larger_than_a_packet(tmp_path):
    record(tmp_path, [b"".join(make.frames(CONFIG, 4000))])
    assert numbers([tmp_path]) == list(range(4000))


def test_the_quota_holds_across_restarts_and_spares_other_files(tmp_path):
    (tmp_path / "notes.pcapng").write_bytes(bytes(50_000))
    for _ in range(2):
        record(tmp_path, make.frames(CONFIG, 1000), quota=40_000)
        assert 30_000 < sum(path.stat().st_size for path in tmp_path.glob("phasoredge-*")) <= 40_000
        kept = numbers([tmp_path])
        assert kept == list(range(kept[0], 1000))
    assert (tmp_path / "notes.pcapng").exists()


def test_a_record_too_large_for_the_quota_costs_only_itself(tmp_path):
    recording = Recorder(tmp_path, 10_000)
    for payload in (b"1", b"2" * 20_000, b"3"):
        recording.message(Message(START, "a", payload))
    recording.close()
    assert [message.payload for message in read_messages([tmp_path])] == [b"1", b"3"]
    assert recording.counts["unwritten"] == 1


def test_a_full_disk_keeps_what_was_written_and_recording_resumes(tmp_path, monkeypatch, caplog):
    free = [1000]

    class FillingFile(io.FileIO):
        def write(self, data):
            if not free[0]:
                raise OSError(errno.ENOSPC, "No space left on device")
            written = super().write(data[: free[0]])
            free[0] -= written
            return written

    monkeypatch.setattr(parts, "FileIO", FillingFile)
    monkeypatch.setattr(recorder, "RETRY_S", 0)
    recording = Recorder(tmp_path, ROOMY)
    for chunk in FRAMES:
        recording.frames("link", START, chunk)
    wait_until(lambda: recording.counts.total() == len(FRAMES))
    assert recording.problem == "No space left on device"
    saved = recording.counts["recorded"] - 1
    free[0] = ROOMY
    recording.frames("link", START + 1, make.frame(CONFIG, 77))
    recording.close()
    assert 0 < saved < 10
    assert numbers([tmp_path]) == [*range(saved), 77]
    assert (recording.problem, len(list(tmp_path.iterdir())), len(caplog.records)) == ("", 2, 1)


def test_a_folder_that_cannot_be_made_is_reported_not_raised(tmp_path):
    (tmp_path / "file").touch()
    recording = record(tmp_path / "file" / "folder", FRAMES)
    assert (recording.counts["unwritten"], recording.problem) == (11, "Not a directory")


def test_a_disk_that_hangs_fills_only_the_queue(tmp_path, monkeypatch):
    mended = threading.Event()
    monkeypatch.setattr(parts.PartWriter, "write_message", lambda self, message: mended.wait(60))
    monkeypatch.setattr(recorder, "MAX_QUEUED_BYTES", 105_000)
    recording = Recorder(tmp_path, ROOMY)
    for _ in range(100):
        recording.message(Message(START, "a", bytes(10_000)))
    mended.set()
    recording.close()
    assert recording.counts == {"recorded": 10, "dropped": 90, "unwritten": 0}


def test_a_kill_loses_nothing_that_was_counted(tmp_path):
    script = f"""
import os, pathlib, signal
from drivers.captures.recorder import Recorder
from drivers.mqtt.message import Message
recording = Recorder(pathlib.Path({str(tmp_path)!r}), {ROOMY})
recording.frames("link", {START}, {b"".join(FRAMES)!r})
recording.message(Message({START}, "a", b"1"))
while recording.counts["recorded"] < 2:
    pass
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60, check=False).returncode == -9
    assert numbers([tmp_path]) == list(range(10))
    assert list(read_messages([tmp_path])) == [Message(START, "a", b"1")]


def test_a_part_cut_anywhere_gives_the_frames_before_the_cut(tmp_path):
    record(tmp_path, FRAMES[:3])
    (path,) = tmp_path.iterdir()
    whole, seen = path.read_bytes(), set()
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        seen.add(tuple(numbers([tmp_path])))
    assert seen == {(), (0,), (0, 1)}
    path.write_bytes(whole + bytes(4096))
    assert numbers([tmp_path]) == [0, 1]


def test_parts_may_be_gzipped_and_a_later_format_is_refused(tmp_path):
    record(tmp_path, FRAMES)
    (path,) = tmp_path.iterdir()
    content = path.read_bytes()
    path.unlink()
    Path(f"{path}.gz").write_bytes(gzip.compress(content))
    assert numbers([tmp_path]) == list(range(10))
    path.write_bytes(content.replace(b"recording 1", b"recording 2"))
    with pytest.raises(InputError, match="format 2"):
        numbers([tmp_path])
