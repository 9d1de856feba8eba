"""Samples from a packet file, each flow decoded by the configuration that belongs to it."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from drivers.c37118.frame import Kind, idcode_of
from drivers.c37118.model import Configuration, Sample
from drivers.c37118.stream import StreamDecoder
from drivers.captures.configurations import Lender
from drivers.captures.flows import Flow, read_flows
from drivers.captures.losses import Losses

MAX_STREAMS = 1024  # beyond that, the one that has been quiet longest is forgotten


def read_packet_file(
    path: Path, blocks: Iterator[bytes], lender: Lender, counts: Counter[str], losses: Losses
) -> Iterator[tuple[float, list[Sample]]]:
    """One data frame's samples at a time."""
    streams = _Streams(lender, counts, losses)
    try:
        for arrival, flow, frames in read_flows(path, blocks, counts):
            for frame in frames:
                if samples := streams.decode(flow, frame):
                    yield arrival, samples
    finally:
        streams.close()


class _Streams:
    """A decoder for each IDCODE of each flow, since devices left at their default all have the same one.

    A flow with no configuration of its own takes its sender's latest, as UDP data does from a TCP
    connection for commands; failing that, it borrows one.
    """

    def __init__(self, lender: Lender, counts: Counter[str], losses: Losses) -> None:
        self._lender, self._counts, self._on_other = lender, counts, losses.add
        self._decoders: dict[tuple[Flow, int], StreamDecoder] = {}
        self._by_sender: dict[tuple[bytes, int], Configuration] = {}

    def decode(self, flow: Flow, frame: bytes) -> list[Sample]:
        idcode, is_data = idcode_of(frame), frame[1] >> 4 == Kind.DATA
        decoder = self._decoders.pop((flow, idcode), None) or StreamDecoder(on_other=self._on_other)
        if is_data and not decoder.counts.get("configuration_frames"):
            current = decoder.configurations.get(idcode)
            shared = self._by_sender.get((flow.sender, idcode)) or current or self._lender.find(frame)
            if shared and shared is not current:
                self._counts.update(decoder.counts)
                decoder = StreamDecoder([shared], on_other=self._on_other)
        self._decoders[flow, idcode] = decoder
        if len(self._decoders) > MAX_STREAMS:
            self._forget_quietest()
        samples = decoder.decode([frame])
        if not is_data and decoder.counts.get("configuration_frames"):
            self._by_sender[flow.sender, idcode] = decoder.configurations[idcode]
        return samples

    def close(self) -> None:
        while self._decoders:
            self._forget_quietest()

    def _forget_quietest(self) -> None:
        flow, idcode = next(iter(self._decoders))
        self._counts.update(self._decoders.pop((flow, idcode)).counts)
        self._by_sender.pop((flow.sender, idcode), None)
