"""TCP segments back into byte streams, whether they were lost, repeated or out of order.

Every segment passes through a short delay line, so that its flow can see a little of the future. Bytes that
wait for a segment still to come arrive with it, as they did for the receiver. A segment that never comes
was missed by the capture, and the bytes after it keep their own times.
"""

import heapq
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

from drivers.captures.network import Segment

LOOK_AHEAD_S = 5.0  # several retransmissions
LOOK_AHEAD_BYTES = 16 << 20
MAX_FLOWS = 4096  # beyond that, the one that has been quiet longest is forgotten

_SEGMENT_OVERHEAD_BYTES = 600
_MAX_HELD_SEGMENTS = LOOK_AHEAD_BYTES // _SEGMENT_OVERHEAD_BYTES + 1  # what the delay line can hold
_NEW_CONNECTION_BYTES = 1 << 24  # a sequence number this far off belongs to another connection


class Chunk(NamedTuple):
    arrival: float
    sender: bytes
    flow: Hashable
    data: bytes
    lost_bytes: int | None  # just before it; None where it begins a connection


class _Connection:
    """One direction. Positions are sequence numbers that do not wrap."""

    def __init__(self, sequence: int) -> None:
        self.first_sequence = self._latest = sequence
        self._next: int | None = None
        self._held: list[tuple[int, int, bytes]] = []  # a heap of position, number in the file, bytes

    def distance(self, sequence: int) -> int:
        return (sequence - self._latest + 2**31) % 2**32 - 2**31

    def hold(self, number: int, sequence: int, data: bytes) -> None:
        self._latest += self.distance(sequence)
        heapq.heappush(self._held, (self._latest, number, data))

    def release(self, now: int) -> Iterator[tuple[bytes, int | None]]:
        """What the receiver can read once segment number `now` is in."""
        while self._held:
            position, number, data = self._held[0]
            lost = None if self._next is None else position - self._next
            is_new = lost is None or lost + len(data) > 0
            if is_new and number > now and len(self._held) <= _MAX_HELD_SEGMENTS:
                return
            heapq.heappop(self._held)
            if is_new:
                self._next = position + len(data)
                yield (data[-lost:], 0) if lost and lost < 0 else (data, lost)


_Delayed = tuple[int, float, Segment, _Connection | None]


def reassemble(segments: Iterable[tuple[float, Segment]]) -> Iterator[Chunk]:
    """In the file's order. Datagrams pass through as they are."""
    for number, arrival, segment, connection in _delayed(_connected(segments)):
        if connection is None:
            yield Chunk(arrival, segment.sender, segment.flow, segment.payload, 0)
        else:
            for data, lost_bytes in connection.release(number):
                yield Chunk(arrival, segment.sender, segment.flow, data, lost_bytes)


def _connected(segments: Iterable[tuple[float, Segment]]) -> Iterator[_Delayed]:
    connections: dict[Hashable, _Connection] = {}
    for number, (arrival, segment) in enumerate(segments):
        connection = None
        if (sequence := segment.sequence) is not None and (segment.payload or segment.opens):
            connection = connections.pop(segment.flow, None)
            if (
                connection is None
                or (segment.opens and sequence != connection.first_sequence)
                or abs(connection.distance(sequence)) > _NEW_CONNECTION_BYTES
            ):
                connection = _Connection(sequence)
            connections[segment.flow] = connection
            if len(connections) > MAX_FLOWS:
                del connections[next(iter(connections))]
            if segment.payload:
                connection.hold(number, sequence, segment.payload)
        if segment.payload:
            yield number, arrival, segment, connection


def _delayed(entries: Iterable[_Delayed]) -> Iterator[_Delayed]:
    line: deque[_Delayed] = deque()
    size = 0
    for entry in entries:
        line.append(entry)
        size += len(entry[2].payload) + _SEGMENT_OVERHEAD_BYTES
        while line and (size > LOOK_AHEAD_BYTES or entry[1] - line[0][1] > LOOK_AHEAD_S):
            size -= len(line[0][2].payload) + _SEGMENT_OVERHEAD_BYTES
            yield line.popleft()
    yield from line
