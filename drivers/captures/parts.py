"""Writes a recording's files: a new part when one is full, and the oldest out to stay under the quota."""

import contextlib
from io import FileIO
from itertools import groupby
from pathlib import Path

from drivers.captures.message_log import LOG_HEADER, log_line
from drivers.captures.pcap_writing import interface_block, packet_blocks, section_block
from drivers.captures.preamble import Preamble
from drivers.captures.recording import FRAMES, MESSAGES, part_name, part_number, recorded_files
from drivers.mqtt.message import Message

MAX_PART_BYTES = 64 << 20  # Wireshark opens as much in seconds
MIN_PARTS = 8  # so that making room costs an eighth of the recording at most

_HEADERS = {FRAMES: section_block(), MESSAGES: LOG_HEADER}


class PartWriter:
    """Each record goes to the operating system at once. One that fails raises OSError and leaves no trace."""

    def __init__(self, folder: Path, quota_bytes: int) -> None:
        self._folder, self._quota_bytes = folder, quota_bytes
        self._stem: Path | None = None  # the open part's
        self._room = 0
        self._files: dict[str, FileIO] = {}
        self._link_numbers: dict[str, int] = {}
        self._progress: dict[str, tuple[int, int]] = {}  # in this part: each link's interface, and bytes

    def write_frames(self, link: str, arrival: float, chunk: bytes, preamble: Preamble) -> None:
        if len(blocks := self._blocks(link, arrival, chunk, preamble)) > self._room:
            self.close()
            self._begin(arrival, blocks := self._blocks(link, arrival, chunk, preamble))
        self._append(FRAMES, blocks)
        interface, sent = self._progress.get(link) or (len(self._progress), len(bytes(preamble)))
        self._progress[link] = interface, sent + len(chunk)

    def write_message(self, message: Message) -> None:
        if len(line := log_line(message)) > self._room:
            self.close()
            self._begin(message.arrival, line)
        self._append(MESSAGES, line)

    def close(self) -> None:
        """Ends the part. The next record begins another."""
        for file in self._files.values():
            with contextlib.suppress(OSError):
                file.close()
        self._stem, self._room, self._files, self._progress = None, 0, {}, {}

    def _blocks(self, link: str, arrival: float, chunk: bytes, preamble: Preamble) -> bytes:
        number = self._link_numbers.setdefault(link, len(self._link_numbers))
        if link in self._progress:
            return packet_blocks(number, *self._progress[link], arrival, chunk)
        opening = bytes(preamble) + chunk
        return interface_block(link) + packet_blocks(number, len(self._progress), 0, arrival, opening)

    def _append(self, kind: str, data: bytes) -> None:
        self._room -= len(data)
        if kind not in self._files:
            self._files[kind] = FileIO(f"{self._stem}{kind}", "x")
            data = _HEADERS[kind] + data
        _write_whole(self._files[kind], data)

    def _begin(self, arrival: float, first_record: bytes) -> None:
        headers = sum(map(len, _HEADERS.values()))
        size = max(min(MAX_PART_BYTES, self._quota_bytes // MIN_PARTS), headers + len(first_record))
        if size > self._quota_bytes // 2:
            raise ValueError(f"a record of {len(first_record)} bytes is too large for the quota")
        self._folder.mkdir(parents=True, exist_ok=True)
        earlier = recorded_files(self._folder)
        _delete_oldest(earlier, self._quota_bytes - size)
        number = max((part_number(path) or 0 for path in earlier), default=0) + 1
        self._stem, self._room = self._folder / part_name(number, arrival), size - headers


def _delete_oldest(files: list[Path], allowed_bytes: int) -> None:
    excess = sum(path.stat().st_size for path in files) - allowed_bytes
    for _, part in groupby(files, part_number):
        if excess <= 0:
            return
        for path in part:
            excess -= path.stat().st_size
            path.unlink()


def _write_whole(file: FileIO, data: bytes) -> None:
    written = 0
    try:
        while written < len(data):
            written += file.write(data[written:])
    except OSError:
        if whole := file.tell() - written:
            file.truncate(whole)
        else:
            Path(str(file.name)).unlink()
        raise
