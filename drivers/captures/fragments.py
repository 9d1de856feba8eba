"""IP fragments back into datagrams, in bounded memory."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

MAX_DATAGRAMS = 256  # unfinished at one time
MAX_DATAGRAM_BYTES = 65_535
MAX_AGE_S = 30.0  # as Linux has it; identities come round again


@dataclass
class _Datagram:
    began: float
    data: bytearray = field(default_factory=bytearray)
    filled: int = 0  # a bit for each byte that has come
    size: int | None = None  # known from the last fragment


class Fragments:
    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._unfinished: dict[Hashable, _Datagram] = {}

    def add(self, key: Hashable, arrival: float, offset: int, piece: bytes, is_last: bool) -> bytes:
        """The whole datagram once this piece completes it, else nothing."""
        self._give_up_old(arrival)
        datagram = self._unfinished.setdefault(key, _Datagram(arrival))
        end = offset + len(piece)
        if end > MAX_DATAGRAM_BYTES:
            return b""
        datagram.data += bytes(max(0, end - len(datagram.data)))
        datagram.data[offset:end] = piece
        datagram.filled |= (1 << end) - (1 << offset)
        if is_last:
            datagram.size = end
        if datagram.size is None or datagram.filled != (1 << datagram.size) - 1:
            return b""
        return bytes(self._unfinished.pop(key).data)

    def finish(self) -> None:
        if self._unfinished:
            self._counts["incomplete_datagrams"] += len(self._unfinished)

    def _give_up_old(self, now: float) -> None:
        while self._unfinished:
            key, oldest = next(iter(self._unfinished.items()))
            if len(self._unfinished) < MAX_DATAGRAMS and now - oldest.began < MAX_AGE_S:
                return
            del self._unfinished[key]
            self._counts["incomplete_datagrams"] += 1
