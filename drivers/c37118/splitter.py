"""Cuts a byte stream into frames whose CRC holds, and finds its way back after damage."""

import re
from binascii import crc_hqx
from collections import Counter
from collections.abc import Iterator

from drivers.c37118.frame import CRC_START, MAX_FRAME_BYTES, MIN_FRAME_BYTES

# The sync byte, then a kind and version of 2005 or 2011, or any kind of version 3 (2024); then a size.
_SECOND_BYTES = bytes(b for b in range(256) if b & 0xF == 3 or (b & 0xF in (1, 2) and b < 0x60))
_PREFIX = re.compile(rb"\xaa(?=[%b]..)" % re.escape(_SECOND_BYTES), re.DOTALL)
_PREFIX_BYTES = 4

# Bytes crafted to look like the start of a long frame, over and over, must stay cheap to refuse.
# So few starts are kept open, and a long one is checked only on credit that new bytes earn.
_MAX_OPEN_STARTS = 32
_FREE_CHECK_BYTES = 512
_CREDIT_PER_BYTE = 64
_MAX_CREDIT = 16 * MAX_FRAME_BYTES

_Span = tuple[int, int]


class FrameSplitter:
    """Holds less than one frame between calls.

    A start whose end has yet to come stays open while the search goes on behind it, so a false
    size holds nothing up: the first whole frame to appear wins.
    """

    def __init__(self, counts: Counter[str] | None = None) -> None:
        self.counts: Counter[str] = Counter() if counts is None else counts
        self._pending = b""
        self._open: list[_Span] = []
        self._searched = 0  # every start before this offset is open, or was refused
        self._credit = _MAX_CREDIT
        self._usual_prefix = b""  # the last frame's; the next is nearly always like it
        self._usual_size = 0

    def feed(self, chunk: bytes) -> list[bytes]:
        data = self._pending + chunk
        frames = []
        start, length = 0, len(data)
        while start < length:
            if self._searched <= start and self._usual_size and data.startswith(self._usual_prefix, start):
                end = start + self._usual_size
                if end > length:
                    break
                if not crc_hqx(frame := data[start:end], CRC_START):
                    frames.append(frame)
                    start = end
                    continue
            found = self._search(data, start)
            resume = found[0] if found else self._open[0][0] if self._open else self._searched
            if resume > start:
                self.counts["skipped_bytes"] += resume - start
            start = resume
            if not found:
                break
            frames.append(frame := data[start : found[1]])
            self._usual_prefix, self._usual_size = frame[:_PREFIX_BYTES], len(frame)
            self._open, self._searched = [], 0
            start = found[1]
        self._pending = data[start:]
        if self._searched:
            self._searched = max(self._searched - start, 0)
            self._open = [(first - start, end - start) for first, end in self._open]
        return frames

    def finish(self) -> list[bytes]:
        """The stream has ended: give up on the unfinished frame, and return any that it hid."""
        self._usual_size = 0
        frames = self.feed(b"")
        if self._pending:
            self.counts["cut_off_bytes"] += len(self._pending)
        self._pending, self._open, self._searched = b"", [], 0
        return frames

    def _search(self, data: bytes, start: int) -> _Span | None:
        earlier, self._open = self._open, []
        for first, end in self._spans(data, start, earlier):
            if end > len(data):
                self._open.append((first, end))
                if len(self._open) > _MAX_OPEN_STARTS:
                    del self._open[1]  # the oldest may be a true frame that the others lie in
            elif self._holds(data, first, end):
                return first, end
        return None

    def _spans(self, data: bytes, start: int, earlier: list[_Span]) -> Iterator[_Span]:
        """Everything that looks like a frame, in order. No byte is searched twice."""
        yield from earlier
        self._searched = max(self._searched, start)
        for match in _PREFIX.finditer(data, self._searched):
            first = match.start()
            self._advance(first + 1)
            if (size := data[first + 2] << 8 | data[first + 3]) >= MIN_FRAME_BYTES:
                yield first, first + size
        self._advance(max(self._searched, len(data) - _PREFIX_BYTES + 1))

    def _advance(self, offset: int) -> None:
        self._credit = min(self._credit + _CREDIT_PER_BYTE * (offset - self._searched), _MAX_CREDIT)
        self._searched = offset

    def _holds(self, data: bytes, first: int, end: int) -> bool:
        cost = end - first if end - first > _FREE_CHECK_BYTES else 0
        if cost > self._credit:
            return False
        if crc_hqx(data[first:end], CRC_START):
            self._credit -= cost
            return False
        return True
