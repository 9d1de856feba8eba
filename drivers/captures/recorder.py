"""Keeps what arrives, on a thread of its own, so that no disk can hold up an estimate."""

import logging
import threading
import time
from collections import Counter, defaultdict, deque
from pathlib import Path
from typing import NamedTuple

from drivers.captures.parts import PartWriter
from drivers.captures.preamble import Preamble
from drivers.mqtt.message import Message

MAX_QUEUED_BYTES = 32 << 20  # a quarter of a minute of 50 PMUs at 120 frames/s
WRITE_EVERY_S = 0.1
RETRY_S = 0.5  # after the disk has failed
CLOSE_WAIT_S = 10.0

_ENTRY_OVERHEAD_BYTES = 200
_WARN_EVERY_S = 600.0

log = logging.getLogger(__name__)


class _Chunk(NamedTuple):
    link: str
    arrival: float
    data: bytes


class Recorder:
    """`frames` and `message` are called from one thread. They never block or raise.

    `counts` has `recorded`, and what was not: `dropped` (the queue was full) and `unwritten`.
    `problem` says why nothing is being written, and is empty while all is well.
    """

    def __init__(self, folder: Path, quota_bytes: int) -> None:
        # Every key is there from the start, so that another thread may copy them at any time.
        self.counts: Counter[str] = Counter(recorded=0, dropped=0, unwritten=0)
        self.problem = ""
        self._folder = folder
        self._writer = PartWriter(folder, quota_bytes)
        self._preambles: defaultdict[str, Preamble] = defaultdict(Preamble)
        self._queue: deque[tuple[int, _Chunk | Message]] = deque()
        self._bytes_in = self._bytes_out = 0  # each has one thread that writes it, so neither needs a lock
        self._retry_at = self._warn_at = 0.0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def frames(self, link: str, arrival: float, chunk: bytes) -> None:
        """`link` names one byte stream, and is what Wireshark shows as its interface."""
        self._enqueue(len(chunk), _Chunk(link, arrival, chunk))

    def message(self, message: Message) -> None:
        self._enqueue(len(message.topic) + len(message.payload), message)

    def close(self) -> None:
        """Writes what is queued, but does not wait for ever on a disk that hangs."""
        self._closing.set()
        self._thread.join(CLOSE_WAIT_S)

    def _enqueue(self, size: int, entry: _Chunk | Message) -> None:
        size += _ENTRY_OVERHEAD_BYTES
        if self._bytes_in + size - self._bytes_out > MAX_QUEUED_BYTES:
            self.counts["dropped"] += 1
        else:
            self._bytes_in += size
            self._queue.append((size, entry))

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(WRITE_EVERY_S)
            while self._queue:
                size, entry = self._queue.popleft()
                self.counts["recorded" if self._try_to_write(entry) else "unwritten"] += 1
                if isinstance(entry, _Chunk):  # written or not: the next part needs its configuration
                    self._preambles[entry.link].watch(entry.data)
                self._bytes_out += size
        self._writer.close()

    def _try_to_write(self, entry: _Chunk | Message) -> bool:
        if time.monotonic() < self._retry_at:
            return False
        try:
            if isinstance(entry, _Chunk):
                self._writer.write_frames(*entry, self._preambles[entry.link])
            else:
                self._writer.write_message(entry)
        except OSError as error:
            self._writer.close()
            self._retry_at = time.monotonic() + RETRY_S
            self._report(error.strerror or str(error))
            return False
        except Exception as error:  # one record that cannot be written must not end the recording
            self._report(str(error))
            return False
        self.problem = ""
        return True

    def _report(self, problem: str) -> None:
        self.problem = problem
        if time.monotonic() >= self._warn_at:
            self._warn_at = time.monotonic() + _WARN_EVERY_S
            log.warning("%s: cannot record: %s", self._folder, problem)
