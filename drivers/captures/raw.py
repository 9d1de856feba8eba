"""Samples from a raw stream: frames as they came off the wire, with nothing around them."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, groupby, repeat
from operator import attrgetter
from pathlib import Path

from drivers.c37118.frame import Kind, idcode_of, kind_of
from drivers.c37118.model import Configuration, Sample
from drivers.c37118.splitter import FrameSplitter
from drivers.c37118.stream import StreamDecoder
from drivers.captures.configurations import CONFIGURING, Lender
from drivers.captures.losses import Losses
from drivers.captures.source import read_blocks
from drivers.captures.timeline import Stamp, Timeline


def read_raw(
    path: Path, blocks: Iterator[bytes], lender: Lender, counts: Counter[str], losses: Losses
) -> Iterator[tuple[float, list[Sample]]]:
    """One data frame's samples at a time."""
    head = next(blocks)
    borrowed = _borrow(head, lender)

    def stamps_afresh() -> Iterator[Stamp]:
        for samples in _decode(StreamDecoder(borrowed), read_blocks(path, Counter())):
            yield from _by_frame(samples)[0]

    decoder, timeline = StreamDecoder(borrowed, on_other=losses.add), Timeline(stamps_afresh)
    try:
        for samples in _decode(decoder, chain([head], blocks)):
            stamps, frames = _by_frame(samples)
            yield from zip(timeline.arrivals(stamps), frames, strict=True)
    finally:
        counts.update(decoder.counts)


def _borrow(head: bytes, lender: Lender) -> list[Configuration]:
    """For each stream whose data comes before any configuration."""
    first_frames: dict[int, bytes] = {}
    for frame in FrameSplitter().feed(head):
        if idcode_of(frame) not in first_frames and kind_of(frame) in (Kind.DATA, *CONFIGURING):
            first_frames[idcode_of(frame)] = frame
    found = (lender.find(frame) for frame in first_frames.values() if kind_of(frame) is Kind.DATA)
    return [configuration for configuration in found if configuration]


def _decode(decoder: StreamDecoder, blocks: Iterator[bytes]) -> Iterator[list[Sample]]:
    yield from map(decoder.feed, blocks)
    yield decoder.finish()


def _by_frame(samples: list[Sample]) -> tuple[list[Stamp], list[list[Sample]]]:
    """Each data frame's stamp, and its samples."""
    stamps: list[Stamp] = []
    frames: list[list[Sample]] = []
    for configuration, alike in groupby(samples, attrgetter("configuration")):
        run, stations = list(alike), len(configuration.stations)
        stamps += zip(map(attrgetter("time"), run[::stations]), repeat(1 / configuration.rate_hz))
        frames += [run[start : start + stations] for start in range(0, len(run), stations)]
    return stamps, frames
